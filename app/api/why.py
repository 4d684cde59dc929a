"""Routes that explain what was published."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.api.dependencies import MEMBERS, Inquired, MarketId
from hourahead.app.market.queries import why
from hourahead.app.market.queries.causes import PriceCauses, ReserveCauses
from hourahead.app.market.queries.why import PriceQuestion, ReserveQuestion

routes = APIRouter(prefix="/markets/{market_id}/why", tags=["outputs"], dependencies=MEMBERS)


@routes.get("/price", response_model=PriceCauses)
def why_price(market_id: MarketId, inquiry: Inquired, query: Annotated[PriceQuestion, Query()]) -> Response:
    """A price's parts, and the lines, scenarios and contingencies behind it."""
    return inquiry.answer(lambda action: why.why_price(action, market_id, query))


@routes.get("/reserve", response_model=ReserveCauses)
def why_reserve(
    market_id: MarketId, inquiry: Inquired, query: Annotated[ReserveQuestion, Query()]
) -> Response:
    """A resource's reserve awards, and the states that need them."""
    return inquiry.answer(lambda action: why.why_reserve(action, market_id, query))
