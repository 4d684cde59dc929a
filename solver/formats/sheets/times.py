"""Dates and times in their common spellings, and local times on the days that the clocks change."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from hourahead.solver.formats.sheets.spelling import DateOrder

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:,?\s+|(?<=\d)T)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[AP]M))"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|GMT)?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?$"
)
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_SERIAL_ZERO = datetime.fromisoformat("1899-12-30")
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")


def time_readings(cell: str) -> dict[DateOrder, datetime]:
    """The cell's time under each order of day and month that makes it one. It may lack an offset."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().upper()
    if _SERIAL.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * 86400)
        return dict.fromkeys(_ORDERS, _SERIAL_ZERO + timedelta(seconds=seconds))
    with suppress(ValueError):
        return dict.fromkeys(_ORDERS, datetime.fromisoformat(text))
    clock = _CLOCK.search(text)
    readings = {}
    for order in _ORDERS:
        with suppress(ValueError, OverflowError):
            year, month, day = _date(text[: clock.start()] if clock else text, order)
            midnight = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T00:00{_offset(clock)}")
            readings[order] = midnight + _since_midnight(clock)
    return readings


def time_of_day(cell: str) -> timedelta | None:
    """For a cell such as 14:00 or 2 PM, which has no date and no offset."""
    # The second is how a workbook's 24:00 reads.
    clock = _CLOCK.fullmatch(" " + cell.replace("1 day, 0:", "24:").upper())
    with suppress(ValueError):
        return _since_midnight(clock) if clock and not _offset(clock) else None
    return None


def _date(text: str, order: DateOrder) -> tuple[int, int, int]:
    first, second, third = re.split(r"[\s,./-]+", text.strip(" ,."))
    if len(first) == 4 and first.isdigit():
        return int(first), _month(second), int(third)
    if len(third) not in (2, 4):
        raise ValueError(text)
    year = int(third) + (2000 if len(third) == 2 else 0)
    # Dates with dots have the day first wherever they are used.
    if first.isalpha() or (order == "month-first" and second.isdigit() and "." not in text):
        return year, _month(first), int(second)
    return year, _month(second), int(first)


def _month(word: str) -> int:
    for number, name in enumerate(_MONTHS.upper().split(), 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return int(word)


def _since_midnight(clock: re.Match[str] | None) -> timedelta:
    if clock is None:
        return timedelta()
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "PM" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(clock: re.Match[str] | None) -> str:
    if clock is None or not clock["offset"]:
        return "Z" if clock and clock["zone"] else ""
    digits = clock["offset"][1:].replace(":", "")
    return clock["offset"][0] + digits.zfill(2 if len(digits) < 3 else 4)


def instants(local: datetime, timezone: str) -> list[datetime]:
    """When the zone's clocks show this time: never, once or twice."""
    zone = ZoneInfo(timezone)
    candidates = {local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    return sorted(time for time in candidates if time.astimezone(zone).replace(tzinfo=None) == local)
