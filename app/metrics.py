"""Prometheus metrics. They are read from the database, so any API process speaks for all the workers."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from hourahead.app.actions import Action
from hourahead.app.clock import CheckedClock, Clock, ClockError
from hourahead.app.db.tables import (
    LIVE,
    STAGES,
    DueDay,
    Job,
    MarketHead,
    MarketStage,
    MissedSpan,
    Publication,
)
from hourahead.app.market.stored.history import is_current, published_in
from hourahead.app.service import wrong_clocks

_MEANINGS = {
    "jobs": "Jobs that are queued or running.",
    "queue_age_seconds": "How long ago the oldest queued job was created; 0 if there is none.",
    "deadline_seconds": "Time left to the nearest deadline of a live job.",
    "published_ahead_seconds": "How far the rows reach from now without a gap; negative if now has none.",
    "solve_seconds": "How long the latest published solve took.",
    "gap": "The proven gap of the latest published solve.",
    "violations": "Limits that the latest published solve broke.",
    "failed_jobs_total": "Jobs that have failed.",
    "fallbacks_total": "Periods published from an earlier plan, and intervals without their look-ahead.",
    "missed_spans_total": "Spans that passed with nothing published.",
    "uninvoiced_days": "Days whose invoices are due, and not issued yet.",
    "clock_skew_seconds": "How far this API process's clock is ahead of the database's.",
    "wrong_clocks": "Processes that refused to act in the last two minutes because a clock was wrong.",
}
_MARKET_STAGES: tuple[MarketStage, ...] = ("hour_ahead", "real_time")

Sample = tuple[str, dict[str, str], float | None]


class _Snapshot(Collector):
    def __init__(self, samples: list[Sample]) -> None:
        self._samples = samples

    def collect(self) -> Iterator[Metric]:
        for name, meaning in _MEANINGS.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            metric = Metric(f"hourahead_{name.removesuffix('_total')}", meaning, kind)
            for sampled, labels, value in self._samples:
                if sampled == name and value is not None:
                    metric.add_sample(f"hourahead_{name}", labels, value)
            yield metric


def metrics_text(action: Action, clock: Clock) -> bytes:
    action.caller.require("operator")
    session, now = action.session, action.now
    if isinstance(clock, CheckedClock):
        with suppress(ClockError):
            clock.check(session)
        now = clock.trusted_time()
    live = list(session.scalars(select(Job).where(Job.status.in_(LIVE))))
    samples = [*_queues(live, now), *_clocks(session, clock, now)]
    for market_id in session.scalars(select(MarketHead.id).filter_by(archived_at=None).order_by("id")).all():
        due = select(func.count()).select_from(DueDay).filter_by(market_id=market_id)
        samples.append(("uninvoiced_days", {"market": market_id}, session.scalar(due)))
        for stage in _MARKET_STAGES:
            labels = {"market": market_id, "stage": stage}
            samples += (
                (name, labels, value) for name, value in _market(session, market_id, stage, live, now)
            )
    registry = CollectorRegistry()
    registry.register(_Snapshot(samples))
    return generate_latest(registry)


def _queues(live: list[Job], now: datetime) -> Iterator[Sample]:
    for stage in STAGES:
        own = [job for job in live if job.stage == stage]
        for status in LIVE:
            yield "jobs", {"stage": stage, "status": status}, sum(job.status == status for job in own)
        oldest = min((job.created_at for job in own if job.status == "queued"), default=now)
        yield "queue_age_seconds", {"stage": stage}, (now - oldest).total_seconds()


def _clocks(session: Session, clock: Clock, now: datetime) -> Iterator[Sample]:
    yield "clock_skew_seconds", {}, round((clock() - now).total_seconds(), 1)
    yield "wrong_clocks", {}, len(wrong_clocks(session, now))


def _covered_until(session: Session, market_id: str, stage: MarketStage, now: datetime) -> datetime | None:
    """Where the rows that cover now break off. If none does, since when rows have been lacking."""
    own = select(Publication.start, Publication.end).where(published_in(market_id, stage), is_current())
    last = session.execute(own.where(Publication.start <= now).order_by(Publication.start.desc()).limit(1))
    later = session.execute(own.where(Publication.start > now).order_by(Publication.start)).all()
    for _, until in last:
        for start, end in later:
            until = end if start == until else until
        return until
    head = session.get_one(MarketHead, market_id)
    owed = head.clear_from if stage == "hour_ahead" else head.dispatch_from
    missed = session.scalar(select(func.min(MissedSpan.start)).filter_by(market_id=market_id, stage=stage))
    return min(missed or now, owed or now, now) if later or owed else None


def _market(
    session: Session, market_id: str, stage: MarketStage, live: list[Job], now: datetime
) -> Iterator[tuple[str, float | None]]:
    own = {"market_id": market_id, "stage": stage}
    deadlines = [
        job.deadline for job in live if job.deadline and (job.market_id, job.stage) == (market_id, stage)
    ]
    if deadlines:
        yield "deadline_seconds", (min(deadlines) - now).total_seconds()
    if until := _covered_until(session, market_id, stage, now):
        yield "published_ahead_seconds", (until - now).total_seconds()
    latest = select(Job.summary).join(Publication).where(published_in(market_id, stage))
    for summary in session.scalars(
        latest.order_by(Publication.start.desc(), Publication.version.desc()).limit(1)
    ):
        if summary:
            yield from (("gap", summary["gap"]), ("violations", summary["violations"]))
            yield "solve_seconds", summary["timings"].get("total")
    count = select(func.count())
    yield "failed_jobs_total", session.scalar(count.select_from(Job).filter_by(**own, status="failed"))
    yield "missed_spans_total", session.scalar(count.select_from(MissedSpan).filter_by(**own))
    yield "fallbacks_total", session.scalar(count.select_from(Publication).filter_by(**own, fallback=True))
