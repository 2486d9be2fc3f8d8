"""The name and the unit in a header, and the names that a column answers to."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from iesdsl.units import UnitError, parse_unit

_BRACKETS = (re.compile(r"\[([^\[\]]{1,60})\]"), re.compile(r"\(((?:[^()]|\([^()]{1,40}\)){1,60})\)"))
_PLAIN_SIGNS = str.maketrans("（）［］【】／％’‘–—", "()[][]/%''--")
# Headers are often all in one letter case. `mw` is then MW: nobody schedules milliwatts.
_USUAL_SYMBOLS = (
    "W kW MW GW Wh kWh MWh GWh TWh kvar Mvar kVA MVA kV MJ GJ MMBtu EUR USD GBP CNY degC °C h kg m2 m3"
)
_USUAL_CASE = {symbol.lower(): symbol for symbol in _USUAL_SYMBOLS.split()}


@dataclass(frozen=True)
class Header:
    whole: str
    without_unit: str
    before_unit: str
    unit: str | None


def parse_header(whole: str) -> Header:
    plain = whole.translate(_PLAIN_SIGNS)
    for pattern in _BRACKETS:
        for bracket in reversed(list(pattern.finditer(plain))):
            before, after = whole[: bracket.start()], whole[bracket.end() :]
            is_argument = re.fullmatch(r"\([A-Za-z]\)", bracket[0]) and before[-1:].strip()
            unit = None if is_argument else unit_in(bracket[1])
            if unit or bracket[1] == "-":
                return Header(whole, " ".join(f"{before} {after}".split()), before.strip(), unit)
    return Header(whole, whole, whole, None)


def unit_in(text: str) -> str | None:
    """`text` as `parse_unit` accepts it, or None if it is no unit."""
    text = re.sub(r" ?([*/]) ?", r"\1", " ".join(text.split()).removeprefix("in "))
    if not re.search(r"[^\d\s()*/^.-]", text):
        return None
    candidates = [text]
    if len(text) > 1:
        candidates.append(re.sub(r"[^*/()^]+", lambda word: _USUAL_CASE.get(word[0].lower(), word[0]), text))
    for candidate in candidates:
        try:
            parse_unit(candidate)
        except (UnitError, ArithmeticError):
            continue
        return candidate
    return None


def folded(name: str) -> str:
    """A name without regard to letter case, spacing and how its accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).translate(_PLAIN_SIGNS).casefold().split())


def words(header: str) -> list[str]:
    """The words of a header in lower case, split at signs and capitals: `HourUTC` is hour, utc."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())


def matching(name: str, headers: Sequence[Header]) -> list[int]:
    """The positions of the columns that answer to `name`, by the strictest rule that finds any."""
    for normal in (str, folded, _squeezed):
        wanted = normal(name)
        for part in ("whole", "without_unit"):
            if found := [at for at, header in enumerate(headers) if normal(getattr(header, part)) == wanted]:
                return found
    return [at for at, header in enumerate(headers) if folded(header.before_unit) == folded(name)]


def _squeezed(name: str) -> str:
    return re.sub(r"[ _]", "", folded(name))
