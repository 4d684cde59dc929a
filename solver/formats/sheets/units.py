"""Units of power as tables give them: behind a column's name, or in a row of their own."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from hourahead.solver.formats.sheets.numbers import number_readings

_WATTS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_UNIT = r"[kmg]?wh?|[kmg]?var?|p\.?u\.?|%"
_ALONE = re.compile(rf"[(\[]?\s*(?:in )?({_UNIT})\s*[)\]]?", re.IGNORECASE)
_BRACKETED = re.compile(rf"(.*\S)\s*[(\[\uff08]\s*(?:in )?({_UNIT})\s*[)\]\uff09]", re.IGNORECASE)
_APPENDED = re.compile(r"(.+?)(?: in |[\s_,/-]+)([kmg]wh?)", re.IGNORECASE)

_IN_TEXT = re.compile(
    r"(?<![\w.])(?<!\d )(?:[kmg]wh?|(?<=in )wh?|(?<=[(\[])wh?)\b(?! \d\d?\b)", re.IGNORECASE
)
"""Beside a number it is a size or a name, as in "a 2 GW system" or the German calendar week "KW 12"."""


class PowerUnit(NamedTuple):
    """An energy is that of one period."""

    watts: int = 10**6
    is_energy: bool = False

    def to_mw(self, value: float, period: timedelta) -> float:
        mw = value * (self.watts // 10**6) if self.watts >= 10**6 else value / (10**6 // self.watts)
        return mw * (timedelta(hours=1) / period) if self.is_energy else mw


def power_unit(unit: str) -> PowerUnit | None:
    match = re.fullmatch("([kmg]?)w(h?)", unit.lower())
    return PowerUnit(_WATTS[match[1]], bool(match[2])) if match else None


def lone_unit(cell: str) -> str | None:
    """The unit in a cell that holds nothing else. It need not be one of power."""
    return match[1] if (match := _ALONE.fullmatch(cell)) else None


def units_in(text: str) -> list[str]:
    """The units of power that a title such as "All values in kW" names."""
    return _IN_TEXT.findall(text)


def split_unit(header: str, appended: bool) -> tuple[str, str | None]:
    """A name and its unit. `appended`: also one without brackets, as in `wind_kw`."""
    match = _BRACKETED.fullmatch(header) or (_APPENDED.fullmatch(header) if appended else None)
    return (match[1], match[2]) if match else (header, None)


def is_row_of_units(cells: Sequence[str]) -> bool:
    return any(cell == "-" or lone_unit(cell) for cell in cells) and not any(map(number_readings, cells))
