"""The audit trail from its newest end, as an operator reads it."""

from datetime import datetime

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.tables import AuditEvent


def latest_events(
    action: Action,
    count: int,
    *,
    market_id: str | None,
    what: str | None,
    key_id: str | None,
    span: tuple[datetime, datetime] | None,
    before: int | None,
) -> list[AuditEvent]:
    """Changes to keys belong to no market, and so come with each. `before` is an event's number."""
    action.caller.require("operator")
    asked = select(AuditEvent).order_by(AuditEvent.number.desc()).limit(count)
    if market_id is not None:
        asked = asked.where((AuditEvent.market_id == market_id) | AuditEvent.market_id.is_(None))
    if what is not None:
        asked = asked.where(AuditEvent.action == what)
    if key_id is not None:
        asked = asked.where(AuditEvent.key_id == key_id)
    if span is not None:
        asked = asked.where(AuditEvent.at >= span[0], AuditEvent.at < span[1])
    if before is not None:
        asked = asked.where(AuditEvent.number < before)
    return list(action.session.scalars(asked))


def audit_actions(action: Action) -> list[str]:
    action.caller.require("operator")
    return sorted(action.session.scalars(select(AuditEvent.action).distinct()))
