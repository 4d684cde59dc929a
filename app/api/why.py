"""Routes that explain what was published."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api.dependencies import MEMBERS, Inquired, MarketId
from app.market import why
from app.market.causes import PriceCauses, ReserveCauses
from app.market.why import PriceQuestion, ReserveQuestion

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
