"""Routes that make scenarios. They store nothing: the answer is a forecast, ready to be posted."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from hourahead.app.api.bodies import as_document, read_json
from hourahead.app.api.dependencies import OPERATORS, Inquired, MarketId
from hourahead.app.api.examples import START
from hourahead.app.api.openapi import body
from hourahead.app.market.stored.definition import read_market
from hourahead.solver.scenarios.request import ScenarioRequest, make_scenarios
from hourahead.solver.schema import Forecast, System

EXAMPLE = {
    "start": START,
    "ensemble": [
        {"wind": wind, "city": [150, 170]}
        for wind in ([8, 5], [12, 15], [14, 40], [46, 44], [50, 58], [54, 66])
    ],
    "options": {"scenarios": 2},
}

routes = APIRouter(tags=["inputs"], dependencies=OPERATORS)


@routes.post("/scenarios", response_model=Forecast, openapi_extra=body(ScenarioRequest, EXAMPLE))
async def post_scenarios(request: Request) -> Response:
    """Scenarios and their transitions, from an ensemble or from a point forecast and its past errors."""
    return await run_in_threadpool(_answer, await request.body(), None, {})


@routes.post(
    "/markets/{market_id}/scenarios", response_model=Forecast, openapi_extra=body(ScenarioRequest, EXAMPLE)
)
async def post_market_scenarios(market_id: MarketId, inquiry: Inquired, request: Request) -> Response:
    """The same, with the market's capacities, loads and period length."""
    rules = await run_in_threadpool(inquiry.read, lambda action: read_market(action.session, market_id).rules)
    defaults = {"period_minutes": rules.period_minutes}
    return await run_in_threadpool(_answer, await request.body(), rules.system, defaults)


def _answer(content: bytes, system: System | None, defaults: dict[str, float]) -> Response:
    data = read_json(content)
    asked = as_document(ScenarioRequest, defaults | data if isinstance(data, dict) else data)
    forecast = make_scenarios(asked, system)
    return Response(forecast.model_dump_json(exclude_unset=True), media_type="application/json")
