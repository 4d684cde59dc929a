"""The queue, which lives in the database. Every change of a job's status is one conditional UPDATE."""

import logging
import uuid
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from hourahead.app.db.columns import DatabaseSeconds, encode
from hourahead.app.db.tables import LIVE, Job, JobDocument, Stage
from hourahead.app.jobs.time_limits import fair_share_s, in_time, within
from hourahead.app.market.stored.definition import read_market
from hourahead.app.service import announce
from hourahead.solver.schema import Case, Options, Progress, Result

MOST_ATTEMPTS = 3
TOO_LATE = "its deadline passed before it had a result"
_LONGEST_LEASE_S = 3600
"""Beyond its own length. A lease that ends still later was stamped by a clock that has been put back."""
_SUMMARY = {"status", "expected_cost", "lower_bound", "gap", "timings"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Claim:
    """The right to run a job. It is void once the job's token has moved on, or the job has ended.

    So a worker that was cut off for longer than its lease keeps its solve, unless another has taken over.
    """

    job_id: str
    token: int
    market_id: str | None
    stage: Stage
    deadline: datetime | None
    options: Options
    case: bytes
    lease_s: float
    is_shared: bool = False
    """Its time limit is shorter than it would be if no other job were waiting."""

    def holds(self) -> ColumnElement[bool]:
        return (Job.id == self.job_id) & (Job.token == self.token) & Job.status.in_(LIVE)


def new_job(stage: Stage, options: Options, now: datetime, **columns: Any) -> Job:
    return Job(
        id=str(uuid.uuid4()), stage=stage, options=options.model_dump(mode="json"), created_at=now, **columns
    )


def submit(session: Session, job: Job, case: Case) -> Job:
    job.status = "queued"
    session.add(job)
    session.flush()
    session.add(JobDocument(job_id=job.id, kind="case", content=encode(case)))
    _send(session, Job.id == job.id)
    log.info("job %s: submitted", job.id, extra={"facts": {"job_id": job.id}})
    return job


def claim(session: Session, job_id: str, now: datetime, lease_s: float) -> Claim | None:
    """Take a queued job. Of several workers with the same message, one gets it."""
    job = _change(
        session,
        (Job.id == job_id) & (Job.status == "queued"),
        status="running",
        token=Job.token + 1,
        attempts=Job.attempts + 1,
        lease_until=DatabaseSeconds() + lease_s,
        started_at=now,
    )
    if job is None:
        return None
    case = session.get_one(JobDocument, (job_id, "case")).content
    options = alone = Options.parse(job.options)
    if job.market_id is not None and job.deadline is not None and now < job.deadline:
        # The stored limit is that of the last attempt, which says nothing about this one.
        allowed = read_market(session, job.market_id).definition.time_limit_s
        alone = in_time(options.model_copy(update={"time_limit_s": allowed}), job.deadline, now)
        options = within(alone, fair_share_s(session, job, now)) if job.attempts < MOST_ATTEMPTS else alone
        job.options = options.model_dump(mode="json")
    is_shared = options != alone
    return Claim(job.id, job.token, job.market_id, job.stage, job.deadline, options, case, lease_s, is_shared)


def drop_look_ahead(session: Session, claim: Claim, cause: str, now: datetime) -> Claim | None:
    """The claim to solve the interval alone, in the time that is left. None if it has become void."""
    options = in_time(claim.options, claim.deadline, now).model_copy(update={"look_ahead": False})
    job = _change(session, claim.holds(), options=options.model_dump(mode="json"), progress=None)
    if job is None:
        return None
    job.warnings = list(dict.fromkeys([*job.warnings, f"the look-ahead was turned off, since {cause}"]))
    return replace(claim, options=options)


def renew(session: Session, claim: Claim, progress: Progress | None) -> bool:
    """Extend the lease. False means that the job was cancelled, fenced out or given to another worker."""
    lease, news = DatabaseSeconds() + claim.lease_s, {"progress": progress.to_data()} if progress else {}
    return bool(_change(session, claim.holds(), status="running", lease_until=lease, **news))


def has_succeeded(session: Session, claim: Claim) -> bool:
    """Whether this claim published, which a worker cannot know if the answer to its commit was lost."""
    own = select(Job.id).filter_by(id=claim.job_id, token=claim.token, status="succeeded")
    return session.scalar(own) is not None


def has_worked_since(session: Session, stage: Stage, since: datetime) -> bool:
    """Whether any worker of this stage is on a job, or has been since then."""
    taken = select(Job.id).where(Job.stage == stage, Job.started_at.is_not(None)).limit(1)
    return any(session.scalar(taken.where(own)) for own in (Job.status == "running", Job.finished_at > since))


def succeed(session: Session, claim: Claim, result: Result, now: datetime) -> Job | None:
    """End the job with its result, unless the claim is void."""
    summary = result.model_dump(mode="json", include=_SUMMARY)
    summary |= {"has_prices": result.has_prices, "violations": len(result.violations)}
    job = _change(session, claim.holds(), status="succeeded", summary=summary, finished_at=now)
    if job is not None:
        job.warnings = [*job.warnings, *result.warnings]
        session.add(JobDocument(job_id=job.id, kind="result", content=encode(result)))
    return job


def fail(session: Session, which: ColumnElement[bool], error: str, now: datetime) -> None:
    """End a live job. A worker that still runs it finds its claim void."""
    _change(session, which & Job.status.in_(LIVE), status="failed", error=error, finished_at=now)


def cancel(session: Session, job_id: str, now: datetime, why: str | None = None) -> None:
    _change(
        session, (Job.id == job_id) & Job.status.in_(LIVE), status="cancelled", error=why, finished_at=now
    )


def retry(session: Session, which: ColumnElement[bool], cause: str, now: datetime) -> None:
    """Queue running jobs again, except those that have used up their attempts."""
    running = which & (Job.status == "running")
    fail(session, running & (Job.attempts >= MOST_ATTEMPTS), f"{cause} ({MOST_ATTEMPTS} attempts)", now)
    _send(session, running, status="queued", progress=None)


def release(session: Session, claim: Claim) -> None:
    """Hand a job back because its worker is shutting down, which does not count as an attempt."""
    _send(session, claim.holds(), status="queued", progress=None, attempts=Job.attempts - 1)


def expire_leases(session: Session, now: datetime, lease_s: float) -> None:
    """Requeue the jobs of workers that have died."""
    valid = Job.lease_until.between(DatabaseSeconds(), DatabaseSeconds() + lease_s + _LONGEST_LEASE_S)
    retry(session, _unlocked((Job.status == "running") & ~valid), "its worker stopped answering", now)


def recover(session: Session, now: datetime, lease_s: float) -> None:
    """End the jobs that are too late, and resend lost messages."""
    overdue = _unlocked(Job.status.in_(LIVE) & (Job.deadline <= now))
    fail(session, overdue, TOO_LATE, now)
    recent = Job.sent_at.between(DatabaseSeconds() - lease_s / 3, DatabaseSeconds() + lease_s)
    _send(session, _unlocked((Job.status == "queued") & ~recent))


def _unlocked(which: ColumnElement[bool]) -> ColumnElement[bool]:
    """Leave out the jobs that another transaction is changing, so that two schedulers never deadlock."""
    return Job.id.in_(select(Job.id).where(which).with_for_update(skip_locked=True).correlate(None))


def _send(session: Session, which: ColumnElement[bool], **values: Any) -> None:
    for job in _change_all(session, which, sent_at=DatabaseSeconds(), **values):
        announce(session, job)


def _change(session: Session, which: ColumnElement[bool], **values: Any) -> Job | None:
    return next(iter(_change_all(session, which, **values)), None)


def _change_all(session: Session, which: ColumnElement[bool], **values: Any) -> list[Job]:
    statement = update(Job).where(which).values(**values).returning(Job)
    options = {"synchronize_session": False, "populate_existing": True}
    return list(session.scalars(statement, execution_options=options))
