"""Routes that define markets, show them and put them away."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.actions import Action
from hourahead.app.api import examples
from hourahead.app.api.bodies import as_document, read_json
from hourahead.app.api.dependencies import OPERATORS, Inquired, MarketId, Submitted
from hourahead.app.api.openapi import MarketPatch, body
from hourahead.app.api.problems import documented
from hourahead.app.market.inputs import archive, markets
from hourahead.app.market.inputs.markets import MarketQuery, MarketSummary, MarketView
from hourahead.app.market.stored.definition import MarketDefinition
from hourahead.app.market.views.pages import Page

routes = APIRouter(prefix="/markets", tags=["inputs"])

_ONLY_SHOWN = ("archived_at", "closed_ahead")
"""A program that puts back what it got takes out the fields that it knows of, and these came later."""


@routes.get("", response_model=Page[MarketSummary])
def list_markets(inquiry: Inquired, query: Annotated[MarketQuery, Query()]) -> Response:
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
    """Create a market, or replace all of it: a setting that is left out goes back to its default."""
    data = read_json(submission.content)
    if isinstance(data, dict):
        data = {name: value for name, value in data.items() if name not in _ONLY_SHOWN}
    definition = as_document(MarketDefinition, data)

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


@routes.patch(
    "/{market_id}",
    dependencies=OPERATORS,
    response_model=MarketSummary,
    responses=documented(409),
    openapi_extra=body(MarketPatch, examples.PATCH),
)
def patch_market(market_id: MarketId, submission: Submitted) -> Response:
    """Change only the fields that are named, as JSON Merge Patch does. `scheduled: false` pauses it."""
    patch = read_json(submission.content)
    return submission.commit(lambda action: (200, markets.patch_market(action, market_id, patch)))


@routes.post("/{market_id}/archive", dependencies=OPERATORS, response_model=MarketSummary)
def archive_market(market_id: MarketId, submission: Submitted) -> Response:
    """Take it off the clock and the list of markets. It refuses inputs, and can still be read."""
    return submission.commit(lambda action: (200, archive.archive_market(action, market_id)))


@routes.post("/{market_id}/restore", dependencies=OPERATORS, response_model=MarketSummary)
def restore_market(market_id: MarketId, submission: Submitted) -> Response:
    """Bring an archived market back."""
    return submission.commit(lambda action: (200, archive.restore_market(action, market_id)))
