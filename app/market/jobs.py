"""Studies, and what a caller may see of a job or do to it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.actions import Action
from app.db.tables import LIVE, ApiKey, Job, JobDocument, MarketStage, Stage, Status
from app.errors import ConflictError, ForbiddenError, NotFoundError, TooManyError
from app.jobs import queue
from app.keys import Caller
from app.market.definition import check_network, read_market
from app.market.pages import Page, SpanQuery, numbered_page
from solver.schema import Case, Options, Progress


class Outcome(BaseModel):
    status: Literal["optimal", "feasible", "relaxed"]
    expected_cost: float
    lower_bound: float | None
    gap: float | None
    has_prices: bool
    violations: int
    timings: dict[str, float]


class JobView(BaseModel):
    """Of a market's job, a participant sees no progress, summary, warnings or cause of failure."""

    id: str
    stage: Stage
    status: Status
    market_id: str | None
    start: datetime | None
    reason: str | None
    options: Options = Field(description="What `hourahead solve` needs, besides the case, to replay it.")
    attempts: int
    progress: Progress | None
    summary: Outcome | None
    warnings: list[str]
    error: str | None
    deadline: datetime | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobQuery(SpanQuery):
    stage: MarketStage | None = None
    status: Status | None = None


def view_of(job: Job, caller: Caller) -> JobView:
    view = JobView.model_validate({name: getattr(job, name) for name in JobView.model_fields})
    if _is_for(job, caller):
        return view
    # Warnings and errors name other owners' resources and offers.
    error = job.error and "the operator can see why"
    return view.model_copy(update={"progress": None, "summary": None, "warnings": [], "error": error})


def post_study(action: Action, case: Case, options: Options) -> JobView:
    caller = action.caller
    caller.require("operator", "participant")
    check_network(options.network, "/query/network")
    action.limits.check_states(case.system, case.forecast, len(case.forecast.periods), "forecast")
    # The lock makes a key's submissions take turns, so that they cannot pass the limit together.
    action.session.get(ApiKey, caller.key_id, with_for_update=True)
    live = select(func.count()).where(Job.status.in_(LIVE), Job.stage == "study", Job.key_id == caller.key_id)
    if (action.session.scalar(live) or 0) >= (most := action.limits.max_live_studies):
        raise TooManyError(f"a key may have {most} studies queued or running", retry_after_s=30)
    job = queue.new_job("study", options, action.now, key_id=caller.key_id, owner=caller.owner)
    queue.submit(action.session, job, case)
    action.audit("post_study", None, job=job.id)
    return view_of(job, caller)


def get_job(action: Action, job_id: str) -> JobView:
    return view_of(_find(action, job_id, whole=False), action.caller)


def job_document(action: Action, job_id: str, kind: Literal["case", "result"]) -> bytes:
    """The JSON, exactly as it was stored."""
    job = _find(action, job_id, whole=True)
    if document := action.session.get(JobDocument, (job_id, kind)):
        return document.content
    if job.status == "succeeded":
        raise NotFoundError(f"the job's {kind} is no longer kept")
    state = f"is still {job.status}" if job.status in LIVE else f"has ended as {job.status}"
    raise ConflictError(f"there is no {kind}: the job {state}" + (f": {job.error}" if job.error else ""))


def cancel_job(action: Action, job_id: str) -> JobView:
    job = _find(action, job_id, whole=True)
    if job.status in LIVE:
        queue.cancel(action.session, job_id, action.now)
        action.session.refresh(job)
        action.audit("cancel_job", job.market_id, job=job_id)
    if job.status != "cancelled":
        raise ConflictError(f"the job has already {job.status}")
    return view_of(job, action.caller)


def list_jobs(action: Action, market_id: str, query: JobQuery) -> Page[JobView]:
    action.caller.require("operator", "participant")
    read_market(action.session, market_id)
    filters = query.model_dump(include={"stage", "status"}, exclude_none=True)
    statement = select(Job).filter_by(market_id=market_id, **filters)
    order = Job.start, Job.number
    return numbered_page(action.session, statement, query, order, lambda job: view_of(job, action.caller))


def _find(action: Action, job_id: str, whole: bool) -> Job:
    action.caller.require("operator", "participant")
    job = action.session.scalar(select(Job).where(Job.id == job_id))
    if job is None:
        raise NotFoundError(f"there is no job {job_id!r}")
    if not _is_for(job, action.caller):
        if job.market_id is None:
            raise ForbiddenError("this study is not the key's own")
        if whole:
            raise ForbiddenError("only an operator may cancel a market's job, or read its case and result")
    return job


def _is_for(job: Job, caller: Caller) -> bool:
    return caller.may_see(job.owner)
