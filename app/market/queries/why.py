"""Why a published price is what it is, and why a resource holds its reserves."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from pydantic import Field

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.db.tables import MarketStage
from hourahead.app.errors import ForbiddenError, NotFoundError
from hourahead.app.market.queries.causes import (
    LineCause,
    PriceCauses,
    ReserveCauses,
    StateCause,
    StateOutput,
    price_causes,
    reserve_causes,
)
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.history import publication_at, publication_before
from hourahead.app.market.stored.plan import Plan
from hourahead.app.market.stored.plan_cache import hidden_contingencies, plan_behind
from hourahead.app.market.views.pages import QueryTime
from hourahead.solver.schema.base import Document, Id, unknown


class _Question(Document):
    start: QueryTime | None = Field(default=None, description="Of the period or interval. Default: the last.")


class PriceQuestion(_Question):
    location: Id
    stage: MarketStage = "hour_ahead"


class ReserveQuestion(_Question):
    resource: Id


def why_price(action: Action, market_id: str, asked: PriceQuestion) -> PriceCauses:
    plan, t = _published(action, market_id, asked.stage, asked.start)
    if asked.location not in plan.bus_index:
        raise NotFoundError(unknown("bus", asked.location, plan.bus_index))
    if np.isnan(plan.prices["lmp"][t]).any():
        raise NotFoundError(f"{plan.starts[t].isoformat()} was published without prices")
    causes = price_causes(plan, t, asked.location)
    _hide(action, plan, [*causes.lines, *(causes.states or ())])
    return causes


def why_reserve(action: Action, market_id: str, asked: ReserveQuestion) -> ReserveCauses:
    """A resource belongs to whoever owned it when the period was published."""
    plan, t = _published(action, market_id, "hour_ahead", asked.start)
    own = [resource.id for resource in plan.resources if action.caller.may_see(resource.owner)]
    if asked.resource not in plan.resource_index:
        raise NotFoundError(unknown("resource", asked.resource, own))
    if asked.resource not in own:
        raise ForbiddenError(f"the key does not act for the owner of {asked.resource!r}")
    causes = reserve_causes(plan, t, asked.resource)
    _hide(action, plan, [*(causes.states or ()), *causes.up.needed_by, *causes.down.needed_by])
    return causes


def _published(
    action: Action, market_id: str, stage: MarketStage, start: datetime | None
) -> tuple[Plan, int]:
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    found = publication_at(market, stage, start) if start else publication_before(market, stage, NEVER)
    if found is None:
        what = "period" if stage == "hour_ahead" else "interval"
        raise NotFoundError(
            f"no {what} is published " + (f"that starts at {start.isoformat()}" if start else "yet")
        )
    if (plan := plan_behind(action.session, found)) is None:
        raise NotFoundError(f"the plan behind {found.start.isoformat()} is no longer kept")
    return plan, plan.starts.index(found.start)


def _hide(action: Action, plan: Plan, rows: Iterable[LineCause | StateCause | StateOutput]) -> None:
    hidden = hidden_contingencies(plan, action.caller)
    for row in rows:
        row.contingency = row.contingency and hidden.get(row.contingency, row.contingency)
