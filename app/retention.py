"""Removing old cases and results. Jobs, inputs and published rows stay, and settlement with them."""

from datetime import datetime

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from hourahead.app.db.columns import NEVER
from hourahead.app.db.database import Database
from hourahead.app.db.tables import AuditEvent, Job, JobDocument, MarketHead, Publication
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.history import publication_before

BATCH = 200


def prune(database: Database, before: datetime, now: datetime, dry_run: bool = False) -> int:
    """Remove the documents of jobs that ended before a time, and say of how many jobs.

    Each batch is a transaction of its own, so that a running market never waits long.
    """
    with database.read() as session:
        old = select(Job.id).where(Job.finished_at < before, Job.id.in_(select(JobDocument.job_id)))
        doomed = sorted(set(session.scalars(old)) - _plans_in_use(session, now))
    if dry_run:
        return len(doomed)
    for first in range(0, len(doomed), BATCH):
        with database.write() as session:
            session.execute(delete(JobDocument).where(JobDocument.job_id.in_(doomed[first : first + BATCH])))
    with database.write() as session:
        session.add(
            AuditEvent(at=now, action="prune", detail={"before": before.isoformat(), "jobs": len(doomed)})
        )
    return len(doomed)


def _plans_in_use(session: Session, now: datetime) -> set[str]:
    """Each market's latest look-ahead, and any that a fallback could still need."""
    markets = [read_market(session, market_id) for market_id in session.scalars(select(MarketHead.id)).all()]
    latest = {last.job_id for market in markets if (last := publication_before(market, "hour_ahead", NEVER))}
    reaching = select(Publication.job_id).where(
        Publication.stage == "hour_ahead", Publication.horizon_end > now
    )
    return latest | set(session.scalars(reaching))
