"""What a use case is given, and the audit trail that its changes leave."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import to_jsonable_python
from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app.db.tables import AuditEvent
from hourahead.app.keys import Caller
from hourahead.app.limits import Limits
from hourahead.app.market.views.pages import Page, SpanQuery, numbered_page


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


def audit_trail(action: Action, query: SpanQuery) -> Page[AuditRow]:
    action.caller.require("operator")
    return numbered_page(
        action.session,
        select(AuditEvent),
        query,
        (AuditEvent.at, AuditEvent.number),
        lambda event: AuditRow.model_validate(event, from_attributes=True),
    )
