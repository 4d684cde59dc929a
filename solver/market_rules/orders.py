"""Orders to be on or off: the operator's, and the starts that dispatches have ordered."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from hourahead.solver.market_rules.calendar import HOUR, steps_until
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Generator, ResourceState, UnitOrder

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


def ordered_periods(
    market: Market, orders: list[UnitOrder], unit: Generator, state: ResourceState, start: datetime
) -> dict[int, bool]:
    """For a clearing: by period of its horizon, what the orders that touch it ask of the unit."""
    locks: dict[int, bool] = {}
    for order in orders:
        if order.resource == unit.id:
            begin = order.start
            if order.issued_at is not None:
                waits = start_minutes(market, unit) if order.on and not state.on else 0.0
                begin = max(begin, order.issued_at + timedelta(minutes=waits))
            first, last = (
                max((begin - start) // market.period, 0),
                steps_until(order.end, start, market.period),
            )
            if begin < order.end:
                locks |= dict.fromkeys(range(first, min(last, market.horizon_periods)), order.on)
    return locks
