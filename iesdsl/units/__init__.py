"""Units of measure: a table of symbols, their algebra, and how they are written."""

from iesdsl.units.parse import UnitError, parse_unit
from iesdsl.units.unit import HOUR, ONE, Unit

__all__ = ["HOUR", "ONE", "Unit", "UnitError", "parse_unit"]
