"""What is wrong with a market, as far as the visitor's role may know."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from hourahead.app.console.scenes import Scene
from hourahead.app.db.tables import LIVE, MarketStage, Publication
from hourahead.app.jobs import queue
from hourahead.app.keys import Caller
from hourahead.app.market.queries import listings, overview, readiness
from hourahead.app.market.queries.gates import gates_closed_ahead
from hourahead.app.market.queries.jobs import get_job
from hourahead.app.market.queries.overview import Seen
from hourahead.app.market.stored.gates import first_open_period, is_dispatched_early
from hourahead.app.market.stored.history import publication_at
from hourahead.app.market.stored.plan import SLIGHT_MW
from hourahead.app.market.views.jobs import JobView
from hourahead.app.market.views.pages import RowQuery
from hourahead.app.report.panels import Link, counted
from hourahead.app.service import wrong_clocks
from hourahead.solver.formats.imported import some
from hourahead.solver.market_rules.calendar import round_down

SHOWN_JOBS = 6
RECENT = timedelta(hours=24)
UNTAKEN = timedelta(minutes=1)
"""An idle worker takes a job at once, or within seconds if its message was lost."""
JOBS: dict[MarketStage, str] = {"hour_ahead": "clearing", "real_time": "dispatch"}
_OF_THE_PLAN = re.compile(
    r"\b(gap|no (lower )?bound|prices are|is short of|more reserve than|were relaxed|time ran out"
    r"|are not held|has no contracts)\b"
)
"""Other warnings are notes on the inputs, which nearly every clearing of real data has."""


@dataclass(frozen=True)
class Alert:
    text: str
    is_grave: bool = True
    link: Link | None = None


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
        for check in (_overdue, _untaken, _early, _failed, _published, _planned, _warned)
        for alert in check(scene, now)
    ]
    for check in (_clocks, _paused, _forecast, _offers, _gates, _missed):
        found += check(scene)
    return sorted(found, key=lambda alert: not alert.is_grave)


def verdict(scene: Scene, stages: Sequence[StageNow]) -> list[Alert]:
    """A visitor is never told that all is well while the operator is not. It learns no more than that."""
    if scene.is_archived:
        return []
    if (found := alerts(scene, stages)) or scene.is_operator:
        return found
    caller = Caller(scene.action.caller.key_id, "operator", None)
    whole = replace(scene, action=replace(scene.action, caller=caller))
    if alerts(whole, [stage_now(whole, stage) for stage in JOBS]):
        return [Alert("The operator has warnings that this key may not see.", is_grave=False)]
    return []


def stage_now(scene: Scene, stage: MarketStage) -> StageNow:
    last, action = overview.latest(scene.market, stage), scene.action
    if not scene.is_member:
        return StageNow(stage, last, None, [])
    jobs = overview.recent_jobs(action, scene.market, stage, SHOWN_JOBS)
    return StageNow(stage, last, overview.seen_by(action, last), jobs)


def next_period(scene: Scene) -> datetime | None:
    """The one that clears next. None while a market without a clock has no forecast to begin with."""
    return first_open_period(scene.market, scene.action.now) or overview.first_forecast(scene.market)


def _forecast(scene: Scene) -> Iterator[Alert]:
    rules, start = scene.market.rules, next_period(scene)
    if start is None or not _has_begun(scene):
        return
    reach = readiness.forecast_reach(scene.market, start)
    if reach == start:
        is_grave = scene.has_clock
        yield Alert(f"No forecast covers {scene.when(start)}, the next period to clear.", is_grave)
    elif (periods := (reach - start) // rules.period) < rules.horizon_periods:
        sees = f"the next clearing sees {periods} of its {rules.horizon_periods} periods"
        yield Alert(f"The forecast runs out at {scene.when(reach)}, so {sees}.", is_grave=False)


def _offers(scene: Scene) -> Iterator[Alert]:
    if (start := next_period(scene)) is None or not _has_begun(scene):
        return
    if units := readiness.large_units_without_offers(scene.action, scene.market, start):
        named = some([f"{unit.id} ({unit.max_mw:,.0f} MW)" for unit in units])
        yield Alert(f"No offer for {scene.when(start)} from {named}.", is_grave=False)


def _has_begun(scene: Scene) -> bool:
    """Until then, the page says what the market is waiting for."""
    return scene.market.head.closed_until is not None


def _gates(scene: Scene) -> Iterator[Alert]:
    if gates := gates_closed_ahead(scene.action, scene.market.id):
        span = f"from {scene.when(gates.start)} to {scene.when(gates.end)}"
        closed = f"{gates.count:,} gates are closed ahead of their time, {span}."
        yield Alert(closed, link=_undo(scene, gates.start))


def _early(scene: Scene, now: StageNow) -> Iterator[Alert]:
    rules, last = scene.market.rules, now.last
    if last and now.stage == "real_time" and is_dispatched_early(scene.market, last.start, scene.action.now):
        undo = _undo(scene, round_down(last.start, rules.period, rules.timezone))
        yield Alert(f"{scene.when(last.start)} is dispatched ahead of its time.", link=undo)


def _undo(scene: Scene, start: datetime) -> Link | None:
    address = f"{scene.address('operate', start=start)}#withdraw"
    return Link("Withdraw the clearings", address) if scene.is_operator else None


def _clocks(scene: Scene) -> Iterator[Alert]:
    if scene.has_clock and scene.is_operator:
        for process, cause in wrong_clocks(scene.action.session, scene.action.now).items():
            yield Alert(f"The process {process} reports a wrong clock: {cause}.")


def _paused(scene: Scene) -> Iterator[Alert]:
    if scene.is_paused:
        resume = scene.link("Resume it", "settings") if scene.is_operator else None
        yield Alert(
            "The market is paused: nothing is cleared or dispatched unless an operator asks.", link=resume
        )


def _warned(scene: Scene, now: StageNow) -> Iterator[Alert]:
    if now.last is None or not scene.is_operator:
        return
    job = get_job(scene.action, now.last.job_id)
    if said := plan_warnings(job.warnings):
        more = scene.link(f"See {counted(len(job.warnings), 'warning')}", "job", job=job.id)
        yield Alert(f"The last {JOBS[now.stage]} warns: {said[0]}.", is_grave=False, link=more)


def plan_warnings(warnings: Sequence[str]) -> list[str]:
    """Those that doubt the plan's cost, its prices or its security."""
    return [warning for warning in warnings if _OF_THE_PLAN.search(warning)]


