"""Making the job of a clearing or a dispatch. Its case is assembled at once, which freezes its inputs."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select

from hourahead.app.db.tables import LIVE, Job, MarketStage
from hourahead.app.jobs import queue
from hourahead.app.jobs.time_limits import in_time
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.gates import close_gates
from hourahead.app.market.stored.history import (
    has_plan,
    history_at,
    plan_of,
    publication_before,
)
from hourahead.app.market.stored.posted import forecasts_for, offers_between, short_forecasts_for
from hourahead.solver.market_rules.calendar import round_down, steps_until
from hourahead.solver.market_rules.cases import clearing_case, warm_started
from hourahead.solver.market_rules.dispatch_cases import dispatch_case, look_ahead_span
from hourahead.solver.schema import Case, Options


def live_jobs(market: OpenMarket) -> Sequence[Job]:
    return market.session.scalars(select(Job).where(Job.market_id == market.id, Job.status.in_(LIVE))).all()


def draft_job(
    market: OpenMarket, stage: MarketStage, start: datetime, now: datetime, due: datetime | None = None
) -> Job:
    """With a time at which it is `due`, the solver stops early enough to publish the best plan so far."""
    given = market.definition
    options = Options(
        time_limit_s=given.time_limit_s,
        ac_periods=given.ac_periods if given.network == "ac" else None,
        **given.model_dump(include={"gap", "network", "states"}),
    )
    return queue.new_job(
        stage, in_time(options, due, now), now, market_id=market.id, start=start, deadline=due
    )


def submit_job(market: OpenMarket, job: Job) -> None:
    """Queue it with its case, or raise an InputError, having changed nothing, if the inputs make none."""
    assert job.start is not None
    if job.stage == "hour_ahead":
        case, job.warnings = _clearing_case(market, job.start, job.created_at)
        close_gates(market, job.start)
    else:
        case, job.warnings = _dispatch_case(market, job.start, job.created_at)
    queue.submit(market.session, job, case)


def _clearing_case(market: OpenMarket, start: datetime, now: datetime) -> tuple[Case, list[str]]:
    rules = market.rules
    offers = offers_between(market, start, start + rules.horizon_periods * rules.period)
    forecasts = forecasts_for(market, start, rules.horizon_periods)
    case, warnings = clearing_case(rules, start, offers, forecasts, history_at(market, start, now=now))
    last = publication_before(market, "hour_ahead", start + rules.period)
    if last is not None and start < last.horizon_end and has_plan(market, last.job_id):
        case = warm_started(case, plan_of(market, last.job_id))
    return case, warnings


def _dispatch_case(market: OpenMarket, start: datetime, now: datetime) -> tuple[Case, list[str]]:
    """The hourly means are smoothed, which takes a period on either side."""
    rules = market.rules
    begin, end = round_down(start, rules.period, rules.timezone), start + look_ahead_span(rules)
    periods = steps_until(end, begin, rules.period)
    offers = offers_between(market, begin, begin + periods * rules.period)
    forecasts = [
        *forecasts_for(market, begin - rules.period, periods + 2),
        *short_forecasts_for(market, start, steps_until(end, start, rules.interval)),
    ]
    # As far as a market on the clock can have cleared, so that the plan which follows is the newest.
    until = max(end, start + timedelta(minutes=rules.gate_minutes)) + rules.period
    return dispatch_case(rules, start, offers, forecasts, history_at(market, start, until, now))
