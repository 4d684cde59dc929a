"""Numbers with a decimal point or comma, and with or without marks between thousands."""

import math
import re
import unicodedata
from decimal import Decimal

from hourahead.solver.formats.sheets.spelling import DecimalMark


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_CLEANING = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


def number_readings(cell: str, percent: bool = False) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark that makes it a finite number."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    divisor = 1
    if percent and text.endswith("%"):
        text, divisor = text[:-1].strip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    values = {
        mark: float(Decimal(text.translate(_CLEANING[mark])) / divisor)
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
