"""Pages as HTML, their tables as CSV, and the files that they load."""

import gzip
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from hourahead.app.console.job import job_page
from hourahead.app.console.now import grid_page, now_page, status_page
from hourahead.app.console.operate import operate_page
from hourahead.app.console.participant import participant_page
from hourahead.app.console.plan import plan_page
from hourahead.app.console.postings import Refused, UnconfirmedError
from hourahead.app.console.price_history import history_page
from hourahead.app.console.prices import prices_page
from hourahead.app.console.scenes import Choices, Scene
from hourahead.app.console.settings import settings_page
from hourahead.app.console.statement import statement_page
from hourahead.app.console.visits import ROOT, Visit
from hourahead.app.console.why import why_page
from hourahead.app.errors import NotFoundError
from hourahead.app.market.stored.definition import read_market
from hourahead.app.report.panels import Calendar, Panel, Table
from hourahead.app.report.rendering import asset, environment

PAGES = {
    "now": now_page,
    "status": status_page,
    "grid": grid_page,
    "job": job_page,
    "history": history_page,
    "operate": operate_page,
    "settings": settings_page,
    "plan": plan_page,
    "prices": prices_page,
    "why": why_page,
    "participant": participant_page,
    "statement": statement_page,
}
_MEMBERS_TABS = ("now", "plan", "prices", "history", "why", "participant")
_TABS = {
    "reader": ("now", "prices", "history", "why"),
    "participant": _MEMBERS_TABS,
    "operator": (*_MEMBERS_TABS, "operate", "settings", "keys", "audit"),
}
_TYPES = {
    **dict.fromkeys(("plotly.js", "charts.js", "console.js"), "text/javascript"),
    **dict.fromkeys(("style.css", "console.css"), "text/css"),
}
# Plotly writes styles into the page. Scripts and connections are the server's own alone.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_templates = environment("hourahead.app.console")


class _File(NamedTuple):
    content: bytes
    packed: bytes
    version: str


@cache
def _file(name: str) -> _File:
    is_own = name.startswith("console.")
    content = files("hourahead.app.console").joinpath("static", name).read_bytes() if is_own else asset(name)
    return _File(content, gzip.compress(content, 1), hashlib.sha256(content).hexdigest()[:12])


def prepare() -> None:
    """Compile the templates and pack the files now, so that the first visitor does not wait for it."""
    for name in _templates.list_templates():
        _templates.get_template(name)
    for name in _TYPES:
        _file(name)


def static_file(request: Request, name: str) -> Response:
    """Its address holds its hash, so a browser may keep it for good."""
    if name not in _TYPES:
        raise NotFoundError("there is no such file")
    headers = {"Cache-Control": "public, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        return Response(_file(name).packed, 200, headers | {"Content-Encoding": "gzip"}, _TYPES[name])
    return Response(_file(name).content, 200, headers, _TYPES[name])


def _static(name: str) -> str:
    return f"{ROOT}/static/{name}?v={_file(name).version}"


def html(request: Request, name: str, status: int = 200, /, **context: Any) -> Response:
    given = {
        "root": ROOT,
        "static": _static,
        "visit": getattr(request.state, "visit", None),
        "market_id": request.path_params.get("market_id") if status != 404 else None,
        "page": name,
        "panels": (),
        "tabs": _TABS,
        "done": None,
        "refused": Refused(),
    }
    page = _templates.get_template(f"{name}.html").render(given | context)
    return HTMLResponse(page.encode(errors="backslashreplace"), status, _HEADERS)


def csv_file(table: Table, calendar: Calendar, name: str) -> Response:
    saved = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(table.to_csv(calendar), 200, _HEADERS | saved, "text/csv")


def question_page(
    visit: Visit, question: UnconfirmedError, sent: Mapping[str, str], back: str, **context: Any
) -> Response:
    """It sends the same form to the same address again, with the answer."""
    again = {**sent, "confirmed": question.answer}
    return html(visit.request, "question", question=question, again=again, back=back, **context)


def market_page(visit: Visit, market_id: str, name: str, status: int = 200, **form: Any) -> Response:
    """`form` says how a form ended. With `csv` in the query, the answer is that panel's table."""
    if name not in PAGES:
        raise NotFoundError("there is no such page")
    query = visit.request.query_params
    choices = Choices.of(query)
    with visit.reading() as action:
        scene = Scene(action, read_market(action.session, market_id), choices)
        view = PAGES[name](scene)
        if wanted := choices.csv:
            table = next((panel.table for panel in view.panels if panel.id == wanted), None)
            if table is None:
                raise NotFoundError("the page has no such table")
            return csv_file(table, scene.calendar, f"{market_id}-{name}-{wanted}")

        def download(panel: Panel) -> str:
            return f"{scene.address(name)}?{urlencode([*query.multi_items(), ('csv', panel.id)])}"

        context = {"scene": scene, "calendar": scene.calendar, "panels": view.panels, "download": download}
        return html(visit.request, name, status, **{**context, **view.context, **form})
