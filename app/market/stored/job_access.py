"""Finding a job for a caller who may see it."""

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.tables import Job
from hourahead.app.errors import ForbiddenError, NotFoundError


def find_job(action: Action, job_id: str, whole: bool) -> Job:
    action.caller.require("operator", "participant")
    job = action.session.scalar(select(Job).where(Job.id == job_id))
    if job is None:
        raise NotFoundError(f"there is no job {job_id!r}")
    if not action.caller.may_see(job.owner):
        if job.market_id is None:
            raise ForbiddenError("this study is not the key's own")
        if whole:
            raise ForbiddenError("only an operator may cancel a market's job, or read its case and result")
    return job
