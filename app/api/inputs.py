"""Routes for markets and what is put into them."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.actions import Action
from hourahead.app.api import examples
from hourahead.app.api.dependencies import MEMBERS, OPERATORS, Inquired, MarketId, Submitted
from hourahead.app.api.openapi import body
from hourahead.app.api.problems import documented
from hourahead.app.api.tabular import CSV_TOO, respond
from hourahead.app.api.uploads import FORECAST_CSV, OFFERS_CSV, TakenForecast, TakenOffers, Uploaded, or_csv
from hourahead.app.market.inputs import forecasts, markets, offers, orders, outages, telemetry
from hourahead.app.market.inputs.markets import Accepted, MarketSummary, MarketView
from hourahead.app.market.inputs.offers import OfferQuery, Offers
from hourahead.app.market.inputs.orders import AcceptedOrder, OperatorOrder
from hourahead.app.market.inputs.outages import AcceptedOutage
from hourahead.app.market.stored.definition import MarketDefinition
from hourahead.app.market.views.pages import Page, PageQuery, ResourceQuery, SpanQuery
from hourahead.app.market.views.rows import OrderRow
from hourahead.solver.market_rules.records import Telemetry
from hourahead.solver.schema import Forecast, Offer, Outage

routes = APIRouter(prefix="/markets", tags=["inputs"])


@routes.get("", response_model=Page[MarketSummary])
def list_markets(inquiry: Inquired, query: Annotated[PageQuery, Query()]) -> Response:
    return inquiry.answer(lambda action: markets.list_markets(action, query))


@routes.put(
    "/{market_id}",
    dependencies=OPERATORS,
    response_model=MarketSummary,
    response_description="Replaced.",
    responses={201: {"model": MarketSummary, "description": "Created."}, **documented(409)},
    openapi_extra=body(MarketDefinition, examples.MARKET),
)
def put_market(market_id: MarketId, submission: Submitted) -> Response:
    """Create a market, or store a new version of it."""
    definition = submission.parse(MarketDefinition)

    def put(action: Action) -> tuple[int, MarketSummary]:
        is_new, summary = markets.put_market(action, market_id, definition)
        return 201 if is_new else 200, summary

    return submission.commit(put)


@routes.get("/{market_id}", response_model=MarketView)
def get_market(
    market_id: MarketId,
    inquiry: Inquired,
    version: Annotated[int | None, Query(ge=1, lt=2**31, description="Default: the latest.")] = None,
) -> Response:
    return inquiry.answer(lambda action: markets.get_market(action, market_id, version))


@routes.post(
    "/{market_id}/offers",
    dependencies=MEMBERS,
    status_code=201,
    response_model=TakenOffers,
    responses=documented(409),
    openapi_extra=or_csv(body(Offers, examples.OFFERS), OFFERS_CSV),
)
def post_offers(market_id: MarketId, submission: Submitted, upload: Uploaded) -> Response:
    """All or nothing. An offer without a `start` applies from the first period whose gate is open."""
    if upload:
        return upload.post_offers(market_id, submission)
    posted = submission.parse(Offers)
    return submission.commit(lambda action: (201, offers.post_offers(action, market_id, posted)))


@routes.get("/{market_id}/offers", response_model=Page[Offer])
def list_offers(market_id: MarketId, inquiry: Inquired, query: Annotated[OfferQuery, Query()]) -> Response:
    """In the order of posting. Of several for one resource and period, the last is in force."""
    return inquiry.answer(lambda action: offers.list_offers(action, market_id, query))


@routes.post(
    "/{market_id}/forecasts",
    dependencies=OPERATORS,
    status_code=201,
    response_model=TakenForecast,
    openapi_extra=or_csv(body(Forecast, examples.FORECAST), FORECAST_CSV),
)
def post_forecast(market_id: MarketId, submission: Submitted, upload: Uploaded) -> Response:
    """Each period takes the newest forecast that covers it. One in intervals is for the dispatch alone."""
    if upload:
        return upload.post_forecast(market_id, submission)
    forecast = submission.parse(Forecast)
    return submission.commit(lambda action: (201, forecasts.post_forecast(action, market_id, forecast)))


@routes.post(
    "/{market_id}/telemetry",
    dependencies=OPERATORS,
    status_code=201,
    response_model=Accepted,
    openapi_extra=body(Telemetry, examples.TELEMETRY),
)
def post_telemetry(market_id: MarketId, submission: Submitted) -> Response:
    """Each value stands until a later one replaces it."""
    measured = submission.parse(Telemetry)
    return submission.commit(lambda action: (201, telemetry.post_telemetry(action, market_id, measured)))


@routes.post(
    "/{market_id}/outages",
    dependencies=OPERATORS,
    status_code=201,
    response_model=AcceptedOutage,
    responses={200: {"model": AcceptedOutage, "description": "Replaced."}},
    openapi_extra=body(Outage, examples.OUTAGE),
)
def post_outage(market_id: MarketId, submission: Submitted) -> Response:
    """Posting an `id` again replaces it. On the clock, the running interval is dispatched again at once."""
    outage = submission.parse(Outage)

    def post(action: Action) -> tuple[int, AcceptedOutage]:
        is_new, accepted = outages.post_outage(action, market_id, outage)
        return 201 if is_new else 200, accepted

    return submission.commit(post)


@routes.get("/{market_id}/outages", response_model=Page[Outage])
def list_outages(market_id: MarketId, inquiry: Inquired, query: Annotated[SpanQuery, Query()]) -> Response:
    return inquiry.answer(lambda action: outages.list_outages(action, market_id, query))


@routes.post(
    "/{market_id}/orders",
    dependencies=OPERATORS,
    status_code=201,
    response_model=AcceptedOrder,
    responses={200: {"model": AcceptedOrder, "description": "Replaced."}},
    openapi_extra=body(OperatorOrder, examples.UNIT_ORDER),
)
def post_order(market_id: MarketId, submission: Submitted) -> Response:
    """Order a generator on or off for a span. Posting an `id` again replaces it. It changes no past row."""
    order = submission.parse(OperatorOrder)

    def post(action: Action) -> tuple[int, AcceptedOrder]:
        is_new, accepted = orders.post_order(action, market_id, order)
        return 201 if is_new else 200, accepted

    return submission.commit(post)


@routes.get("/{market_id}/orders", response_model=Page[OrderRow], responses=CSV_TOO)
def list_orders(market_id: MarketId, inquiry: Inquired, query: Annotated[ResourceQuery, Query()]) -> Response:
    """The operator's orders, and the starts that dispatches have ordered."""
    return respond(inquiry, orders.list_orders, market_id, query, OrderRow)
