"""The data that both sides of a row are given. All of it is synthetic but the ten units."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Data = dict[str, NDArray[np.float64]]

SPECS = Path(__file__).parent / "specs"
SYSTEMS = Path(__file__).parents[1] / "specs" / "systems"
# A year of the fleet is built but not solved, so the optima are compared over this many steps.
CHECKED_STEPS = 48
STORE_EFFICIENCY = 0.92


def fleet(steps: int) -> Data:
    """80 ramping generators and 20 cyclic stores, in MW, MWh and EUR."""
    random, hours = np.random.default_rng(0), np.arange(steps)
    rating, power = random.uniform(50, 400, 80), random.uniform(20, 120, 20)
    shape = 0.6 + 0.2 * np.sin(hours * np.pi / 12) + 0.05 * np.sin(hours * np.pi / 84)
    return {
        "rating": rating,
        "ramp": rating * random.uniform(0.1, 0.4, 80),
        "price": random.uniform(10, 150, 80),
        "store_power": power,
        "store_energy": power * random.uniform(2, 8, 20),
        "load": rating.sum() * (shape + random.normal(0, 0.01, steps)),
    }


def ten_units() -> Data:
    """Kazarlis, Bakirtzis and Petridis, "A Genetic Algorithm Solution to the Unit Commitment Problem"."""
    columns = {
        "low": [150, 150, 20, 20, 25, 20, 25, 10, 10, 10],
        "high": [455, 455, 130, 130, 162, 80, 85, 55, 55, 55],
        "fixed": [1000, 970, 700, 680, 450, 370, 480, 660, 665, 670],
        "linear": [16.19, 17.26, 16.6, 16.5, 19.7, 22.26, 27.74, 25.92, 27.27, 27.79],
        "square": [48e-5, 31e-5, 200e-5, 211e-5, 398e-5, 712e-5, 79e-5, 413e-5, 222e-5, 173e-5],
        "least_hours": [8, 8, 5, 5, 6, 3, 3, 1, 1, 1],
        "hot_cost": [4500, 5000, 550, 560, 900, 170, 260, 30, 30, 30],
        "cold_cost": [9000, 10000, 1100, 1120, 1800, 340, 520, 60, 60, 60],
        "cold_hours": [5, 5, 4, 4, 4, 2, 2, 0, 0, 0],
        "hours_on": [8, 8, -5, -5, -6, -3, -3, -1, -1, -1],
        "load": [
            700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500,
            1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800,
        ],
    }  # fmt: skip
    return {name: np.array(values, dtype=float) for name, values in columns.items()}


def portfolio(samples: int) -> Data:
    """Returns of ten assets, by the law that Mohajerin Esfahani and Kuhn draw theirs from."""
    random, asset = np.random.default_rng(0), np.arange(1, 11)
    returns = random.normal(0, 0.02, (samples, 1)) + random.normal(0.03 * asset, 0.025 * asset, (samples, 10))
    return {"returns": np.maximum(returns, -1)}


def depots(count: int) -> Data:
    places = np.random.default_rng(0).uniform(0, 10, (count, 2))
    return {"distance": np.linalg.norm(places[:, None] - places, axis=2)}
