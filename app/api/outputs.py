"""Routes for what a market has published, as pages of JSON or as CSV."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.api.dependencies import Inquired, MarketId
from hourahead.app.api.tabular import CSV_TOO, respond
from hourahead.app.market.queries import listings, schedule, settlements
from hourahead.app.market.queries.listings import PriceQuery, VersionQuery
from hourahead.app.market.queries.settlements import StatementQuery
from hourahead.app.market.views.pages import Page, ResourceQuery, RowQuery
from hourahead.app.market.views.rows import (
    ContractRow,
    DispatchRow,
    MissedRow,
    PriceRow,
    ScheduleRow,
    SettlementRow,
    StatementRow,
)

routes = APIRouter(prefix="/markets/{market_id}", tags=["outputs"], responses=CSV_TOO)


@routes.get("/contracts", response_model=Page[ContractRow])
def list_contracts(
    market_id: MarketId, inquiry: Inquired, query: Annotated[VersionQuery, Query()]
) -> Response:
    return respond(inquiry, listings.contracts, market_id, query, ContractRow)


@routes.get("/prices", response_model=Page[PriceRow])
def list_prices(market_id: MarketId, inquiry: Inquired, query: Annotated[PriceQuery, Query()]) -> Response:
    """In $/MWh, by bus, hub or zone. `lmp` is the sum of `energy`, `congestion` and `loss`."""
    return respond(inquiry, listings.prices, market_id, query, PriceRow)


@routes.get("/dispatch", response_model=Page[DispatchRow])
def list_dispatch(
    market_id: MarketId, inquiry: Inquired, query: Annotated[VersionQuery, Query()]
) -> Response:
    return respond(inquiry, listings.dispatch, market_id, query, DispatchRow)


@routes.get("/schedule", response_model=Page[ScheduleRow])
def list_schedule(
    market_id: MarketId, inquiry: Inquired, query: Annotated[ResourceQuery, Query()]
) -> Response:
    """The latest look-ahead."""
    return respond(inquiry, schedule.schedule, market_id, query, ScheduleRow)


@routes.get("/settlements", response_model=Page[SettlementRow])
def list_settlements(
    market_id: MarketId, inquiry: Inquired, query: Annotated[ResourceQuery, Query()]
) -> Response:
    """All lines of a market day sum to zero. Make-whole lines span the day."""
    return respond(inquiry, settlements.settlements, market_id, query, SettlementRow)


@routes.get("/statements", response_model=Page[StatementRow])
def list_statements(
    market_id: MarketId, inquiry: Inquired, query: Annotated[StatementQuery, Query()]
) -> Response:
    """The settlement's sums for each market day that the span touches."""
    return respond(inquiry, settlements.statements, market_id, query, StatementRow)


@routes.get("/missed", response_model=Page[MissedRow])
def list_missed(market_id: MarketId, inquiry: Inquired, query: Annotated[RowQuery, Query()]) -> Response:
    """The periods and intervals that passed with nothing published, as after downtime."""
    return respond(inquiry, listings.missed, market_id, query, MissedRow)
