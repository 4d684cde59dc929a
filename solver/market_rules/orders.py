"""Orders to be on or off: the operator's, and the starts that dispatches have ordered."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from math import ceil, floor

from hourahead.solver.market_rules.calendar import HOUR, YEAR_H
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, Generator, ResourceState, UnitOrder

_NO_STATE = ResourceState()


def orders_in_force(
    market: Market, history: History, state: Mapping[str, ResourceState], start: datetime
) -> list[UnitOrder]:
    """From the weakest to the strongest. A dispatch's own order is done once the unit has started."""
    units = {unit.id for unit in market.system.resources if unit.kind == "generator"}
    waiting = [
        order for order in history.starts if _is_waiting(order, state.get(order.resource, _NO_STATE), start)
    ]
    return [order for order in (*waiting, *history.orders) if order.end > start and order.resource in units]


def _is_waiting(order: UnitOrder, state: ResourceState, now: datetime) -> bool:
    """The unit has been off since before the order, so it has neither started nor failed to."""
    off_h = (now - (order.issued_at or order.start)) / HOUR
    return not state.on and (state.hours is None or state.hours >= off_h - 1e-6)


def kept_on(
    market: Market, orders: list[UnitOrder], state: Mapping[str, ResourceState], now: datetime
) -> list[UnitOrder]:
    """For a dispatch, the weakest orders: a unit stays on if after a stop it would be late for an order.

    The look-ahead does not see an order that lies between its steps, or beyond them.
    """
    resources, kept = market.system.resources_by_id(), []
    for n, order in enumerate(orders):
        unit = resources[order.resource]
        if order.on and state.get(unit.id, _NO_STATE).on and isinstance(unit, Generator):
            later = (own for own in orders[n + 1 :] if own.resource == unit.id and not own.on)
            is_overruled = any(own.start <= order.start and order.end <= own.end for own in later)
            if now < order.start < now + _start_time(market, unit) and not is_overruled:
                kept.append(order.model_copy(update={"start": now, "end": order.start}))
    return kept


def ready_at(
    market: Market, order: UnitOrder, unit: Generator, state: ResourceState, now: datetime
) -> datetime:
    """When a unit that is off can run at the earliest. Its start time counts from the order or its stop."""
    since = [] if order.issued_at is None else [order.issued_at]
    if state.hours is not None:
        since.append(now - min(state.hours, YEAR_H) * HOUR)
    return max(since) + _start_time(market, unit) if since else now


def _start_time(market: Market, unit: Generator) -> timedelta:
    return min(start_minutes(market, unit) / 60, YEAR_H) * HOUR


def ordered_periods(
    market: Market, orders: list[UnitOrder], unit: Generator, state: ResourceState, start: datetime
) -> dict[int, bool]:
    """For a clearing: by period of its horizon, what the orders ask of the unit.

    A period is all on or all off, so a start or a stop counts from the nearest edge of one.
    """
    locks: dict[int, bool] = {}
    for order in (own for own in orders if own.resource == unit.id):
        begin, end = max(order.start, order.issued_at or order.start), order.end
        if order.on and not state.on:
            begin = max(begin, ready_at(market, order, unit, state, start))
        elif not order.on and state.on and begin < start + market.period:
            begin = max(begin, start) + _hours_to_minimum(unit, state) * HOUR
        if begin >= end:
            continue
        if not order.on and state.on:
            end = max(end, begin + max(_start_time(market, unit), min(unit.min_down_h, YEAR_H) * HOUR))
        since, until = ((time - start) / market.period for time in (begin, end))
        first = floor(since) if order.on and state.on else ceil(since - 0.5)
        last = ceil(until) if order.on else floor(until + 0.5)
        locks |= dict.fromkeys(range(max(first, 0), min(last, market.horizon_periods)), order.on)
    return locks


def _hours_to_minimum(unit: Generator, state: ResourceState) -> float:
    above = max((state.mw or 0.0) - unit.min_mw, 0.0)
    return min(above / unit.ramp_down_mw_per_h, YEAR_H) if unit.ramp_down_mw_per_h else 0.0


def descending(
    market: Market,
    orders: list[UnitOrder],
    state: Mapping[str, ResourceState],
    span: tuple[datetime, datetime],
    moment: datetime,
) -> list[tuple[Generator, float]]:
    """The most that each unit gives at a later moment, if an order within the span has it coming down.

    `state` is that at the span's start.
    """
    resources, most = market.system.resources_by_id(), []
    for name, order in {own.resource: own for own in orders if own.covers(moment)}.items():
        if not order.on and order.start < span[1] and isinstance(unit := resources[name], Generator):
            gone_h = (moment - max(order.start, span[0])) / HOUR
            if (left_h := _hours_to_minimum(unit, state.get(name, _NO_STATE)) - gone_h) > 0:
                most.append((unit, unit.min_mw + left_h * (unit.ramp_down_mw_per_h or 0.0)))
    return most


def with_descents(
    market: Market, orders: list[UnitOrder], state: Mapping[str, ResourceState], forecast: Forecast
) -> Forecast:
    """A slow unit that is ordered off can sell no more than it gives on its way down."""
    span, periods = (forecast.start, forecast.period_start(1)), list(forecast.periods)
    for t, period in enumerate(periods):
        if most := descending(market, orders, state, span, forecast.period_start(t) + market.period / 2):
            scenarios = tuple(
                s.model_copy(update={"mw": s.mw | {u.id: min(power_in(s, u), mw) for u, mw in most}})
                for s in period.scenarios
            )
            periods[t] = period.model_copy(update={"scenarios": scenarios})
    return forecast.model_copy(update={"periods": tuple(periods)})


def still_starting(
    market: Market,
    history: History,
    orders: list[UnitOrder],
    state: Mapping[str, ResourceState],
    now: datetime,
) -> dict[str, datetime]:
    """When each unit is ready that the plan has on only for an order. Such a plan gave it no notice."""
    resources, ready = market.system.resources_by_id(), dict[str, datetime]()
    for order in orders:
        unit, own = resources[order.resource], state.get(order.resource, _NO_STATE)
        if order.on and not own.on and isinstance(unit, Generator):
            time = ready_at(market, order, unit, own, now)
            ready[unit.id] = min(time, ready.get(unit.id, time))
    return {
        name: time
        for name, time in ready.items()
        if time > now and not _was_called(market, history, name, now, time)
    }


def _was_called(market: Market, history: History, name: str, now: datetime, until: datetime) -> bool:
    """Whether a clearing, of its own accord, has bound the unit to run before then."""
    for entry in history.entries:
        locked = entry.state.get(name, _NO_STATE).locked
        is_on = name in entry.resources and entry.resources[name].on
        for time in (*[entry.start] * is_on, *entry.announced.get(name, ())):
            t = (time - entry.start) // market.period
            if now - market.period < time < until and not (t < len(locked) and locked[t]):
                return True
    return False
