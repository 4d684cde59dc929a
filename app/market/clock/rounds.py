"""What the clock asks of one market. Doing it twice, or from two places, changes nothing more."""

import logging
from datetime import datetime

from sqlalchemy import select

from hourahead.app.db.tables import LIVE, Job, MarketStage, MissedSpan, Publication
from hourahead.app.jobs import queue
from hourahead.app.market.clock.assembly import draft_job, submit_job
from hourahead.app.market.clock.publishing import plan_covering, publish_fallback
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.gates import fallback_time, gate_of, last_chance
from hourahead.app.market.stored.history import publication_at, published_in
from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.calendar import round_down

log = logging.getLogger(__name__)


def keep_clearing(market: OpenMarket, now: datetime) -> None:
    """Clear each period at its gate, in order, and fall back on the last plan when time is up."""
    rules, head = market.rules, market.head
    if head.clear_from is None:
        return
    present = round_down(now, rules.period, rules.timezone)
    start = head.clear_from = _catch_up(market, "hour_ahead", head.clear_from, present, now)
    while gate_of(rules, start) <= now and _is_dealt_with(market, start, now):
        start += rules.period


def _is_dealt_with(market: OpenMarket, start: datetime, now: datetime) -> bool:
    """Do what the period needs. False while the next period, which starts from it, has to wait."""
    if publication_at(market, "hour_ahead", start):
        return True
    plan = plan_covering(market, start)
    due = fallback_time(market.rules, start) if plan else last_chance(market.rules, start)
    if now < due:
        _ensure_job(market, "hour_ahead", start, now, due)
        return False
    if plan:
        publish_fallback(market, plan, start, now)
        log.warning("market %s: %s has the last plan as a fallback", market.id, start.isoformat())
    return True


def keep_dispatching(market: OpenMarket, now: datetime) -> None:
    """Dispatch each interval as it begins."""
    rules, head = market.rules, market.head
    start = round_down(now, rules.interval, rules.timezone)
    if head.dispatch_from is not None:
        head.dispatch_from = _catch_up(market, "real_time", head.dispatch_from, start, now)
    if _is_running(market, now) and not publication_at(market, "real_time", start):
        _ensure_job(market, "real_time", start, now, start + rules.interval)


def dispatch_again(market: OpenMarket, now: datetime, reason: str) -> Job | None:
    """Replace the running interval's dispatch at once. None if the market is not running on the clock."""
    if not _is_running(market, now):
        return None
    start = round_down(now, market.rules.interval, market.rules.timezone)
    if (last := _last_job(market, "real_time", start)) and last.status in LIVE:
        queue.cancel(market.session, last.id, now, f"replaced: {reason}")
    job = draft_job(market, "real_time", start, now, start + market.rules.interval)
    job.reason = reason
    _submit(market, job, None)
    return job


def _is_running(market: OpenMarket, now: datetime) -> bool:
    rules, first = market.rules, market.head.dispatch_from
    if not market.head.scheduled:
        return False
    if first is not None and first <= now:
        return True
    return publication_at(market, "hour_ahead", round_down(now, rules.period, rules.timezone)) is not None


def _ensure_job(
    market: OpenMarket, stage: MarketStage, start: datetime, now: datetime, due: datetime
) -> None:
    """One attempt, unless the inputs made no case and there are new ones since."""
    last = _last_job(market, stage, start)
    if last is None or last.refused_inputs not in (None, market.head.inputs):
        _submit(market, draft_job(market, stage, start, now, due), last)


def _submit(market: OpenMarket, job: Job, refused: Job | None) -> None:
    """Inputs that make no case leave a failed job, so that the operator sees why."""
    try:
        submit_job(market, job)
    except InputError as error:
        if refused is not None and refused.error == str(error):
            job = refused
        else:
            log.error("market %s: no %s case for %s: %s", market.id, job.stage, job.start, error)
            job.status, job.error, job.finished_at = "failed", str(error), job.created_at
            market.session.add(job)
        job.refused_inputs = market.head.inputs
        market.session.flush()


def _last_job(market: OpenMarket, stage: MarketStage, start: datetime) -> Job | None:
    own = select(Job).filter_by(market_id=market.id, stage=stage, start=start, withdrawn=False)
    return market.session.scalar(own.order_by(Job.number.desc()).limit(1))


def _catch_up(
    market: OpenMarket, stage: MarketStage, owed: datetime, present: datetime, now: datetime
) -> datetime:
    """Name what has passed unpublished, and return where to go on. The past is never cleared afterwards."""
    if owed >= present:
        return owed
    # Or a worker could still publish what is named here as missed.
    own = (Job.market_id == market.id) & (Job.stage == stage) & (Job.start < present)
    queue.fail(market.session, own & (Job.deadline <= now), queue.TOO_LATE, now)
    since = select(Publication.start, Publication.end).where(
        published_in(market.id, stage), Publication.start >= owed, Publication.start < present
    )
    for start, end in [*market.session.execute(since.order_by(Publication.start)), (present, present)]:
        if owed < start:
            market.session.add(
                MissedSpan(market_id=market.id, stage=stage, start=owed, end=start, noticed_at=now)
            )
            log.warning(
                "market %s: missed %s from %s to %s", market.id, stage, owed.isoformat(), start.isoformat()
            )
        owed = max(owed, end)
    return owed
