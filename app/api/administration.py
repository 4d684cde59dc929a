"""Routes for whoever runs the service."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from app.actions import AuditRow, audit_trail
from app.api.dependencies import Inquired, Served
from app.api.problems import documented
from app.db.schema import require_current
from app.market.pages import Page, SpanQuery

open_routes = APIRouter(tags=["administration"])
routes = APIRouter(tags=["administration"])


class Health(BaseModel):
    status: Literal["ok"]


@open_routes.get("/healthz")
async def is_alive() -> Health:
    """The process answers."""
    return Health(status="ok")


@open_routes.get("/readyz", responses=documented(503))
def is_ready(service: Served) -> Health:
    """The database answers and has this release's tables. Submissions are accepted without the broker."""
    require_current(service.database)
    return Health(status="ok")


@routes.get("/audit", response_model=Page[AuditRow])
def list_audit(inquiry: Inquired, query: Annotated[SpanQuery, Query()]) -> Response:
    """Who changed what, and when."""
    return inquiry.answer(lambda action: audit_trail(action, query))
