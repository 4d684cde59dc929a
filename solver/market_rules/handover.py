"""The state in which the next period or interval begins, projected from all that is known.

Each resource is followed through the recent records in the order of time, so newer knowledge always wins.
Every record holds the state that it was solved from, which is why older ones are not needed.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from hourahead.solver.market_rules import course
from hourahead.solver.market_rules.calendar import HOUR, periods_in, round_up, steps_until
from hourahead.solver.market_rules.course import Point
from hourahead.solver.market_rules.orders import ordered_periods, orders_in_force
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Record, Telemetry, View
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Generator, Outage, Resource, ResourceState, Storage

Readings = Mapping[str, tuple[datetime, Any]]
"""One resource's standing telemetry: by field, when it was read and its value."""

_OUTPUT = ("on", "mw", "hours")


@dataclass(frozen=True)
class _Timeline:
    edges: Sequence[datetime]
    entries: Sequence[Entry]
    dispatches: Mapping[datetime, Dispatch]
    lag: timedelta
    """How long before its start a record may have been solved, and so have missed what came after."""
    foresees: bool


def projected_state(
    market: Market, history: History, at: datetime, foresees: bool = False
) -> dict[str, ResourceState]:
    """The state at `at` of every resource of which anything is known.

    A clearing `foresees` the starts and stops that the last look-ahead expects. A dispatch knows that none
    of them was ordered in an interval that had no dispatch.
    """
    entries = [entry for entry in history.entries if entry.start < at]
    dispatches = [dispatch for dispatch in history.dispatches if dispatch.start < at]
    records: list[Record] = [*entries, *dispatches]
    edges = sorted({time for record in records for time in (record.start, record.end) if time < at})
    lag = market.period + timedelta(minutes=market.gate_minutes)
    timeline = _Timeline(edges, entries, {d.start: d for d in dispatches}, lag, foresees)
    readings = standing_readings(history.telemetry, at)
    state = {}
    for resource in market.system.resources:
        outages = [outage for outage in history.outages if resource.id in outage.resources]
        point = _follow(resource, timeline, readings[resource.id], outages, at)
        if point != Point():
            state[resource.id] = _fitted(resource, point).as_state(at)
    return state


def standing_readings(telemetry: Sequence[Telemetry], at: datetime) -> defaultdict[str, dict[str, Any]]:
    """By resource, the latest value of each field up to `at`."""
    readings: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for reading in sorted((r for r in telemetry if r.at <= at), key=lambda r: r.at):
        for name, state in reading.state.items():
            for field in state.model_fields_set:
                if (value := getattr(state, field)) is not None:
                    readings[name][field] = reading.at, value
    return readings


def _follow(
    resource: Resource, timeline: _Timeline, readings: Readings, outages: Sequence[Outage], at: datetime
) -> Point:
    edges = {*timeline.edges, *(time for time, _ in readings.values()), at}
    first = min(edges)
    edges |= {time for o in outages for time in (o.start, o.end) if time and first < time < at}
    for view in (own.view for own in timeline.dispatches.values() if timeline.foresees and own.view):
        edges |= {time for time in [view.switched.get(resource.id)] if time and time < at}
    point, dispatch = Point(), None
    for start, end in pairwise(sorted(edges)):
        entry = next((e for e in timeline.entries if e.start <= start < e.end), None)
        if start in timeline.dispatches:
            dispatch = timeline.dispatches[start]
            point = _recalled(resource, point, dispatch, readings, timeline.lag)
        elif entry and entry.start == start and (dispatch is None or dispatch.end < start - timeline.lag):
            point = _recalled(resource, point, entry, readings, timeline.lag)
        point = _measured(resource, point, readings, start)
        if any(outage.overlaps(start, end) for outage in outages):
            point = _out(resource, point, start, end)
        elif dispatch and start < dispatch.end and resource.id in dispatch.mw:
            point = _under_dispatch(resource, point, dispatch, start, end)
        elif dispatch and dispatch.view and end <= dispatch.view.at and resource.kind != "load":
            is_read = "mwh" in readings and readings["mwh"][0] > dispatch.start
            point = _under_view(resource, point, dispatch.view, start, end, timeline.foresees, is_read)
        elif entry and resource.id in entry.resources:
            point = course.under_contract(resource, point, entry, start, end)
        else:
            point = course.held(resource, point, point.mw, (end - start) / HOUR)
    return _measured(resource, point, readings, at)


