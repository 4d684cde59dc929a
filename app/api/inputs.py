"""Routes for what is put into a market."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.actions import Action
from hourahead.app.api import examples
from hourahead.app.api.dependencies import MEMBERS, OPERATORS, Inquired, MarketId, Submitted
from hourahead.app.api.openapi import body
from hourahead.app.api.problems import documented
from hourahead.app.api.tabular import CSV_TOO, respond
from hourahead.app.api.uploads import FORECAST_CSV, OFFERS_CSV, TakenForecast, TakenOffers, Uploaded, or_csv
from hourahead.app.market.inputs import forecasts, offers, orders, outages, telemetry
from hourahead.app.market.inputs.markets import Accepted
from hourahead.app.market.inputs.offers import OfferQuery, Offers, OfferWithdrawal, WithdrawnOffers
from hourahead.app.market.inputs.orders import AcceptedOrder, OperatorOrder, OrderWithdrawal, WithdrawnOrder
from hourahead.app.market.inputs.outages import AcceptedOutage
from hourahead.app.market.queries import posted as read_back
from hourahead.app.market.queries.posted import ForecastQuery, ForecastRow
from hourahead.app.market.views.pages import Page, ResourceQuery, SpanQuery
from hourahead.app.market.views.rows import OrderRow, TelemetryRow
from hourahead.solver.market_rules.records import Telemetry
from hourahead.solver.schema import Forecast, Offer, Outage

routes = APIRouter(prefix="/markets", tags=["inputs"])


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
    "/{market_id}/offers/withdrawals",
    dependencies=MEMBERS,
    status_code=201,
    response_model=WithdrawnOffers,
    responses=documented(409),
    openapi_extra=body(OfferWithdrawal, examples.OFFER_WITHDRAWAL),
)
def withdraw_offers(market_id: MarketId, submission: Submitted) -> Response:
    """Leave a resource without an offer in periods whose gates are open. No older offer comes back."""
    asked = submission.parse(OfferWithdrawal)
    return submission.commit(lambda action: (201, offers.withdraw_offers(action, market_id, asked)))


@routes.post(
    "/{market_id}/forecasts",
    dependencies=OPERATORS,
    status_code=201,
    response_model=TakenForecast,
    responses=documented(409),
    openapi_extra=or_csv(body(Forecast, examples.FORECAST), FORECAST_CSV),
)
def post_forecast(market_id: MarketId, submission: Submitted, upload: Uploaded) -> Response:
    """Each period takes the newest forecast that covers it. One in intervals is for the dispatch alone."""
    if upload:
        return upload.post_forecast(market_id, submission)
    forecast = submission.parse(Forecast)
    return submission.commit(lambda action: (201, forecasts.post_forecast(action, market_id, forecast)))


@routes.get("/{market_id}/forecasts", response_model=Page[ForecastRow])
def list_forecasts(
    market_id: MarketId, inquiry: Inquired, query: Annotated[ForecastQuery, Query()]
) -> Response:
    """Those that overlap the span, in the order of posting."""
    return inquiry.answer(lambda action: read_back.list_forecasts(action, market_id, query))


@routes.post(
    "/{market_id}/telemetry",
    dependencies=OPERATORS,
    status_code=201,
    response_model=Accepted,
    responses=documented(409),
    openapi_extra=body(Telemetry, examples.TELEMETRY),
)
def post_telemetry(market_id: MarketId, submission: Submitted) -> Response:
    """Each value stands until a later one replaces it."""
    measured = submission.parse(Telemetry)
    return submission.commit(lambda action: (201, telemetry.post_telemetry(action, market_id, measured)))


@routes.get("/{market_id}/telemetry", response_model=Page[TelemetryRow], responses=CSV_TOO)
def list_telemetry(
    market_id: MarketId, inquiry: Inquired, query: Annotated[ResourceQuery, Query()]
) -> Response:
    """By time and resource. Of two values that were posted for one time, the later stands."""
    return respond(inquiry, read_back.list_telemetry, market_id, query, TelemetryRow)


@routes.post(
    "/{market_id}/outages",
    dependencies=OPERATORS,
    status_code=201,
    response_model=AcceptedOutage,
    responses={200: {"model": AcceptedOutage, "description": "Replaced."}, **documented(409)},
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
    responses={200: {"model": AcceptedOrder, "description": "Replaced."}, **documented(409)},
    openapi_extra=body(OperatorOrder, examples.UNIT_ORDER),
)
def post_order(market_id: MarketId, submission: Submitted) -> Response:
    """Order a generator on or off for a span. Posting an `id` again replaces it. It changes no past row."""
    order = submission.parse(OperatorOrder)

    def post(action: Action) -> tuple[int, AcceptedOrder]:
        is_new, accepted = orders.post_order(action, market_id, order)
        return 201 if is_new else 200, accepted

    return submission.commit(post)


@routes.post(
    "/{market_id}/orders/withdrawals",
    dependencies=OPERATORS,
    status_code=201,
    response_model=WithdrawnOrder,
    responses=documented(409),
    openapi_extra=body(OrderWithdrawal, examples.ORDER_WITHDRAWAL),
)
def withdraw_order(market_id: MarketId, submission: Submitted) -> Response:
    """Take an order back. One that has bound an interval already ends now, and keeps its past."""
    asked = submission.parse(OrderWithdrawal)
    return submission.commit(lambda action: (201, orders.withdraw_order(action, market_id, asked)))


@routes.get("/{market_id}/orders", response_model=Page[OrderRow], responses=CSV_TOO)
def list_orders(market_id: MarketId, inquiry: Inquired, query: Annotated[ResourceQuery, Query()]) -> Response:
    """The operator's orders, and the starts that dispatches have ordered."""
    return respond(inquiry, orders.list_orders, market_id, query, OrderRow)
