"""What the audit trail can be searched by."""

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.tables import AuditEvent


def audit_actions(action: Action) -> list[str]:
    action.caller.require("operator")
    return sorted(action.session.scalars(select(AuditEvent.action).distinct()))
