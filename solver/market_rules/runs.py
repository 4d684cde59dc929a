"""Who began each generator's run, and in which of its periods the market had no choice."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from math import inf

from hourahead.solver.market_rules.calendar import HOUR, YEAR_H
from hourahead.solver.market_rules.records import History, Record, Run
from hourahead.solver.market_rules.switches import hours_off
from hourahead.solver.schema import Generator, Offer, ResourceResult, ResourceState, System

_NO_STATE = ResourceState()
_NOISE_MW = 1e-6
_NOISE = timedelta(seconds=1)


def standing_runs(
    system: System, history: History, state: Mapping[str, ResourceState], start: datetime
) -> dict[str, Run]:
    """The runs of the generators that are on as a period begins."""
    return {
        unit.id: _standing(unit, state.get(unit.id, _NO_STATE), history, start)
        for unit in system.resources
        if isinstance(unit, Generator) and state.get(unit.id, _NO_STATE).on
    }


def _standing(unit: Generator, state: ResourceState, history: History, start: datetime) -> Run:
    previous = history.entry_before(start)
    if previous is None or unit.id not in previous.resources:
        return Run(seen=start)
    if previous.runs is None:  # published before runs were kept
        terms = previous.committed_on.get(unit.id)
        return Run(seen=start, startup=terms[0].startup if terms else 0.0)
    last = previous.runs.get(unit.id)
    began = None if state.hours is None else start - min(state.hours, YEAR_H) * HOUR
    if began is None or (last and began <= last.seen + _NOISE):
        return last or Run(seen=start)
    startup = _ordered_on(unit.id, history, began, previous.end - previous.start)
    if last and previous.resources[unit.id].on and (startup is None or unit.id in previous.self_scheduled):
        return last
    if startup is None:
        return _begun_by_itself(unit, began, state.mw)
    return Run(seen=start, startup=startup, is_new=not previous.resources[unit.id].on)


def _ordered_on(name: str, history: History, began: datetime, near: timedelta) -> float | None:
    """The cost at which a dispatch or the operator started it at about that time, if either did."""
    recent = sorted(history.dispatches, key=lambda dispatch: dispatch.start)
    orders = (*history.starts, *history.orders, *(order for own in recent for order in own.starts))
    is_ordered = any(o.resource == name and o.on and o.start - near <= began < o.end + near for o in orders)
    is_dispatched = any(
        name in own.ordered
        or (own.view is not None and name in own.view.switched and name in own.view.mw)
        or (name in own.mw and name not in own.off and not own.state.get(name, _NO_STATE).on)
        for own in recent
        if abs(own.start - began) <= near
    )
    if not (is_ordered or is_dispatched):
        return None
    entry = history.entry_at(began) or history.entry_before(began + near)
    offers = [entry.offers[name]] if entry and name in entry.offers else []
    offers += [terms[0] for own in recent if (terms := own.committed_on.get(name))][-1:]
    known: list[Record] = [own for own in (entry, *recent) if own is not None and own.start <= began]
    off_h = hours_off(name, known, began)
    return min((offer.startup_cost(off_h) for offer in offers), default=0.0)


def _begun_by_itself(unit: Generator, began: datetime, mw: float | None = None) -> Run:
    until = began + min(unit.min_up_h, YEAR_H) * HOUR
    return Run(seen=began, by_itself=True, own_until=until, floor_mw=mw)


def run_in(
    unit: Generator,
    standing: Run | None,
    state: ResourceState,
    offers: Sequence[Offer],
    contract: ResourceResult,
    span: tuple[datetime, datetime],
) -> tuple[Run, bool]:
    """For a unit that is on in the period: its run, and whether being on is its own doing.

    `offers` has the one in force, and then any that the unit was committed on.
    """
    (start, end), offer = span, offers[0]
    is_beginning = standing is None or standing.is_new
    if is_beginning and any(own.commitment == "must_run" for own in offers):
        run = _begun_by_itself(unit, start - (state.hours or 0.0) * HOUR if standing else start)
    else:
        run = standing or Run(seen=start, startup=min(own.startup_cost(state.hours) for own in offers))
    floor, hours = None, (end - start) / HOUR
    is_held = run.own_until is not None and start < run.own_until - _NOISE
    if is_held or offer.commitment == "must_run" or (is_beginning and run.by_itself):
        floor = contract.expected_mw
    elif run.floor_mw is not None and not can_stop(unit, offer, run.floor_mw, hours, 1):
        floor = run.floor_mw - _step_down(unit, offer, hours)
    return run.model_copy(update={"seen": start, "is_new": False, "floor_mw": floor}), floor is not None


def can_stop(unit: Generator, offer: Offer, mw: float, hours: float, periods: int) -> bool:
    """Whether a clearing could have the unit off in the last of so many periods, from this output."""
    step = _step_down(unit, offer, hours)
    least = unit.min_mw if offer.min_mw is None else offer.min_mw
    last = max(step, least) if unit.shutdown_mw is None else unit.shutdown_mw
    return mw <= last + (step * (periods - 1) if periods > 1 else 0.0) + _NOISE_MW


def is_cornered(
    unit: Generator, offer: Offer, mw: float, plan: Sequence[ResourceResult], hours: float
) -> bool:
    """Whether the plan stops it as soon as it can from this output, or lowers it as fast as it can."""
    running = next((t for t, own in enumerate(plan) if not own.on), len(plan))
    if not running or not can_stop(unit, offer, mw, hours, running):
        return True
    return _NOISE_MW < plan[0].expected_mw <= mw - _step_down(unit, offer, hours) + _NOISE_MW


def _step_down(unit: Generator, offer: Offer, hours: float) -> float:
    rate = inf if unit.ramp_down_mw_per_h is None else unit.ramp_down_mw_per_h
    offered = inf if offer.ramp_down is None or offer.ramp_down.mw is None else offer.ramp_down.mw
    return min(rate * hours, offered, unit.max_mw)
