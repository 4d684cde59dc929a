"""What a use case is given, and the audit trail that its changes leave."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import to_jsonable_python
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import AuditEvent
from hourahead.app.keys import Caller
from hourahead.app.limits import Limits
from hourahead.app.market.views.pages import Page, SpanQuery, numbered_page, paginate
from hourahead.solver.schema.base import Id


@dataclass(frozen=True)
class Action:
    """One caller in one transaction at one time. Every use case checks the caller's role itself."""

    session: Session
    caller: Caller
    now: datetime
    limits: Limits = field(default_factory=Limits)

    def audit(self, what: str, market_id: str | None, **detail: object) -> None:
        who, facts = self.caller.key_id, to_jsonable_python(detail)
        self.session.add(AuditEvent(at=self.now, key_id=who, action=what, market_id=market_id, detail=facts))


class AuditRow(BaseModel):
    at: datetime
    key_id: str | None = Field(
        description="As `hourahead keys list` has it; null for a command or the clock."
    )
    action: str
    market_id: str | None
    detail: dict[str, Any]


class AuditQuery(SpanQuery):
    market_id: Id | None = None
    action: Id | None = None


def latest_events(action: Action, query: AuditQuery, without: Sequence[str] = ()) -> Page[AuditRow]:
    """Newest first, as a person reads them, and `without` some kinds. Each `next` leads further back."""
    statement = _events(action, query).where(
        AuditEvent.at >= (query.start or DAWN),
        AuditEvent.at < (query.end or NEVER),
        AuditEvent.action.not_in(without),
    )
    if after := query.after:
        statement = statement.where(
            AuditEvent.at <= after[0], (AuditEvent.at < after[0]) | (AuditEvent.number < after[2])
        )
    newest = statement.order_by(AuditEvent.at.desc(), AuditEvent.number.desc()).limit(query.limit + 1)
    rows = (((event.at, "", event.number), _row(event)) for event in action.session.scalars(newest).all())
    return paginate(rows, query.model_copy(update={"cursor": None}))


def audit_trail(action: Action, query: SpanQuery) -> Page[AuditRow]:
    order = AuditEvent.at, AuditEvent.number
    return numbered_page(action.session, _events(action, query), query, order, _row)


def _events(action: Action, query: SpanQuery) -> Select[AuditEvent]:
    action.caller.require("operator")
    return select(AuditEvent).filter_by(
        **query.model_dump(include={"market_id", "action"}, exclude_none=True)
    )


def _row(event: AuditEvent) -> AuditRow:
    return AuditRow.model_validate(event, from_attributes=True)
