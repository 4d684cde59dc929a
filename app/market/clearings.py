"""Asking for a clearing or a dispatch. Its case is assembled at once, which freezes its inputs."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import select

from app.actions import Action
from app.db.tables import LIVE, Job, MarketStage
from app.errors import ConflictError
from app.jobs import queue
from app.market.definition import OpenMarket, lock_market
from app.market.forecasts import forecasts_for
from app.market.gates import close_gates, first_open_period
from app.market.history import has_plan, history_at, plan_of, publication_at, publication_before
from app.market.jobs import JobView, view_of
from app.market.offers import offers_between
from solver.market.calendar import grid_faults, round_down
from solver.market.cases import clearing_case, dispatch_case, warm_started
from solver.schema import Options
from solver.schema.base import Document, Text, Time, refuse

SOLVING_SHARE = 0.8
"""Of the time until a result is due. The rest is for waiting, overrunning and publishing."""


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
    market = lock_market(action.session, market_id)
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
    first_open = first_open_period(market, action.now)
    submit_job(market, job)
    if stage == "hour_ahead" and market.definition.scheduled and first_open and first_open < start:
        closed = f"this also closed every gate from {first_open.isoformat()} on, and gates do not reopen"
        job.warnings = [*job.warnings, closed]
    what = "request_clearing" if stage == "hour_ahead" else "request_dispatch"
    action.audit(what, market_id, job=job.id, start=start, reason=order.reason)
    return view_of(job, action.caller)


def live_jobs(market: OpenMarket) -> Sequence[Job]:
    return market.session.scalars(select(Job).where(Job.market_id == market.id, Job.status.in_(LIVE))).all()


def draft_job(
    market: OpenMarket, stage: MarketStage, start: datetime, now: datetime, due: datetime | None = None
) -> Job:
    """With a time at which it is `due`, the solver stops early enough to publish the best plan so far."""
    given = market.definition
    limits = [given.time_limit_s, due and SOLVING_SHARE * (due - now).total_seconds()]
    limit = min((seconds for seconds in limits if seconds), default=None)
    options = Options(
        time_limit_s=limit,
        ac_periods=given.ac_periods if given.network == "ac" else None,
        **given.model_dump(include={"gap", "network", "states"}),
    )
    return queue.new_job(stage, options, now, market_id=market.id, start=start, deadline=due)


def submit_job(market: OpenMarket, job: Job) -> None:
    """Queue it with its case, or raise an InputError, having changed nothing, if the inputs make none."""
    assert job.start is not None
    rules, clears = market.rules, job.stage == "hour_ahead"
    begin = round_down(job.start, rules.period, rules.timezone)
    periods = rules.horizon_periods if clears else 1
    offers = offers_between(market, begin, begin + periods * rules.period)
    forecasts, history = forecasts_for(market, begin, periods), history_at(market, job.start)
    assemble = clearing_case if clears else dispatch_case
    case, job.warnings = assemble(rules, job.start, offers, forecasts, history)
    if clears:
        last = publication_before(market, "hour_ahead", job.start + rules.period)
        if last is not None and job.start < last.horizon_end and has_plan(market, last.job_id):
            case = warm_started(case, plan_of(market, last.job_id))
        close_gates(market, job.start)
    queue.submit(market.session, job, case)
