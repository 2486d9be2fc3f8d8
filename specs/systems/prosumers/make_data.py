"""Write the prosumers' synthetic tables: `python make_data.py [FOLDER]`. Nothing in them was measured."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HOURS = np.arange(24)
NODES = np.arange(1, 34)
# Heat districts follow the feeder: the two halves of its main line, its two short branches, and its long one.
FIRST_OF_DISTRICT = [1, 10, 19, 26]


def bump(centre: float, width: float) -> np.ndarray:
    distance = (HOURS + 0.5 - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def day() -> pd.DataFrame:
    """A tariff of three levels, the sun as a share of the rating, and the habits as multiples of their mean."""
    level = np.select([HOURS < 8, (HOURS >= 17) & (HOURS < 22)], [0, 2], 1)
    appliances = 0.45 + 0.5 * bump(8, 1.5) + 0.3 * bump(13, 2.5) + 1.2 * bump(19.5, 2)
    heating = 0.8 + 0.4 * bump(7, 2.5) + 0.4 * bump(20, 3)
    columns = {
        "tariff (CNY/kWh)": np.array([0.35, 0.6, 0.95])[level],
        "support (CNY/kWh)": np.array([0.1, 0.2, 0.65])[level],
        "sun": np.sin(np.pi * np.clip((HOURS - 5.5) / 12, 0, 1)),
        "appliances": appliances / appliances.mean(),
        "heating": heating / heating.mean(),
    }
    return pd.DataFrame(columns, index=pd.Index(HOURS, name="hour")).round(3)


def homes(random: np.random.RandomState) -> pd.DataFrame:
    columns = {
        "district": np.searchsorted(FIRST_OF_DISTRICT, NODES, side="right"),
        "heat_share": random.uniform(0.25, 0.4, len(NODES)),
        "solar (kW)": random.uniform(0.2, 0.6, len(NODES)),
        "battery (kWh)": random.uniform(2, 4, len(NODES)),
        "header": [f"load[{node}]" for node in NODES],  # where `--out` puts the node's load in schedule.csv
    }
    return pd.DataFrame(columns, index=pd.Index(NODES, name="node")).round(2)


def main(folder: Path) -> None:
    random = np.random.RandomState(1)  # unlike default_rng, its stream is the same in every NumPy
    day().to_csv(folder / "synthetic_day.csv", lineterminator="\n")
    homes(random).to_csv(folder / "synthetic_homes.csv", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
