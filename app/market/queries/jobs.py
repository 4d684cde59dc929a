"""Queries of jobs, and of their cases and results."""

from typing import Literal

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.tables import LIVE, Job, JobDocument, MarketStage, Status
from hourahead.app.errors import ConflictError, NotFoundError
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.job_access import find_job
from hourahead.app.market.views.jobs import JobView, view_of
from hourahead.app.market.views.pages import Page, SpanQuery, numbered_page


class JobQuery(SpanQuery):
    stage: MarketStage | None = None
    status: Status | None = None


def get_job(action: Action, job_id: str) -> JobView:
    return view_of(find_job(action, job_id, whole=False), action.caller)


def job_document(action: Action, job_id: str, kind: Literal["case", "result"]) -> bytes:
    """The JSON, exactly as it was stored."""
    job = find_job(action, job_id, whole=True)
    if document := action.session.get(JobDocument, (job_id, kind)):
        return document.content
    if job.status == "succeeded":
        raise NotFoundError(f"the job's {kind} is no longer kept")
    state = f"is still {job.status}" if job.status in LIVE else f"has ended as {job.status}"
    raise ConflictError(f"there is no {kind}: the job {state}" + (f": {job.error}" if job.error else ""))


def list_jobs(action: Action, market_id: str, query: JobQuery) -> Page[JobView]:
    action.caller.require("operator", "participant")
    read_market(action.session, market_id)
    filters = query.model_dump(include={"stage", "status"}, exclude_none=True)
    statement = select(Job).filter_by(market_id=market_id, **filters)
    order = Job.start, Job.number
    return numbered_page(action.session, statement, query, order, lambda job: view_of(job, action.caller))
