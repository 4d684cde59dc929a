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

from hourahead.app.console import offer_form
from hourahead.app.console.now import now_page
from hourahead.app.console.participant import participant_page
from hourahead.app.console.plan import plan_page
from hourahead.app.console.prices import prices_page
from hourahead.app.console.scenes import Choices, Scene
from hourahead.app.console.statement import statement_page
from hourahead.app.console.visits import ROOT, Visit
from hourahead.app.console.why import why_page
from hourahead.app.errors import NotFoundError
from hourahead.app.market.stored.definition import read_market
from hourahead.app.report.panels import Panel
from hourahead.app.report.rendering import asset, environment

PAGES = {
    "now": now_page,
    "plan": plan_page,
    "prices": prices_page,
    "why": why_page,
    "participant": participant_page,
    "statement": statement_page,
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
    }
    page = _templates.get_template(f"{name}.html").render(given | context)
    return HTMLResponse(page.encode(errors="backslashreplace"), status, _HEADERS)


def market_page(visit: Visit, market_id: str, name: str, status: int = 200, **form: Any) -> Response:
    """`form` is what was sent and refused. With `csv` in the query, the answer is that panel's table."""
    if name not in PAGES:
        raise NotFoundError("there is no such page")
    query: Mapping[str, str] = visit.request.query_params
    choices = Choices.of(query)
    with visit.reading() as action:
        scene = Scene(action, read_market(action.session, market_id), choices)
        view = PAGES[name](scene)
        if wanted := query.get("csv"):
            table = next((panel.table for panel in view.panels if panel.id == wanted), None)
            if table is None:
                raise NotFoundError("the page has no such table")
            saved = {"Content-Disposition": f'attachment; filename="{market_id}-{name}-{wanted}.csv"'}
            return Response(table.to_csv(scene.zone), 200, _HEADERS | saved, "text/csv")

        def download(panel: Panel) -> str:
            return f"{scene.address(name)}?{urlencode({**query, 'csv': panel.id})}"

        context = {"scene": scene, "zone": scene.zone, "panels": view.panels, "download": download}
        context |= {"offer_form": offer_form, "errors": {}, "sent": {}, "upload": None}
        return html(visit.request, name, status, **{**context, **view.context, **form})
