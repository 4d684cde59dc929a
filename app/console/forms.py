"""The forms that change a market. A refusal shows the page again, with each error in its place."""

from collections.abc import Mapping

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import UploadFile

from hourahead.app.api.dependencies import MarketId
from hourahead.app.console import job_forms, offer_posts, operate, settings
from hourahead.app.console.postings import Handler, Posting, Refused, UnconfirmedError, refusal
from hourahead.app.console.rendering import market_page, question_page
from hourahead.app.console.scenes import Choices, Scene
from hourahead.app.console.visits import Posted, Visited, field
from hourahead.app.errors import ConflictError, ForbiddenError, NotFoundError
from hourahead.app.market.stored.definition import read_market
from hourahead.solver.errors import InputError

# By page, and then by the form's field `do`. The first is for a form without one.
HANDLERS: Mapping[str, Mapping[str, Handler]] = {
    "now": {"job": job_forms.order_job, "cancel": job_forms.cancel_job},
    "participant": {
        "offer": offer_posts.post_offer,
        "file": offer_posts.upload_offers,
        "withdraw": offer_posts.withdraw_offers,
    },
    "operate": {
        "outage": operate.post_outage,
        "end-outage": operate.end_outage,
        "order": operate.post_order,
        "end-order": operate.end_order,
        "forecast": operate.upload_forecast,
        "withdraw": job_forms.withdraw_clearings,
    },
    "settings": {
        "settings": settings.change_settings,
        "pause": settings.pause,
        "resume": settings.resume,
        "archive": settings.archive,
        "restore": settings.restore,
    },
}

routes = APIRouter()


@routes.post("/markets/{market_id}/{page}")
def post_form(market_id: MarketId, page: str, visit: Visited, form: Posted) -> Response:
    handlers, values = HANDLERS.get(page, {}), {name: field(form, name) for name in form}
    name = values.get("do") or next((own for own in handlers if own in form), next(iter(handlers), ""))
    if name not in handlers:
        raise NotFoundError("there is no such form")
    visit.caller.require("operator", *(("participant",) if page == "participant" else ()))
    with visit.reading() as action:
        scene = Scene(action, read_market(action.session, market_id), Choices.of(visit.request.query_params))
        back = scene.address(page, owner=scene.choices.owner, resource=scene.choices.resource)
    content = file.file.read() if isinstance(file := form.get("file"), UploadFile) else b""
    try:
        done = handlers[name](Posting(visit, scene, market_id, values, content))
    except UnconfirmedError as question:
        return question_page(visit, question, values, back)
    except (InputError, ConflictError, ForbiddenError) as error:
        refused = Refused.of(name, values, error)
        if name == "offer":
            refused = offer_posts.refused_offer(scene, values, error)
        return market_page(visit, market_id, page, refusal(error)[0], refused=refused)
    return RedirectResponse(back, 303) if done is None else market_page(visit, market_id, page, done=done)
