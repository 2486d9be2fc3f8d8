"""Receding horizon: solve a window, keep its first steps, and carry the state on."""

from iesdsl.rolling.controller import Controller, Step
from iesdsl.rolling.ledger import Window
from iesdsl.rolling.result import RolledResult
from iesdsl.rolling.run import roll

__all__ = ["Controller", "RolledResult", "Step", "Window", "roll"]
