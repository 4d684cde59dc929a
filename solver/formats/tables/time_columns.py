"""Which of a table's columns tell the time, by the names that pandas and system operators give them."""

import re
from datetime import tzinfo
from typing import Literal, NamedTuple

from hourahead.solver.formats.sheets.numbers import number_readings
from hourahead.solver.formats.sheets.sheet import is_time
from hourahead.solver.formats.sheets.table import Table
from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.formats.sheets.times import time_of_day, time_readings

Role = Literal["start", "time", "end", "date", "end_date", "hour", "beginning", "ending", "again"]
"""`beginning` and `ending` are hours that say which they are. `again` flags a repeated hour's second pass."""

HOURS = ("hour", "beginning", "ending")
_MOMENTS = ("start", "time", "end")

_SPAN = "(?:interval|period|delivery|datetime|time|timestamp|date)?"
_ROLES: dict[Role, str] = {
    "start": f"{_SPAN}(?:start|begin|beginning|from)(?:time|date|datetime)?|mtu",
    "time": "time|timestamp|datetime|validtime|snapshot",
    "end": f"{_SPAN}(?:end|ending|to|until)(?:time|date|datetime)?",
    "date": "(?:delivery|operating|oper|opr|market|trade|trading)?(?:date|day)|oprdt",
    "hour": "(?:delivery|operating|opr|trade|trading)?(?:hour|hr)",
    "beginning": "(?:hour|hr)(?:beginning|begin|starting|start)|hb",
    "ending": "(?:hour|hr)(?:ending|end)|he",
    "again": "dstflag|repeatedhourflag",
}
_NAME = re.compile("|".join(f"(?P<{role}>{names})" for role, names in _ROLES.items()))
_ZONE = re.compile(r"^(?:utc|gmt|local)|(?:utc|gmt|local|[ecmp][psd]t|[cew]es?t)$")
_REMARK = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_RESERVED = ("start", "time", "timestamp", "datetime", "intervalstart", "date")
"""Under any other name, a column tells the time only if its cells do: it may be a resource's."""

SPAN_MARK = re.compile(r"\s[-–]\s")
"""It parts a start from an end in one cell."""


class TimeColumn(NamedTuple):
    """`zone` is what the header says. `is_dated`: its cells have a date, and not only a time of day."""

    at: int
    role: Role
    zone: tzinfo | None
    is_dated: bool


def _role(header: str) -> tuple[Role | None, str]:
    """And what else the header says, which may be a zone."""
    remark = found[1] if (found := _REMARK.search(header)) else ""
    name = plain_name(_REMARK.sub("", header)).replace("date/time", "datetime")
    zone = None if _NAME.fullmatch(name) else _ZONE.search(name)
    match = _NAME.fullmatch(_ZONE.sub("", name, count=1) if zone else name)
    role = next((role for role in _ROLES if match and match[role]), None)
    if role in ("time", "hour") and re.search(r"\bend|^he$", remark.lower()):
        role = "end" if role == "time" else "ending"
    elif role == "hour" and re.search(r"\bbegin|\bstart|^hb$", remark.lower()):
        role = "beginning"
    return role, zone[0] if zone else remark


def is_time_column(header: str) -> bool:
    return _role(header)[0] is not None


def _zone(text: str) -> tzinfo | None:
    """Only UTC and offsets from it. An abbreviation such as EST is often written all year round."""
    if not re.match("utc|gmt", text := text.strip(" ()[]"), re.IGNORECASE):
        return None
    return next((time.tzinfo for time in time_readings(f"2000-01-01 00:00 {text}").values()), None)


def _has_clock(table: Table, column: int) -> bool:
    readings = map(time_readings, {row.text(column) for row in table.rows})
    return any(time.hour or time.minute for times in readings for time in times.values())


def time_columns(table: Table) -> list[TimeColumn]:
    roles: dict[int, tuple[Role | None, str]] = {
        n: ("time", "") if n in table.unnamed_times else _role(name) for n, name in enumerate(table.header)
    }
    has_hours = any(role in HOURS for role, _ in roles.values())
    roles |= {n: ("date", "") for n in table.unnamed_times if has_hours and not _has_clock(table, n)}
    first = {
        n: next((row.text(n) for row in table.rows if row.has(n)), "")
        for n, (role, _) in roles.items()
        if role
    }
    has_date = any(role == "date" for role, _ in roles.values())
    has_serials = any(
        number_readings(text) and time_readings(text) and plain_name(table.header[n]) in _RESERVED
        for n, text in first.items()
    )
    found = []
    for n, text in first.items():
        role, remark = roles[n]
        assert role
        is_clock = time_of_day(SPAN_MARK.split(text)[0]) is not None
        if is_clock and SPAN_MARK.search(text):
            role = "start"
        is_dated = is_time(SPAN_MARK.split(text)[0])
        if role in (*HOURS, "again"):
            tells = has_date or is_dated
        else:
            tells = is_dated or is_clock or plain_name(table.header[n]) in _RESERVED or not table.rows
            tells = tells or bool(time_readings(text) and (has_serials or role == "date"))
            is_dated = not is_clock and not (has_date and role != "date" and re.fullmatch(r"\d\d?", text))
        if role == "date" and not has_hours and _has_clock(table, n):
            role = "time"
        if tells:
            zone = _zone(remark) or _zone(table.units.text(n) if table.units else "")
            found.append(TimeColumn(n, role, zone, is_dated))
    return _with_split_dates(table, found)


def _with_split_dates(table: Table, found: list[TimeColumn]) -> list[TimeColumn]:
    """`Start Date` beside `Start Time` is the date of that time, and no start at midnight. So with ends."""
    clocks = {column.role == "end" for column in found if not column.is_dated and column.role in _MOMENTS}

    def split(column: TimeColumn) -> TimeColumn:
        is_end = column.role == "end"
        if (
            column.is_dated
            and column.role in _MOMENTS
            and is_end in clocks
            and not _has_clock(table, column.at)
        ):
            return column._replace(role="end_date" if is_end else "date")
        return column

    return list(map(split, found))
