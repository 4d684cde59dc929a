"""An operator's handling of keys."""

from collections.abc import Iterator
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from hourahead.app import keys
from hourahead.app.actions import Action
from hourahead.app.db.tables import ApiKey, MarketHead, Role
from hourahead.app.errors import ConflictError, NotFoundError
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.views.pages import Page, PageQuery, paginate
from hourahead.solver.schema.base import Document, Fault, Id, unknown


class KeyOrder(Document):
    role: Role
    owner: Id | None = Field(default=None, description="Whom a participant acts for. Otherwise a label.")

    def faults(self) -> Iterator[Fault]:
        if self.role == "participant" and self.owner is None:
            yield ("owner",), keys.NEEDS_OWNER


class KeyRow(BaseModel):
    id: str
    role: Role
    owner: str | None
    created_at: datetime
    revoked_at: datetime | None


class NewKey(KeyRow):
    key: str | None = Field(description="Shown only once: null when an Idempotency-Key is repeated.")
    warnings: list[str]


def create_key(action: Action, order: KeyOrder) -> NewKey:
    action.caller.require("operator")
    key = keys.create_key(action.session, order.role, order.owner, action.now, by=action.caller.key_id)
    row = _row(action.session.get_one(ApiKey, keys.identify(action.session, key).key_id))
    return NewKey(**dict(row), key=key, warnings=owner_warnings(action.session, order.role, order.owner))


def owner_warnings(session: Session, role: Role, owner: str | None) -> list[str]:
    """The key is made all the same, since its owner's resources may be yet to come."""
    if role != "participant" or owner is None:
        return []
    owners: set[str] = set()
    for market_id in session.scalars(select(MarketHead.id)).all():
        owners |= {own.owner for own in read_market(session, market_id).rules.system.resources if own.owner}
        if owner in owners:
            return []
    return [f"The key acts for no resource in any market: {unknown('owner', owner, owners)}"]


def list_keys(action: Action, query: PageQuery) -> Page[KeyRow]:
    action.caller.require("operator")
    return paginate(
        (((key.created_at, key.id, 0), _row(key)) for key in keys.list_keys(action.session)), query
    )


def revoke_key(action: Action, key_id: str) -> KeyRow:
    action.caller.require("operator")
    if action.session.get(ApiKey, key_id) is None:
        raise NotFoundError("no key has this id")
    if key_id == action.caller.key_id:
        raise ConflictError("a key cannot revoke itself, which could lock you out: use another operator's")
    return _row(keys.revoke_key(action.session, key_id, action.now, by=action.caller.key_id))


def _row(key: ApiKey) -> KeyRow:
    return KeyRow.model_validate(key, from_attributes=True)
