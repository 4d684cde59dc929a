"""Routes for keys."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from hourahead.app.actions import Action
from hourahead.app.api import examples
from hourahead.app.api.dependencies import OPERATORS, Inquired, Submitted
from hourahead.app.api.openapi import body
from hourahead.app.api.problems import documented
from hourahead.app.market.inputs import keys
from hourahead.app.market.inputs.keys import KeyOrder, KeyRow, NewKey
from hourahead.app.market.views.pages import Page, PageQuery

routes = APIRouter(prefix="/keys", tags=["administration"], dependencies=OPERATORS)

KeyId = Annotated[str, Path(pattern=r"^[0-9a-f]{12}$", description="Its id, and never the key itself.")]


@routes.get("", response_model=Page[KeyRow])
def list_keys(inquiry: Inquired, query: Annotated[PageQuery, Query()]) -> Response:
    return inquiry.answer(lambda action: keys.list_keys(action, query))


@routes.post("", status_code=201, response_model=NewKey, openapi_extra=body(KeyOrder, examples.KEY))
def create_key(submission: Submitted) -> Response:
    """The key is shown in this answer alone."""
    order, made = submission.parse(KeyOrder), list[NewKey]()

    def create(action: Action) -> tuple[int, NewKey]:
        made.append(keys.create_key(action, order))
        return 201, made[-1].model_copy(update={"key": None})  # this answer is stored, for a repeat

    stored = submission.commit(create)
    return Response(made[-1].model_dump_json(), 201, media_type="application/json") if made else stored


@routes.post("/{key_id}/revoke", response_model=KeyRow, responses=documented(409))
def revoke_key(key_id: KeyId, submission: Submitted) -> Response:
    """Refuse a key from now on. A key cannot revoke itself."""
    return submission.commit(lambda action: (200, keys.revoke_key(action, key_id)))
