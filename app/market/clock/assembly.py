"""Making the job of a clearing or a dispatch. Its case is assembled at once, which freezes its inputs."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import select

from hourahead.app.db.tables import LIVE, Job, MarketStage
from hourahead.app.jobs import queue
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.gates import close_gates
from hourahead.app.market.stored.history import (
    has_plan,
    history_at,
    plan_of,
    publication_before,
)
from hourahead.app.market.stored.posted import forecasts_for, offers_between
from hourahead.solver.market_rules.calendar import round_down
from hourahead.solver.market_rules.cases import clearing_case, warm_started
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.schema import Options

SOLVING_SHARE = 0.8
"""Of the time until a result is due. The rest is for waiting, overrunning and publishing."""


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
