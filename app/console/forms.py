"""The forms that change something. A refusal shows the page again, with each error in its place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import UploadFile

from hourahead.app.actions import Action
from hourahead.app.api.dependencies import MarketId
from hourahead.app.console.offer_form import errors_by_field, read_offer
from hourahead.app.console.participant import as_owner, chosen_resource
from hourahead.app.console.rendering import market_page
from hourahead.app.console.scenes import Choices, Scene
from hourahead.app.console.visits import Posted, Visit, Visited, field
from hourahead.app.errors import ConflictError, ForbiddenError, NotFoundError, RefusalError
from hourahead.app.market.inputs import job_requests, offers
from hourahead.app.market.inputs.job_requests import Order
from hourahead.app.market.inputs.offers import AcceptedOffers, Offers
from hourahead.app.market.stored.definition import read_market
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.sheets.spelling import OPTION, Spelling
from hourahead.solver.formats.tables import read_offers_csv

SHOWN_PROBLEMS = 50
_SETTINGS = ("encoding", "decimal", "date_order", "repeated_hour")
_REFUSALS = (InputError, ConflictError, ForbiddenError)

routes = APIRouter(prefix="/markets/{market_id}")


@dataclass(frozen=True)
class Upload:
    """How an upload ended: with problems, or taken with notes."""

    accepted: int = 0
    notes: Sequence[str] = ()
    problems: Sequence[Problem] = ()


def _scene(visit: Visit, action: Action, market_id: str) -> Scene:
    return Scene(action, read_market(action.session, market_id), Choices.of(visit.request.query_params))


def _refusal(error: InputError | RefusalError) -> tuple[int, Sequence[Problem]]:
    if isinstance(error, InputError):
        return 422, error.problems
    return error.status, error.problems or [Problem("", error.detail)]


@routes.post("/now")
def order_job(market_id: MarketId, visit: Visited, form: Posted) -> Response:
    visit.caller.require("operator")
    sent = {name: field(form, name) for name in ("start", "reason", "stage")}
    try:
        with visit.writing() as action:
            scene = _scene(visit, action, market_id)
            if job_id := field(form, "cancel"):
                if not re.fullmatch(r"[\w.-]{1,64}", job_id):
                    raise NotFoundError("there is no such job")
                job_requests.cancel_job(action, job_id)
            else:
                start = scene.read_time(sent["start"], "/start")
                order = Order.parse({"start": start, "reason": sent["reason"].strip() or None})
                stage = Choices.of({"stage": sent["stage"]}).stage
                job_requests.request_job(action, market_id, stage, order)
    except _REFUSALS as error:
        status, problems = _refusal(error)
        errors = {"": "; ".join(problem.detail for problem in problems[:5])}
        return market_page(visit, market_id, "now", status, errors=errors, sent=sent)
    return RedirectResponse(scene.address("now"), 303)


@routes.post("/participant")
def post_offers(market_id: MarketId, visit: Visited, form: Posted) -> Response:
    values = {name: field(form, name) for name in form}
    with visit.reading() as action:
        scene = as_owner(_scene(visit, action, market_id))
        resource = chosen_resource(scene)
    if "file" in form:
        file = form["file"]
        return _post_file(visit, scene, file.file.read() if isinstance(file, UploadFile) else b"", values)
    if resource is None:
        raise ForbiddenError("the key's owner has no resources in this market")
    try:
        taken = _post(visit, market_id, read_offer(scene, resource, values))
    except _REFUSALS as error:
        status, problems = _refusal(error)
        errors = errors_by_field(resource, values, problems)
        return market_page(visit, market_id, "participant", status, errors=errors, values=values)
    if taken.warnings:
        return market_page(visit, market_id, "participant", upload=Upload(taken.accepted, taken.warnings))
    done = scene.address(
        "participant", owner=scene.choices.owner, resource=resource.id, accepted=taken.accepted
    )
    return RedirectResponse(done, 303)


def _post_file(visit: Visit, scene: Scene, content: bytes, values: dict[str, str]) -> Response:
    """Unlike the API, it reads a time with no offset in the market's zone, as the page says."""
    settings = {name: values[name].strip() for name in _SETTINGS if values.get(name, "").strip()}
    market_id, origins = visit.request.path_params["market_id"], Origins()
    try:
        spelling = Spelling.parse(settings | {"timezone": scene.zone.key})
        posted, notes, origins = read_offers_csv(content, spelling)
        taken = _post(visit, market_id, Offers(offers=posted))
    except _REFUSALS as error:
        status, problems = _refusal(error)
        placed = [
            Problem(own.pointer, OPTION.sub(lambda m: f"the setting “{m[1].replace('-', ' ')}”:", own.detail))
            for own in dict.fromkeys(map(origins.placed, problems))
        ]
        upload = Upload(problems=placed[:SHOWN_PROBLEMS])
        return market_page(visit, market_id, "participant", status, upload=upload, sent=settings)
    count, notes = taken.accepted, (*notes, *taken.warnings)
    if notes:
        return market_page(visit, market_id, "participant", upload=Upload(count, notes))
    return RedirectResponse(scene.address("participant", owner=scene.choices.owner, accepted=count), 303)


def _post(visit: Visit, market_id: str, posted: Offers) -> AcceptedOffers:
    with visit.writing() as action:
        return offers.post_offers(action, market_id, posted)
