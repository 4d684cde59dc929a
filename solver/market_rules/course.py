"""One resource's course through time: what it does under a reading, a dispatch or a contract."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from math import inf

from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.market_rules.records import Entry
from hourahead.solver.market_rules.storage import energy_after
from hourahead.solver.schema import Generator, Resource, ResourceState, Storage

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Point:
    """A state with nothing assumed: None is unknown. `since` is in seconds, like a timestamp."""

    on: bool | None = None
    since: float | None = None
    mw: float | None = None
    mwh: float | None = None

    def as_state(self, at: datetime) -> ResourceState:
        hours = None if self.since is None else min(max(at.timestamp() - self.since, 0) / 3600, 1e9)
        known = {"on": self.on, "hours": hours, "mw": self.mw, "mwh": self.mwh}
        return ResourceState.model_validate({name: v for name, v in known.items() if v is not None})


def began(at: datetime, hours: float | None) -> float | None:
    """Rounded, so that twelve five-minute intervals add up to one hour exactly."""
    return None if hours is None else round(at.timestamp() - hours * 3600, 3)


def switched(point: Point, on: bool, at: datetime) -> Point:
    """A unit of which nothing was known has been on for very long, as in a case."""
    since = point.since if on == (point.on is not False) else at.timestamp()
    if on:
        return replace(point, on=True, since=since, mw=None if point.on is False else point.mw)
    return replace(point, on=False, since=since, mw=0.0)


def read(resource: Resource, point: Point, field: str, value: float, at: datetime) -> Point:
    """After one value of telemetry."""
    if field == "mwh":
        return replace(point, mwh=value)
    if not isinstance(resource, Generator):
        return replace(point, mw=value) if field == "mw" else point
    if field == "hours":
        return replace(point, since=began(at, value))
    if field == "on":
        changed = switched(point, bool(value), at)
        return replace(changed, since=point.since) if point.on is None else changed
    if point.on is False and value <= TOLERANCE:
        return point
    return replace(switched(point, True, at), mw=value)


def held(resource: Resource, point: Point, mw: float | None, hours: float) -> Point:
    """After a steady injection."""
    if not isinstance(resource, Storage) or point.mwh is None:
        return point if mw == point.mw else replace(point, mw=mw)
    unbounded = energy_after(resource, point.mwh, mw or 0.0, hours)
    mwh = min(max(unbounded, resource.min_mwh), resource.max_mwh)
    stalled = mw is not None and abs(unbounded - mwh) > 1e-3
    return replace(point, mw=0.0 if stalled else mw, mwh=mwh)


def under_contract(resource: Resource, point: Point, entry: Entry, start: datetime, end: datetime) -> Point:
    """After a part of the entry's period in which there was no dispatch."""
    contract, hours = entry.resources[resource.id], (end - start) / HOUR
    whole = start == entry.start and end == entry.end
    if isinstance(resource, Generator):
        if resource.id in entry.unavailable:
            return switched(point, False, start)
        offer = entry.offers.get(resource.id)
        least = resource.min_mw if offer is None or offer.min_mw is None else offer.min_mw
        if not contract.on:
            return _stopping(resource, point, least, start, end, whole)
        if point.on is False and start > entry.start:
            return point  # it tripped, or never started
        if point.on is False and not whole:
            point = replace(switched(point, True, start), mw=min(least, contract.expected_mw))
        point = switched(point, True, start)
    return toward(resource, point, contract.expected_mw, hours, whole)


def _stopping(
    unit: Generator, point: Point, least: float, start: datetime, end: datetime, whole: bool
) -> Point:
    rate, mw, hours = unit.ramp_down_mw_per_h, point.mw or 0.0, (end - start) / HOUR
    if rate is None or mw <= least + TOLERANCE:
        return switched(point, False, start)
    if whole and mw <= max(rate * hours, unit.shutdown_mw or 0.0) + TOLERANCE:
        return switched(point, False, start)
    if mw - rate * hours > least:
        return replace(point, mw=mw - rate * hours)
    return switched(point, False, start + HOUR * (mw - least) / rate)


def toward(resource: Resource, point: Point, goal: float, hours: float, whole: bool) -> Point:
    """A whole period is one step, as the plan has it. A part of one follows the ramp."""
    begin = goal if point.mw is None else point.mw
    rate = resource.ramp_up_mw_per_h if goal > begin else resource.ramp_down_mw_per_h
    if rate is None or goal == begin:
        return held(resource, point, goal, hours)
    slope = rate if goal > begin else -rate
    arrival = (goal - begin) / slope if rate else inf

    def mw_at(time: float) -> float:
        return goal if time >= arrival else begin + slope * time

    if whole:
        return held(resource, point, mw_at(hours), hours)
    zero = -begin / slope if rate else inf  # a store's efficiency changes here
    times = sorted({0.0, hours} | {time for time in (arrival, zero) if 0 < time < hours})
    for before, after in pairwise(times):
        point = held(resource, point, mw_at((before + after) / 2), after - before)
    return replace(point, mw=mw_at(hours)) if point.mw else point
