"""What is wrong with a market, as far as the visitor's role may know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from hourahead.app.console.scenes import Scene
from hourahead.app.db.tables import LIVE, MarketStage, Publication
from hourahead.app.market.queries import listings, overview
from hourahead.app.market.queries.overview import Seen
from hourahead.app.market.stored.history import publication_at
from hourahead.app.market.stored.plan import SLIGHT_MW
from hourahead.app.market.views.jobs import JobView
from hourahead.app.market.views.pages import RowQuery
from hourahead.app.report.panels import counted
from hourahead.solver.formats.imported import some
from hourahead.solver.market_rules.calendar import round_down

RECENT = timedelta(hours=24)
JOBS: dict[MarketStage, str] = {"hour_ahead": "clearing", "real_time": "dispatch"}


@dataclass(frozen=True)
class Alert:
    text: str
    is_grave: bool = True


@dataclass(frozen=True)
class StageNow:
    """`seen` is None for a reader, who has no jobs either."""

    stage: MarketStage
    last: Publication | None
    seen: Seen | None
    jobs: Sequence[JobView]


def alerts(scene: Scene, stages: Sequence[StageNow]) -> list[Alert]:
    found = [
        alert
        for now in stages
        for check in (_overdue, _failed, _published, _planned)
        for alert in check(scene, now)
    ]
    return sorted([*found, *_missed(scene)], key=lambda alert: not alert.is_grave)


def _overdue(scene: Scene, now: StageNow) -> Iterator[Alert]:
    """A dispatch is solved within its own interval, so the one before is the last that is owed."""
    market, rules, clears = scene.market, scene.market.rules, now.stage == "hour_ahead"
    step = rules.period if clears else rules.interval
    owed = round_down(scene.action.now, step, rules.timezone) - (timedelta() if clears else step)
    began = market.head.clear_from if clears else market.head.dispatch_from
    is_due = (began is not None and began <= owed) or (now.last is not None and now.last.start < owed)
    is_on_the_clock = market.definition.scheduled and began is not None
    if is_on_the_clock and is_due and not publication_at(market, now.stage, owed):
        what = "contracts" if clears else "dispatch"
        yield Alert(f"{scene.when(owed)} has no {what}. Check that the scheduler and the workers run.")


def _failed(scene: Scene, now: StageNow) -> Iterator[Alert]:
    ended = [job for job in now.jobs if job.status not in LIVE]
    if ended and (job := ended[0]).status == "failed" and job.start is not None:
        yield Alert(f"The {JOBS[now.stage]} of {scene.when(job.start)} failed: {job.error}")


def _published(scene: Scene, now: StageNow) -> Iterator[Alert]:
    if (last := now.last) is None:
        return
    if overview.price_range(scene.market, last) is None:
        yield Alert(f"The {JOBS[now.stage]} of {scene.when(last.start)} has no prices.")
    recent = overview.publications(scene.market, now.stage, last.end - RECENT, last.end)
    if late := [scene.when(own.start) for own in reversed(recent) if own.fallback]:
        what = (
            "an earlier plan was published" if now.stage == "hour_ahead" else "the dispatch had no look-ahead"
        )
        yield Alert(f"Fallback: {what} for {some(late)}.", last.fallback)


def _planned(scene: Scene, now: StageNow) -> Iterator[Alert]:
    if now.seen is None:
        return
    plan, t, job = now.seen.plan, now.seen.period, JOBS[now.stage]
    own = {plan.resources[n].id for n in now.seen.own}
    for period in range(t, len(plan.starts)):
        if shed := {name: mw for name, mw in plan.shed_mw(period).items() if name in own}:
            where = f"{sum(shed.values()):,.1f} MW at {scene.when(plan.starts[period])} ({some(list(shed))})"
            said = "Load is shed" if now.stage == "real_time" else "The plan expects to shed load"
            yield Alert(f"{said}: {where}.", period == t)
            break
    if scene.is_operator and (broken := plan.outcome.violations):
        binds = any(violation.start == plan.starts[t] for violation in broken)
        yield Alert(f"Violation: the last {job} breaks {counted(len(broken), 'limit')}, listed below.", binds)
    strayed = [n for n in now.seen.own if abs(plan.figures["out_of_band_mw"][t, n]) > SLIGHT_MW]
    if names := [plan.resources[n].id for n in strayed]:
        yield Alert(f"Out of band in the last {job}: {some(names)}.", is_grave=False)


def _missed(scene: Scene) -> Iterator[Alert]:
    since = scene.action.now - RECENT
    spans = [own for own in scene.rows(listings.missed, RowQuery()) if own.interval_end > since]
    for stage, job in JOBS.items():
        named = [
            f"{scene.when(own.interval_start)} to {scene.when(own.interval_end)}"
            for own in reversed(spans)
            if own.stage == stage
        ]
        if named:
            yield Alert(f"Missed: no {job} for {some(named)}.", is_grave=False)
