"""Read a unit as it is written in a spec or a table's header."""

from __future__ import annotations

import math
import re
from functools import lru_cache

from iesdsl.diagnostics import suggest
from iesdsl.units.symbols import AMBIGUOUS, HOURLY, SPELLINGS, SYMBOLS
from iesdsl.units.unit import HOUR, ONE, Unit

_TOKEN = re.compile(r"\^-?\d+(?:\.\d+)?|[*/()]|[^*/()^\s]+|\S")
_SIGNS = str.maketrans({"²": "2", "³": "3", "·": "*", "⋅": "*"})
_LONGEST = 100


class UnitError(ValueError):
    """Text that is no unit. `symbol` is the part that is unknown, if that is the fault."""

    def __init__(self, message: str, hint: str = "", symbol: str = "") -> None:
        super().__init__(message)
        self.message, self.hint, self.symbol = message, hint, symbol


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit:
    tokens = _TOKEN.findall(text.translate(_SIGNS))[::-1]
    malformed = UnitError(f"`{text[:_LONGEST]}` is not a unit", "Write it like `kW` or `USD/(kW^2*h)`.")
    if len(text) > _LONGEST:
        raise malformed
    try:
        unit = _product(tokens)
    except IndexError:
        raise malformed from None
    if tokens or math.isnan(unit.size):
        raise malformed
    return unit


def _product(tokens: list[str]) -> Unit:
    unit = _factor(tokens)
    while tokens and tokens[-1] in ("*", "/"):
        unit = unit * _factor(tokens) if tokens.pop() == "*" else unit / _factor(tokens)
    return unit


def _factor(tokens: list[str]) -> Unit:
    token = tokens.pop()
    if token == "(":
        unit = _product(tokens)
        if tokens.pop() != ")":
            raise IndexError
    else:
        unit = _symbol(token)
    if tokens and tokens[-1].startswith("^") and len(tokens[-1]) > 1:
        unit **= float(tokens.pop()[1:])
    return unit


def _symbol(text: str) -> Unit:
    symbol = SPELLINGS.get(text, text)
    if symbol == "1":
        return ONE
    if symbol in SYMBOLS:
        return Unit(((symbol, 1),))
    stem = SPELLINGS.get(symbol[:-1], symbol[:-1])
    if symbol.endswith("h") and stem in HOURLY:
        return Unit(((stem, 1),)) * HOUR
    if symbol[-1] in "23" and stem in ("m", "km", "cm", "mm", "ft", "s"):
        return Unit(((stem, int(symbol[-1])),))
    if symbol in AMBIGUOUS:
        raise UnitError(f"the unit `{text}` can be read in more than one way", AMBIGUOUS[symbol], text)
    known = [*SYMBOLS, *(symbol + "h" for symbol in sorted(HOURLY)), "m2", "m3"]
    hint = suggest(text, known, "Units are such as kW, MWh, m3/h, degC and EUR.")
    raise UnitError(f"`{text}` is not a known unit", hint, text)
