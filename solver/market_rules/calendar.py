"""Market days, and the grid of periods and intervals, in a time zone. Every time returned is in UTC."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo, available_timezones

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema.base import Fault, unknown

HOUR = timedelta(hours=1)
YEAR_H = 8760
"""Longer times count as this, so that no date overflows."""
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def zone_named(timezone: str) -> ZoneInfo:
    try:
        return ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        cause = unknown("time zone", timezone, available_timezones())
        raise InputError([Problem("/timezone", cause)]) from None


def from_local(moment: datetime, timezone: str, pointer: str = "") -> datetime:
    """Read a time with no offset as a local one. One that occurs twice, or never, is refused."""
    if moment.utcoffset() is not None:
        return moment.astimezone(UTC)
    zone = zone_named(timezone)
    first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.astimezone(UTC) == second.astimezone(UTC):
        return first.astimezone(UTC)
    if first.astimezone(UTC) > second.astimezone(UTC):
        cause = f"never occurs in {timezone}: the clocks go forward over it"
    else:
        cause = f"occurs twice in {timezone}: write {first.isoformat()} or {second.isoformat()}"
    raise InputError([Problem(pointer, f"{moment.isoformat()} {cause}")])


def day_of(moment: datetime, timezone: str) -> date:
    return moment.astimezone(zone_named(timezone)).date()


def day_span(day: date, timezone: str) -> tuple[datetime, datetime]:
    """From local midnight to the next: 23 or 25 hours when the clocks change."""
    zone = zone_named(timezone)
    start, end = (datetime.combine(day + timedelta(days=n), time(), zone) for n in (0, 1))
    return start.astimezone(UTC), end.astimezone(UTC)


def round_down(moment: datetime, step: timedelta, timezone: str) -> datetime:
    """The start of the period or interval that holds `moment`.

    The grid follows the zone's standard time, so that every step is equally long all year.
    """
    local = moment.astimezone(zone_named(timezone))
    standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
    moment = moment.astimezone(UTC)
    return moment - (moment + standard - _EPOCH) % step


def round_up(moment: datetime, step: timedelta, timezone: str) -> datetime:
    """The first start of a period or interval at or after `moment`."""
    start = round_down(moment, step, timezone)
    return start if start == moment else start + step


def starts_between(start: datetime, end: datetime, step: timedelta, timezone: str) -> list[datetime]:
    """The starts of the periods or intervals that begin at or after `start` and before `end`."""
    first = round_up(start, step, timezone)
    return [first + n * step for n in range(steps_until(end, first, step))]


def steps_until(moment: datetime, start: datetime, step: timedelta) -> int:
    """The index of the first step from `start` that begins at or after `moment`."""
    return -((start - moment) // step)


def periods_in(hours: float, period: timedelta) -> int:
    """A notice or a minimum time in whole periods, rounded up."""
    return ceil(hours / (period / HOUR) - 1e-9)


def grid_faults(start: datetime, step: timedelta, timezone: str) -> Iterator[Fault]:
    """A fault at `start` unless a period or interval of this length begins then."""
    before = round_down(start, step, timezone)
    if before != start:
        grid = f"the market's {step.total_seconds() / 60:g}-minute grid"
        nearest = f"{before.isoformat()} and {(before + step).isoformat()}"
        yield ("start",), f"{start.isoformat()} is not on {grid}; the nearest starts are {nearest}"
