"""How long a solve may take, so that it and the jobs queued behind it all end before they are due."""

from bisect import bisect_right
from datetime import datetime
from math import ceil

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from hourahead.app.db.columns import DatabaseSeconds
from hourahead.app.db.tables import Job
from hourahead.solver.schema import Options

SOLVING_SHARE = 0.8
"""Of the time until a result is due. The rest is for overrunning and publishing."""
LEAST_SHARE_S = 2.0
"""Less than this would go to building the model, and give nobody a plan."""


def in_time(options: Options, due: datetime | None, now: datetime) -> Options:
    """With a time limit that ends before the result is due."""
    if due is None or due <= now:
        return options
    return within(options, SOLVING_SHARE * (due - now).total_seconds())


def within(options: Options, seconds: float) -> Options:
    return options.model_copy(update={"time_limit_s": min(seconds, options.time_limit_s or seconds)})


def fair_share_s(session: Session, job: Job, now: datetime) -> float:
    """The time left, divided by the turns that the workers need for this job and those that wait.

    Only workers that are seen on such jobs count. What a job leaves unused goes to the later ones.
    A second attempt gets twice as much, since the first may have ended for lack of time.
    """
    assert job.deadline is not None
    others = (Job.stage == job.stage) & (Job.id != job.id) & (Job.deadline > now)
    waiting = sorted(
        filter(None, session.scalars(select(Job.deadline).where(others, Job.status == "queued")))
    )
    busy = (Job.status == "running") & (Job.deadline <= job.deadline) & (Job.lease_until > DatabaseSeconds())
    workers = 1 + (session.scalar(select(func.count()).where(others, busy)) or 0)
    share = min(
        (due - now).total_seconds() / ceil((1 + bisect_right(waiting, due)) / workers)
        for due in {job.deadline, *waiting}
        if due >= job.deadline
    )
    return max(SOLVING_SHARE * share, LEAST_SHARE_S) * job.attempts
