"""Write the campus's synthetic data: `python make_data.py [FOLDER]`. Nothing in it was measured."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HISTORY = 3640 + 1560  # the samples that Xu et al. use to learn a shape and to calibrate it
DAYS = 365


def year(random: np.random.RandomState) -> pd.DataFrame:
    """Hourly loads of a campus in a hot climate, its wind forecast and a three-band tariff."""
    stamps = pd.date_range("2025-07-01", periods=24 * DAYS, freq="h")
    hour = np.tile(np.arange(24), DAYS)
    days = np.arange(24 * DAYS) / 24

    def weather() -> np.ndarray:
        return np.interp(days, np.arange(DAYS + 1), random.uniform(-1, 1, DAYS + 1))

    summer = (1 + np.cos(2 * np.pi * (days - 20) / DAYS)) / 2
    afternoon = (1 + np.cos(2 * np.pi * (hour - 15) / 24)) / 2
    busy = np.exp(-(((hour - 14) / 6) ** 2)) * np.where(stamps.day_of_week < 5, 1, 0.5)
    warmth = weather()
    peak = ((hour >= 10) & (hour < 15)) | ((hour >= 18) & (hour < 21))
    columns = {
        "power (MW)": 13 + 6 * busy + 0.5 * weather(),
        "heat (MW)": 2 + (1 - summer) * (9 - 4 * afternoon - 2 * warmth),
        "cooling (MW)": 2 + summer * (8 + 9 * afternoon + 2 * warmth),
        "wind (MW)": 7 - 1.5 * afternoon + 1.5 * weather(),
        "price (USD/MWh)": np.select([peak, (hour < 7) | (hour == 23)], [150, 45], 95),
    }
    return pd.DataFrame(columns, index=pd.Index(stamps.strftime("%Y-%m-%d %H:%M"), name="time")).round(1)


def errors(random: np.random.RandomState, count: int) -> pd.DataFrame:
    """Independent errors of the wind forecast, with mean 0 and a long tail of shortfalls."""
    error = random.normal(0, 120, count) - 5000 * (random.beta(0.7, 9.3, count) - 0.07)
    return pd.DataFrame({"error (kW)": error.round().astype(int)})


def main(folder: Path) -> None:
    random = np.random.RandomState(1)  # unlike default_rng, its stream is the same in every NumPy
    year(random).to_csv(folder / "synthetic_year.csv", lineterminator="\n")
    errors(random, HISTORY).to_csv(folder / "synthetic_history.csv", index=False, lineterminator="\n")
    errors(random, 24 * DAYS).to_csv(folder / "synthetic_unseen.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
