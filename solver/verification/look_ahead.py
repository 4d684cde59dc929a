"""A dispatch that looks ahead: its starts and stops, its use of offline reserve, and its later steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from math import inf

import numpy as np

from hourahead.solver.schema import Generator, LookAhead, Offer, Resource, ResourceState, Storage
from hourahead.solver.schema.offers import offer_in_force
from hourahead.solver.schema.result import LookAheadResult, StepResult
from hourahead.solver.verification.audit import ROW_TOLERANCE, SUM_TOLERANCE, Audit
from hourahead.solver.verification.dispatch import ordered
from hourahead.solver.verification.offline import fixed_prices, starts_in_time
from hourahead.solver.verification.periods import given, limits_of
from hourahead.solver.verification.plans import Plan
from hourahead.solver.verification.ramps import initial_states
from hourahead.solver.verification.report import Finding
from hourahead.solver.verification.reserves import terms

_HOUR, _MOMENT_H = timedelta(hours=1), 1e-6

Doubt = tuple[str, datetime]


@dataclass(frozen=True)
class _Point:
    """One resource in the interval, or in the first interval of a later step. `mw` is None while off."""

    start: datetime
    mw: float | None
    low: float
    high: float
    forced: bool | None


def check_look_ahead(audit: Audit, plan: Plan) -> None:
    asked, found = audit.case.look_ahead, audit.result.look_ahead
    if asked is None or found is None:
        if (asked is None) != (found is None):
            audit.findings.append(Finding("the result must have a look_ahead just if the case has"))
        return
    starts = [plan.period.end]
    for expected in () if found.fallback else asked.steps:
        starts.append(starts[-1] + timedelta(minutes=expected.minutes))
    if [step.start for step in found.steps] != starts[:-1]:
        audit.findings.append(Finding("the look-ahead's steps are not those of the case"))
        return
    _check_offline_use(audit, plan)
    for r, unit in enumerate(audit.case.system.resources):
        points = list(_points(audit, plan, r, asked, found.steps, starts))
        doubts = [*_limit_doubts(unit, points)]
        if isinstance(unit, Generator):
            doubts += _switching_doubts(audit, unit, points, asked, found)
        audit.findings += [Finding(what, unit.id, start) for what, start in doubts]
    for step in found.steps:
        _check_balance(audit, step)


def _points(
    audit: Audit,
    plan: Plan,
    r: int,
    asked: LookAhead,
    steps: Sequence[StepResult],
    starts: Sequence[datetime],
) -> Iterator[_Point]:
    case, period = audit.case, plan.period
    unit, row = case.system.resources[r], plan.resources[r]
    offers = [offer for offer in case.offers if offer.resource == unit.id]
    forced = False if period.out[r] else ordered(case, unit, period.start)
    yield _Point(
        period.start, row.expected_mw if row.on else None, period.low[0, r], period.high[0, r], forced
    )
    for expected, step, end in zip(asked.steps, steps, starts[1:], strict=False):
        offer = offer_in_force(offers, step.start) or Offer(resource=unit.id)
        is_lost = any(unit.id in own.resources and own.overlaps(step.start, end) for own in case.outages)
        out = is_lost or offer.commitment == "unavailable"
        low, high, _ = limits_of(unit, offer, out, expected.mw)
        yield _Point(
            step.start, step.mw.get(unit.id), low, high, False if out else ordered(case, unit, step.start)
        )


def _limit_doubts(unit: Resource, points: Sequence[_Point]) -> Iterator[Doubt]:
    """Limits and ramps in the later steps. A limit that moves past the unit takes it along."""
    for before, point in pairwise(points):
        if point.mw is None:
            continue
        if not point.low - ROW_TOLERANCE <= point.mw <= point.high + ROW_TOLERANCE:
            yield "is outside its limits in the look-ahead", point.start
        if before.mw is not None and isinstance(unit, Generator | Storage):
            hours = (point.start - before.start) / _HOUR
            up = max(given(unit.ramp_up_mw_per_h) * hours, point.low - before.low)
            down = max(given(unit.ramp_down_mw_per_h) * hours, before.high - point.high)
            if not -down - ROW_TOLERANCE <= point.mw - before.mw <= up + ROW_TOLERANCE:
                yield "exceeds its ramp in the look-ahead", point.start


def _switching_doubts(
    audit: Audit, unit: Generator, points: Sequence[_Point], asked: LookAhead, found: LookAheadResult
) -> Iterator[Doubt]:
    state, now = audit.case.state.get(unit.id, ResourceState()), points[0].start
    was_on, since, start_h = state.on, -given(state.hours), given(unit.start_minutes) / 60
    has_to_order, interval_h = None, audit.case.forecast.period_minutes / 60
    for point in points:
        on, time, planned = point.mw is not None, (point.start - now) / _HOUR, asked.planned_at(point.start)
        if point.forced and not on:
            yield "is off, but is ordered on", point.start
        if on != was_on and point.forced is None:
            if time - since < (unit.min_down_h if on else unit.min_up_h) - _MOMENT_H:
                yield f"{'starts before min_down_h' if on else 'stops before min_up_h'} is over", point.start
            if not on and planned.binding and unit.id in planned.mw and state.on:
                yield "stops while it runs under contract", point.start
            if on and unit.id not in planned.mw:
                if time < start_h - _MOMENT_H:
                    yield "starts before it has had its start_minutes", point.start
                if time < start_h + interval_h - _MOMENT_H and since <= 0 and not state.on:
                    has_to_order = point.start
        if on != was_on:
            was_on, since = on, time
    if has_to_order is not None and found.starts.get(unit.id) != has_to_order:
        yield "is expected to start, but gets no order", has_to_order
    if (start := found.starts.get(unit.id)) and (start - now) / _HOUR < start_h - _MOMENT_H:
        yield "is ordered to start sooner than it can", start
    if not state.on and points[0].mw is None and points[0].forced is None:
        yield from _lateness_doubts(unit, state, asked, now)


def _lateness_doubts(
    unit: Generator, state: ResourceState, asked: LookAhead, now: datetime
) -> Iterator[Doubt]:
    """For a unit that stays off in the interval."""
    planned, off_h = asked.plan[0], given(state.hours)
    begun_h, length_h = (now - planned.start) / _HOUR, (planned.end - planned.start) / _HOUR
    could_start = off_h > max(begun_h, unit.min_down_h, given(unit.start_minutes, 0.0) / 60) + _MOMENT_H
    if unit.id in planned.mw and could_start and begun_h > length_h / 2 - _MOMENT_H:
        yield "is still off, half a period after its planned start", now


def _check_offline_use(audit: Audit, plan: Plan) -> None:
    """Only a contingency may count on a unit that is off, rested and quick enough."""
    if not plan.states:
        return
    case, period, used = audit.case, plan.period, plan.offline_mw
    is_free = [
        isinstance(unit, Generator)
        and not state.on
        and given(state.hours) >= unit.min_down_h - _MOMENT_H
        and ordered(case, unit, period.start) is None
        for unit, state in zip(case.system.resources, initial_states(case), strict=True)
    ]
    may_serve = (
        period.alive & is_free & starts_in_time(case)[1] & [[bool(s.contingency)] for s in period.states]
    )
    most = np.where(
        may_serve, np.minimum(terms(period, "reserve_offline")[1], period.high[0].clip(min=0)), 0.0
    )
    audit.over(period).limit("has more output while off than it can give", np.maximum(used - most, -used))
    audit.pay("energy", period.hours * period.weight @ used * fixed_prices(case, period))


def _check_balance(audit: Audit, step: StepResult) -> None:
    """The system as a whole. A later step's branch limits give way, so its flows are not checked."""
    network = audit.case.system.network
    surplus = (
        sum(step.mw.values()) + step.short_mw - step.losses_mw - sum(bus.shunt_mw for bus in network.buses)
    )
    most = inf if any(link.loss_fraction for link in network.dc_links) else SUM_TOLERANCE
    if not -SUM_TOLERANCE <= surplus <= most:
        audit.findings.append(
            Finding("the step does not balance", "system", step.start, amount=abs(surplus), unit="MW")
        )
