"""The orders that a case needs, and keeping those that a dispatch gives."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, select

from hourahead.app.db.tables import StoredOrder
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.market_rules.calendar import YEAR_H
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.schema import Generator, System, UnitOrder

DISPATCH_PREFIX = "dispatch:"
"""Of the ids of the dispatches' own orders, and of no others."""


def operator_orders(market: OpenMarket, start: datetime) -> list[UnitOrder]:
    """Oldest first, with those that have ended but may still hold a unit to a minimum or start time."""
    units = (unit for unit in market.rules.system.resources if isinstance(unit, Generator))
    longest = max(
        (max(unit.min_up_h, unit.min_down_h, start_minutes(market.rules, unit) / 60) for unit in units),
        default=0.0,
    )
    since = start - timedelta(hours=min(longest, YEAR_H))
    return _orders(market, StoredOrder.source == "operator", StoredOrder.end > since)


def ordered_starts(market: OpenMarket, start: datetime) -> list[UnitOrder]:
    """The correction of an interval knows nothing of what later dispatches ordered."""
    return _orders(
        market, StoredOrder.source == "dispatch", StoredOrder.end > start, StoredOrder.issued_at <= start
    )


def store_starts(market: OpenMarket, job_id: str, system: System, starts: Sequence[UnitOrder]) -> None:
    resources = system.resources_by_id()
    market.session.add_all(
        StoredOrder(
            market_id=market.id,
            id=f"{DISPATCH_PREFIX}{job_id}:{n}",
            source="dispatch",
            owner=resources[order.resource].owner,
            reason="the look-ahead needs it",
            **dict(order),
        )
        for n, order in enumerate(starts, 1)
    )


def _orders(market: OpenMarket, *chosen: ColumnElement[bool]) -> list[UnitOrder]:
    columns = [getattr(StoredOrder, name) for name in UnitOrder.model_fields]
    own = select(*columns).where(StoredOrder.market_id == market.id, ~StoredOrder.withdrawn, *chosen)
    own = own.order_by(StoredOrder.number)
    return [UnitOrder(**row) for row in market.session.execute(own).mappings()]
