"""API keys and their roles. Only a key's hash is stored."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app.db.tables import ApiKey, AuditEvent, Role
from hourahead.app.errors import ForbiddenError, UnauthorizedError
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema.base import Document, Id

NEEDS_OWNER = "a participant's key needs the owner that it acts for"


@dataclass(frozen=True)
class Caller:
    """Who is asking. `owner` is set for a participant alone, and confines it to what it owns."""

    key_id: str
    role: Role
    owner: str | None

    def require(self, *roles: Role) -> None:
        if self.role not in roles:
            raise ForbiddenError(f"this needs the role {' or '.join(roles)}, but the key's is {self.role}")

    def may_see(self, owner: str | None) -> bool:
        return self.role == "operator" or (self.role == "participant" and owner == self.owner)


class _Holder(Document):
    owner: Id | None


def create_key(session: Session, role: Role, owner: str | None, now: datetime, by: str | None = None) -> str:
    """Store a new key and return it. It cannot be shown again."""
    if role == "participant" and owner is None:
        raise InputError([Problem("--owner", NEEDS_OWNER)])
    try:
        _Holder.parse({"owner": owner})
    except InputError as error:
        raise InputError([Problem("--owner", error.problems[0].detail)]) from None
    key_id = secrets.token_hex(6)
    key = f"ha_{key_id}_{secrets.token_hex(24)}"
    session.add(ApiKey(id=key_id, digest=_digest(key), role=role, owner=owner, created_at=now))
    session.add(
        AuditEvent(
            at=now, key_id=by, action="create_key", detail={"id": key_id, "role": role, "owner": owner}
        )
    )
    return key


def list_keys(session: Session) -> list[ApiKey]:
    return list(session.scalars(select(ApiKey).order_by(ApiKey.created_at, ApiKey.id)))


def revoke_key(session: Session, id_or_key: str, now: datetime, by: str | None = None) -> ApiKey:
    named = (key for key in list_keys(session) if id_or_key == key.id or _digest(id_or_key) == key.digest)
    key = next(named, None)
    if key is None:
        raise InputError([Problem("", "no such key: `hourahead keys list` shows their ids")])
    if key.revoked_at is None:
        key.revoked_at = now
        session.add(AuditEvent(at=now, key_id=by, action="revoke_key", detail={"id": key.id}))
    return key


def identify(session: Session, key: str) -> Caller:
    found = session.scalar(select(ApiKey).where(ApiKey.digest == _digest(key), ApiKey.revoked_at.is_(None)))
    if found is None:
        raise UnauthorizedError("the key is unknown or was revoked")
    return Caller(found.id, found.role, found.owner if found.role == "participant" else None)


def _digest(key: str) -> str:
    """A key holds 192 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
