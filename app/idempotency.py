"""Idempotency keys: a request that is sent twice acts once. Each API key has its own."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete
from sqlalchemy.orm import Session

from hourahead.app.db.database import insert_into
from hourahead.app.db.tables import Receipt
from hourahead.solver.errors import InputError, Problem

KEPT = timedelta(days=1)


@dataclass(frozen=True)
class Request:
    key_id: str
    idempotency_key: str
    fingerprint: str


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes


def once(session: Session, request: Request, act: Callable[[], Answer], now: datetime) -> Answer:
    """The receipt comes first in the same transaction, so a twin waits for it and a refusal frees it."""
    blank = insert_into(session, Receipt).values(**asdict(request), status=0, body=b"", created_at=now)
    is_new = session.scalar(blank.on_conflict_do_nothing().returning(Receipt.key_id)) is not None
    receipt = session.get_one(Receipt, (request.key_id, request.idempotency_key))
    if is_new:
        answer = act()
        receipt.status, receipt.body = answer.status, answer.body
    elif receipt.fingerprint != request.fingerprint:
        raise InputError([Problem("/header/Idempotency-Key", "was used before, for a different request")])
    return Answer(receipt.status, receipt.body)


def forget_old(session: Session, now: datetime) -> None:
    session.execute(delete(Receipt).where(Receipt.created_at < now - KEPT))
