"""Defining markets, and showing them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, encode
from hourahead.app.db.database import insert_into
from hourahead.app.db.tables import LIVE, Job, MarketHead, MarketVersion, PostedOffer
from hourahead.app.errors import ConflictError
from hourahead.app.market.stored.definition import (
    MarketDefinition,
    MarketSettings,
    OpenMarket,
    check_network,
    definition_at,
    lock_market,
    read_market,
)
from hourahead.app.market.stored.gates import first_open_period, gate_of, start_clock
from hourahead.app.market.views.pages import Page, PageQuery, paginate
from hourahead.solver.errors import Problem
from hourahead.solver.schema import Resource, System

_GRID = ("timezone", "period_minutes")


class MarketSummary(MarketSettings):
    id: str
    version: int
    first_open_period: datetime | None = Field(description="Null while no gate has closed.")
    next_gate: datetime | None = Field(description="When that period closes; null without a clock.")


class MarketView(MarketSummary):
    system: System | None = Field(description="Null unless the key is an operator's.")
    resources: list[Resource] = Field(description="Those that the key acts for.")
    locations: list[str] = Field(description="The buses, by which prices are published.")


class Accepted(BaseModel):
    """How many offers, forecast periods or measured values were stored."""

    accepted: int


def put_market(action: Action, market_id: str, definition: MarketDefinition) -> tuple[bool, MarketSummary]:
    """Store a new version, unless nothing differs. True if the market itself is new."""
    action.caller.require("operator")
    check_network(definition.network, "/network")
    session, now = action.session, action.now
    head = insert_into(session, MarketHead).values(
        id=market_id, version=1, scheduled=definition.scheduled, inputs=0, created_at=now
    )
    is_new = session.scalar(head.on_conflict_do_nothing().returning(MarketHead.id)) is not None
    before = None if is_new else lock_market(session, market_id)
    if before is not None and before.definition == definition:
        return False, _summary(before, now)
    version = 1 if before is None else before.head.version + 1
    session.add(
        MarketVersion(market_id=market_id, version=version, content=encode(definition), posted_at=now)
    )
    if before is not None:
        _replace(before, definition, now)
    action.audit("put_market", market_id, version=version)
    return is_new, _summary(read_market(session, market_id), now)


def _replace(before: OpenMarket, definition: MarketDefinition, now: datetime) -> None:
    session, head = before.session, before.head
    moved = [name for name in _GRID if getattr(definition, name) != getattr(before.definition, name)]
    binding = select(Job.id).where(Job.market_id == head.id, Job.status.in_((*LIVE, "succeeded")))
    if moved and session.scalar(binding.limit(1)):
        why = "cannot change once the market has cleared, since its days are settled by it: make a new market"
        raise ConflictError(f"{moved[0]} {why}", [Problem(f"/{name}", why) for name in moved])
    head.version += 1
    head.inputs += 1
    if moved:
        head.closed_until = None
    if moved or head.scheduled != definition.scheduled:
        head.scheduled, head.clear_from, head.dispatch_from = definition.scheduled, None, None
        in_force = (PostedOffer.market_id == head.id) & (PostedOffer.until > now)
        if offered_from := session.scalar(select(func.min(PostedOffer.start)).where(in_force)):
            start_clock(read_market(session, head.id), max(offered_from, now), now)


def get_market(action: Action, market_id: str, version: int | None = None) -> MarketView:
    market = read_market(action.session, market_id)
    version = version or market.head.version
    definition = definition_at(action.session, market_id, version)
    system = definition.system
    return MarketView(
        **dict(_summary(market, action.now)) | _settings(definition) | {"version": version},
        system=system if action.caller.role == "operator" else None,
        resources=[resource for resource in system.resources if action.caller.may_see(resource.owner)],
        locations=[bus.id for bus in system.network.buses],
    )


def list_markets(action: Action, query: PageQuery) -> Page[MarketSummary]:
    later = select(MarketHead.id).where(MarketHead.id > (after[1] if (after := query.after) else ""))
    ids = action.session.scalars(later.order_by(MarketHead.id).limit(query.limit + 1)).all()
    markets = (read_market(action.session, market_id) for market_id in ids)
    return paginate((((DAWN, market.id, 0), _summary(market, action.now)) for market in markets), query)


def _summary(market: OpenMarket, now: datetime) -> MarketSummary:
    first = first_open_period(market, now)
    gate = gate_of(market.rules, first) if first and market.definition.scheduled else None
    own = {"id": market.id, "version": market.head.version, "first_open_period": first, "next_gate": gate}
    return MarketSummary.model_validate(own | _settings(market.definition))


def _settings(definition: MarketDefinition) -> dict[str, Any]:
    return {name: getattr(definition, name) for name in MarketSettings.model_fields}
