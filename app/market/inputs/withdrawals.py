"""Withdrawing the clearings of periods that have not begun, which reopens their gates."""

from collections.abc import Iterator
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import insert, literal, select, update

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER, SERIAL
from hourahead.app.db.tables import (
    Invoice,
    Job,
    MarketStage,
    PostedOffer,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
    StoredOrder,
)
from hourahead.app.errors import ConflictError
from hourahead.app.jobs import queue
from hourahead.app.market.clock.assembly import live_jobs
from hourahead.app.market.inputs.job_requests import Reason
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input
from hourahead.app.market.stored.gates import begun_until, first_before_its_gate, first_open_period
from hourahead.app.market.stored.history import is_current, publication_before, published_in
from hourahead.solver.errors import Problem
from hourahead.solver.formats.imported import some
from hourahead.solver.market_rules.calendar import grid_faults
from hourahead.solver.schema.base import Document, Time, refuse


class Withdrawal(Document):
    start: Time = Field(description="The first period. All later ones go too, since they start from it.")
    reason: Reason = Field(description="Everyone who may read prices sees it.")


class Withdrawn(BaseModel):
    periods: list[datetime] = Field(description="Those whose contracts and prices no longer stand.")
    intervals: list[datetime] = Field(description="Those that had been dispatched ahead of their time.")
    cancelled_jobs: list[str]
    first_open_period: datetime | None = Field(description="Null if no gate is closed any more.")
    warnings: list[str]


def withdraw_clearings(action: Action, market_id: str, asked: Withdrawal) -> Withdrawn:
    """Each publication from `start` on gets a version that says so. Nothing is deleted."""
    action.caller.require("operator")
    session, now, start = action.session, action.now, asked.start
    market = lock_for_input(session, market_id)
    refuse(grid_faults(start, market.rules.period, market.rules.timezone))
    if start < (first := begun_until(market, now)):
        why = f"{start.isoformat()} has begun: withdraw from {first.isoformat()} on, or publish a correction"
        raise ConflictError(why, [Problem("/start", why)])
    closed_before = market.head.closed_until
    cancelled = [job.id for job in live_jobs(market) if job.start is not None and job.start >= start]
    for job_id in cancelled:
        queue.cancel(session, job_id, now, f"withdrawn: {asked.reason}")
    periods, intervals = (_withdraw(market, stage, asked, now) for stage in ("hour_ahead", "real_time"))
    _reopen_gates(market)
    if not (cancelled or periods or intervals) and market.head.closed_until == closed_before:
        raise ConflictError(f"nothing is cleared from {start.isoformat()} on, so nothing can be withdrawn")
    session.execute(update(Job).filter_by(market_id=market_id).where(Job.start >= start), {"withdrawn": True})
    starts = update(StoredOrder).filter_by(market_id=market_id, source="dispatch")
    session.execute(starts.where(StoredOrder.issued_at >= start), {"withdrawn": True})
    market.head.inputs += 1
    counts = {"periods": len(periods), "intervals": len(intervals), "cancelled_jobs": cancelled}
    action.audit("withdraw_clearings", market_id, start=start, reason=asked.reason, **counts)
    return Withdrawn(
        periods=periods,
        intervals=intervals,
        cancelled_jobs=cancelled,
        first_open_period=first_open_period(market, now),
        warnings=list(_warnings(market, start, closed_before, now)),
    )


def _withdraw(market: OpenMarket, stage: MarketStage, asked: Withdrawal, now: datetime) -> list[datetime]:
    """The new version repeats the rows that it withdraws, so that a listing of all versions shows it."""
    session = market.session
    own = select(Publication).where(published_in(market.id, stage), Publication.start >= asked.start)
    standing = session.scalars(own.where(is_current()).order_by(Publication.start)).all()
    for old in standing:
        new = Publication(
            **{name: getattr(old, name) for name in ("market_id", "stage", "start", "end", "job_id")},
            version=old.version + 1,
            withdrawn=True,
            reason=asked.reason,
            fallback=False,
            horizon_end=old.start,
            record=b"{}",
            published_at=now,
        )
        session.add(new)
        session.flush()
        for table in (PublishedPrice, PublishedContract if stage == "hour_ahead" else PublishedDispatch):
            columns = [column for column in table.__table__.columns if column.name != "publication"]
            rows = select(literal(new.number, SERIAL), *columns).where(table.publication == old.number)
            session.execute(insert(table).from_select(["publication", *(c.name for c in columns)], rows))
    return [old.start for old in standing]


def _reopen_gates(market: OpenMarket) -> None:
    """Back to the last clearing that is left, since a withdrawn one closed the gates before it too."""
    last = publication_before(market, "hour_ahead", NEVER)
    starts = [job.start for job in live_jobs(market) if job.stage == "hour_ahead" and job.start]
    ends = [*(start + market.rules.period for start in starts), *([last.end] if last else [])]
    market.head.closed_until = max(ends, default=None)


def _warnings(
    market: OpenMarket, start: datetime, closed_before: datetime | None, now: datetime
) -> Iterator[str]:
    session = market.session
    if market.definition.scheduled and start < (first := first_before_its_gate(market.rules, now)):
        passed = f"The gates before {first.isoformat()} have passed and stay closed"
        yield f"{passed}, so the clock deals with those periods again at once."
    if closed_before is not None and closed_before > (first_open_period(market, now) or DAWN):
        put_off = select(PostedOffer.resource).filter_by(market_id=market.id, start=closed_before)
        if names := sorted(set(session.scalars(put_off.where(PostedOffer.until > closed_before)))):
            late = f"Offers or withdrawals of {some(names)} start at {closed_before.isoformat()}"
            yield f"{late}, where the closed gates ended. Post them again if they should apply sooner."
    invoiced = select(Invoice.day).where(Invoice.market_id == market.id, Invoice.end > start)
    if days := sorted(set(session.scalars(invoiced))):
        yield f"The invoices for {some(days)} stand as they are. Issue new ones to bill the difference."
