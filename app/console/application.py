"""The console, put together: signing in, the pages, and errors as pages."""

import logging
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, FastAPI, Form, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from hourahead.app.api.dependencies import MarketId, Served
from hourahead.app.console import administration, forms
from hourahead.app.console.rendering import html, market_page, prepare, static_file
from hourahead.app.console.visits import (
    COOKIE,
    ROOT,
    SESSION_S,
    Posted,
    Visited,
    own_address,
    refuse_other_sites,
)
from hourahead.app.db.database import OUT_OF_REACH
from hourahead.app.errors import RefusalError, UnauthorizedError
from hourahead.app.keys import identify
from hourahead.app.market.inputs import markets
from hourahead.app.market.views.pages import MOST_ROWS, PageQuery
from hourahead.solver.errors import InputError

routes = APIRouter()
log = logging.getLogger(__name__)


def add_console(api: FastAPI) -> None:
    """An application of its own, so that its routes and errors stay out of the API's."""
    console = FastAPI(openapi_url=None, dependencies=[Depends(refuse_other_sites)])
    console.state = api.state
    console.include_router(routes)
    console.include_router(forms.routes)
    console.include_router(administration.routes)
    foreseen = (RefusalError, InputError, RequestValidationError, HTTPException, ClientDisconnect)
    for kind in (*foreseen, *OUT_OF_REACH, Exception):
        console.add_exception_handler(kind, _error_page)
    prepare()
    api.mount(ROOT, console)
    api.add_route("/", lambda _: RedirectResponse(f"{ROOT}/"), include_in_schema=False)


@routes.get("/static/{name}")
def static(request: Request, name: str) -> Response:
    return static_file(request, name)


@routes.get("/sign-in")
def sign_in_page(request: Request, then: str = "") -> Response:
    return html(request, "sign-in", then=then, error=None)


@routes.post("/sign-in")
def sign_in(
    request: Request, service: Served, key: Annotated[str, Form()] = "", then: Annotated[str, Form()] = ""
) -> Response:
    try:
        with service.database.read() as session:
            identify(session, key.strip())
    except UnauthorizedError as error:
        return html(request, "sign-in", 401, then=then, error=error.detail)
    response = RedirectResponse(own_address(then), 303)
    is_secure = request.url.scheme == "https" or request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(
        COOKIE, key.strip(), SESSION_S, path=ROOT, secure=is_secure, httponly=True, samesite="lax"
    )
    return response


@routes.post("/sign-out")
def sign_out(_: Posted) -> Response:
    response = RedirectResponse(f"{ROOT}/sign-in", 303)
    response.delete_cookie(COOKIE, ROOT)
    return response


@routes.get("/")
def home(visit: Visited) -> Response:
    """Straight to the market, if there is only one."""
    with visit.reading() as action:
        found = markets.list_markets(action, PageQuery(limit=2)).items
    return RedirectResponse(f"{ROOT}/markets" + (f"/{found[0].id}/now" if len(found) == 1 else ""), 303)


@routes.get("/markets")
def list_markets(visit: Visited) -> Response:
    with visit.reading() as action:
        found = markets.list_markets(action, PageQuery(limit=MOST_ROWS)).items
        archived = markets.list_markets(action, markets.MarketQuery(limit=MOST_ROWS, archived=True)).items
    return html(visit.request, "markets", markets=found, archived=archived)


@routes.get("/markets/{market_id}/{name}")
def page(market_id: MarketId, name: str, visit: Visited) -> Response:
    return market_page(visit, market_id, name)


def _error_page(request: Request, error: Exception) -> Response:
    if isinstance(error, UnauthorizedError):
        then = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        query = urlencode({"then": then}) if request.method == "GET" and then != f"{ROOT}/" else ""
        return RedirectResponse(f"{ROOT}/sign-in?{query}".removesuffix("?"), 303)
    status, detail = 500, "the service failed; its log has the cause"
    if isinstance(error, RefusalError):
        status, detail = error.status, error.detail
    elif isinstance(error, InputError):
        status, detail = 422, f"the address is wrong: {str(error).lstrip('/')}"
    elif isinstance(error, HTTPException) and error.status_code != 404:
        status, detail = error.status_code, error.detail
    elif isinstance(error, HTTPException | RequestValidationError):
        status, detail = 404, "there is no such page"
    elif isinstance(error, ClientDisconnect):
        status, detail = 400, "the connection closed before the form ended"
    elif isinstance(error, OUT_OF_REACH):
        log.error("the database is out of reach: %s", getattr(error, "orig", error))
        status, detail = 503, "the database is out of reach or busy; reload this page in a moment"
    return html(request, "error", status, status=status, detail=detail[:1].upper() + detail[1:])
