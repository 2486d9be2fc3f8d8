"""Write days.csv: three synthetic days of a large office building in the tropics. Nothing in it was measured."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

DAYS, SEED = 3, 2020


def main() -> None:
    random = np.random.default_rng(SEED)
    stamps = pd.date_range("2020-03-02", periods=48 * DAYS, freq="30min")
    hour = np.asarray(stamps.hour + stamps.minute / 60 + 0.25)

    def wobble(size: float) -> np.ndarray:
        return 1 + size * np.convolve(random.normal(size=len(hour) + 3), np.full(4, 0.5), "valid")

    def between(start: float, end: float) -> np.ndarray:
        return np.asarray((np.tanh(hour - start) - np.tanh(hour - end)) / 2)

    occupied, warmth = between(8, 18.5), np.cos((hour - 14.5) * np.pi / 12)
    sun = np.maximum(np.sin((hour - 7) * np.pi / 12), 0) * (hour > 7)
    tariff = np.select([(hour > 10) & (hour < 17), (hour > 7) & (hour < 22)], [0.26, 0.16], 0.09)
    columns = {
        "power (kW)": ((800 + 1200 * occupied) * wobble(0.02)).round(),
        "cooling (kW)": ((3400 + (4400 + 1200 * warmth) * occupied) * wobble(0.03)).round(),
        "sun": np.clip(0.8 * sun * wobble(0.15), 0, 1).round(3),
        "outdoors (degC)": (28.5 + 3 * warmth).round(1),
        "price (USD/kWh)": (tariff * wobble(0.04)).round(4),
    }
    pd.DataFrame(columns, stamps).to_csv(
        Path(__file__).with_name("days.csv"), index_label="time", lineterminator="\n"
    )


if __name__ == "__main__":
    main()