def _recalled(resource: Resource, point: Point, record: Record, readings: Readings, lag: timedelta) -> Point:
    """The state that a record was solved from, unless a reading may have come too late for it."""
    state = record.state.get(resource.id)
    if state is None:
        return point
    late = {field for field, (time, _) in readings.items() if record.start - lag <= time < record.start}
    agrees = point.on == state.on and point.since is None
    if point.on is None or agrees or late.isdisjoint(_OUTPUT):
        point = replace(point, on=state.on, since=course.began(record.start, state.hours))
    if point.mw is None or point.on is False or late.isdisjoint(_OUTPUT):
        point = replace(point, mw=0.0 if point.on is False else state.mw)
    return point if "mwh" in late else replace(point, mwh=state.mwh)


def _measured(resource: Resource, point: Point, readings: Readings, at: datetime) -> Point:
    for field in (*_OUTPUT, "mwh"):
        if field in readings and readings[field][0] == at:
            point = course.read(resource, point, field, readings[field][1], at)
    return point


def _out(resource: Resource, point: Point, start: datetime, end: datetime) -> Point:
    if isinstance(resource, Generator):
        return course.switched(point, False, start)
    return course.held(resource, point, 0.0, (end - start) / HOUR)


def _under_dispatch(
    resource: Resource, point: Point, dispatch: Dispatch, start: datetime, end: datetime
) -> Point:
    """What was measured inside the interval stands until its end."""
    mw = point.mw
    if start == dispatch.start:
        mw = dispatch.mw[resource.id]
        if isinstance(resource, Generator):
            point = course.switched(point, resource.id not in dispatch.off, start)
    return course.held(resource, point, mw, (end - start) / HOUR)


def _under_view(
    resource: Resource,
    point: Point,
    view: View,
    start: datetime,
    end: datetime,
    foresees: bool,
    is_read: bool,
) -> Point:
    """On the way to where the look-ahead expects it. A unit that has tripped since stays off."""
    switch = view.switched.get(resource.id)
    if foresees and switch == start:
        point = course.switched(replace(point, on=resource.id not in view.mw), resource.id in view.mw, start)
    if point.on is False or resource.id not in view.mw:
        return course.held(resource, point, point.mw, (end - start) / HOUR)
    point = course.toward(resource, point, view.mw[resource.id], (end - start) / HOUR, whole=False)
    is_there = foresees and end == view.at and resource.id in view.mwh and not is_read
    return replace(point, mwh=view.mwh[resource.id]) if is_there else point


def _fitted(resource: Resource, point: Point) -> Point:
    """What a case accepts for this resource, whose limits or kind may have changed meanwhile."""
    if isinstance(resource, Generator):
        return replace(point, mw=0.0 if point.on is False else point.mw, mwh=None)
    if isinstance(resource, Storage) and point.mwh is not None:
        return Point(mw=point.mw, mwh=min(max(point.mwh, resource.min_mwh), resource.max_mwh))
    return Point(mw=point.mw)


def with_locks(
    market: Market, history: History, state: Mapping[str, ResourceState], start: datetime
) -> dict[str, ResourceState]:
    """The state of a clearing: announced starts, orders and the operator's own `locked` lists are locked."""
    previous = history.entry_before(start)
    readings = standing_readings(history.telemetry, start)
    locked, orders = dict(state), orders_in_force(market, history, state, start)
    for unit in market.system.resources:
        if not isinstance(unit, Generator):
            continue
        announced = previous.announced.get(unit.id, ()) if previous else ()
        locks = {steps_until(time, start, market.period): True for time in announced if time >= start}
        own = state.get(unit.id, ResourceState())
        if locks and own.on and min(locks) < periods_in(unit.min_down_h, market.period):
            # It is too late to stop and be back in time, and a lock would override the minimum down time.
            locks = dict.fromkeys(range(min(locks)), True) | locks
        locks |= ordered_periods(market, orders, unit, own, start)
        if "locked" in readings[unit.id]:
            at, given = readings[unit.id]["locked"]
            first = steps_until(round_up(at, market.period, market.timezone), start, market.period)
            locks |= {t: on for t, on in enumerate(given, first) if t >= 0 and on is not None}
        if locks:
            locked[unit.id] = own.model_copy(update={"locked": tuple(map(locks.get, range(max(locks) + 1)))})
    return locked
