"""Routes for whoever runs the service."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from hourahead.app.actions import AuditQuery, AuditRow, audit_trail
from hourahead.app.api.dependencies import Inquired, Served
from hourahead.app.api.problems import documented
from hourahead.app.db.schema import require_current
from hourahead.app.market.views.pages import Page
from hourahead.app.metrics import metrics_text

root_routes = APIRouter(tags=["administration"])
routes = APIRouter(tags=["administration"])


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    broker: Literal["up", "down"] = Field(description="While it is down, jobs are accepted and wait.")


@root_routes.get("/healthz")
async def is_alive() -> Health:
    """The process answers."""
    return Health(status="ok")


@root_routes.get("/readyz", responses=documented(503))
def is_ready(service: Served) -> Readiness:
    """The database answers, has this release's tables, takes writes, and agrees on the time."""
    require_current(service.database)
    service.database.require_writable()
    service.check_clock()
    return Readiness(status="ok", broker="up" if service.broker.is_up() else "down")


@root_routes.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403, 429, 503))
def get_metrics(inquiry: Inquired) -> Response:
    """For Prometheus, with an operator's key."""
    text = inquiry.read(lambda action: metrics_text(action, inquiry.service.clock))
    return Response(text, media_type="text/plain; version=0.0.4")


@routes.get("/audit", response_model=Page[AuditRow])
def list_audit(inquiry: Inquired, query: Annotated[AuditQuery, Query()]) -> Response:
    """Who changed what, and when."""
    return inquiry.answer(lambda action: audit_trail(action, query))