def _overdue(scene: Scene, now: StageNow) -> Iterator[Alert]:
    """A dispatch is solved within its own interval, so the one before is the last that is owed."""
    market, rules, clears = scene.market, scene.market.rules, now.stage == "hour_ahead"
    step = rules.period if clears else rules.interval
    owed = round_down(scene.action.now, step, rules.timezone) - (timedelta() if clears else step)
    began = market.head.clear_from if clears else market.head.dispatch_from
    is_due = (began is not None and began <= owed) or (now.last is not None and now.last.start < owed)
    is_on_the_clock = scene.has_clock and began is not None
    if is_on_the_clock and is_due and not publication_at(market, now.stage, owed):
        what = "contracts" if clears else "dispatch"
        yield Alert(f"{scene.when(owed)} has no {what}. Check that the scheduler and the workers run.")


def _untaken(scene: Scene, now: StageNow) -> Iterator[Alert]:
    """Said while there is time to act. A job that waits behind another market's is not stalled."""
    since = scene.action.now - UNTAKEN
    waiting = [job.start for job in now.jobs if job.status == "queued" and job.created_at < since]
    first = min(filter(None, waiting), default=None)
    if first and not queue.has_worked_since(scene.action.session, now.stage, since):
        what = f"the {JOBS[now.stage]} of {scene.when(first)}"
        yield Alert(f"No worker has taken {what}. Check that the workers and the broker run.")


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
