"""Asking for a clearing, a dispatch or a study, and cancelling one."""

from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import func, select

from hourahead.app.actions import Action
from hourahead.app.db.tables import LIVE, ApiKey, Job, MarketStage
from hourahead.app.errors import ConflictError, TooManyError
from hourahead.app.jobs import queue
from hourahead.app.market.clock.assembly import draft_job, live_jobs, submit_job
from hourahead.app.market.stored.definition import check_network, lock_for_input
from hourahead.app.market.stored.gates import closed_by_clearing, is_dispatched_early
from hourahead.app.market.stored.history import publication_at
from hourahead.app.market.stored.job_access import find_job
from hourahead.app.market.views.jobs import JobView, view_of
from hourahead.solver.market_rules.calendar import grid_faults
from hourahead.solver.schema import Case, Options
from hourahead.solver.schema.base import Document, Text, Time, refuse


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("must say why")
    return text


Reason = Annotated[Text, Field(max_length=1000), AfterValidator(_not_blank)]


class Order(Document):
    start: Time = Field(description="The start of the period or interval.")
    reason: Reason | None = Field(
        default=None, description="Why what is published for it needs a new version."
    )


def request_job(action: Action, market_id: str, stage: MarketStage, order: Order) -> JobView:
    """Queue a clearing (`hour_ahead`) or a dispatch (`real_time`), or return the one that is live."""
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    rules, start = market.rules, order.start
    refuse(grid_faults(start, rules.period if stage == "hour_ahead" else rules.interval, rules.timezone))
    live = live_jobs(market)
    if same := next((job for job in live if (job.stage, job.start) == (stage, start)), None):
        return view_of(same, action.caller)
    for job in live:
        if job.start is not None and job.start <= start and job.stage in (stage, "hour_ahead"):
            earlier = "clearing" if job.stage == "hour_ahead" else "dispatch"
            raise ConflictError(
                f"the {earlier} of {job.start.isoformat()} is still {job.status}: job {job.id}"
            )
    if order.reason is None and publication_at(market, stage, start):
        raise ConflictError(f"{start.isoformat()} is published; give a `reason` to publish a correction")
    job = draft_job(market, stage, start, action.now)
    job.reason, job.key_id = order.reason, action.caller.key_id
    gates = closed_by_clearing(market, start, action.now)
    submit_job(market, job)
    if stage == "hour_ahead" and gates.count > 1:
        closed = f"this also closed every gate from {gates.start.isoformat()} on, {gates.count:,} in all"
        job.warnings = [*job.warnings, f"{closed}; withdrawing the clearing reopens them"]
    elif stage == "real_time" and is_dispatched_early(market, start, action.now):
        job.warnings = [
            *job.warnings,
            "the interval is more than a period ahead; its period can be withdrawn",
        ]
    what = "request_clearing" if stage == "hour_ahead" else "request_dispatch"
    action.audit(what, market_id, job=job.id, start=start, reason=order.reason)
    return view_of(job, action.caller)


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


def cancel_job(action: Action, job_id: str) -> JobView:
    job = find_job(action, job_id, whole=True)
    if job.status in LIVE:
        queue.cancel(action.session, job_id, action.now)
        action.session.refresh(job)
        action.audit("cancel_job", job.market_id, job=job_id)
    if job.status != "cancelled":
        raise ConflictError(f"the job has already {job.status}")
    return view_of(job, action.caller)
