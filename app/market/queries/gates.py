"""What a clearing would do to the gates, and whether one has closed them far ahead."""

from pydantic import Field

from hourahead.app.actions import Action
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.gates import closed_by_clearing, closed_far_ahead
from hourahead.app.market.views.gates import Gates
from hourahead.app.market.views.pages import QueryTime
from hourahead.solver.market_rules.calendar import grid_faults
from hourahead.solver.schema.base import Document, below, refuse


class GateQuery(Document):
    start: QueryTime = Field(description="The period that would be cleared.")


def gates_closing(action: Action, market_id: str, query: GateQuery) -> Gates:
    """Those that a clearing would close, with its own. More than one is usually a mistyped date."""
    action.caller.require("operator")
    market = read_market(action.session, market_id)
    refuse(below(grid_faults(query.start, market.rules.period, market.rules.timezone), "query"))
    return closed_by_clearing(market, query.start, action.now)


def gates_closed_ahead(action: Action, market_id: str) -> Gates | None:
    """None if all is well. Withdrawing from their `start` on reopens them."""
    return closed_far_ahead(read_market(action.session, market_id), action.now)
