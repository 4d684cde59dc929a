"""The page Now: is the market healthy, and what happens next?"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from hourahead.app.console.health import JOBS, StageNow, alerts
from hourahead.app.console.scenes import Scene, View
from hourahead.app.db.tables import LIVE, MarketStage
from hourahead.app.market.queries import overview
from hourahead.app.market.stored.gates import first_open_period, gate_of
from hourahead.app.market.views.jobs import JobView
from hourahead.app.report.outcome import violations_panel
from hourahead.app.report.panels import Panel, Share, Table, counted, dollars, percent

SHOWN_JOBS = 6

Tile = tuple[str, Sequence[str]]


def now_page(scene: Scene) -> View:
    stages = [_stage(scene, stage) for stage in JOBS]
    live = [job for now in stages for job in now.jobs if job.status in LIVE]
    context = {
        "alerts": alerts(scene, stages),
        "waiting": None if any(now.last for now in stages) else _waiting_for(scene, bool(live)),
        "tiles": [_gate(scene), _running(scene, live), *(_last(scene, now) for now in stages)],
        "live": live,
        "next_start": _next_start(scene) if scene.is_operator else "",
    }
    return View(list(_panels(scene, stages)) if scene.is_member else [], context)


def _stage(scene: Scene, stage: MarketStage) -> StageNow:
    last, action = overview.latest(scene.market, stage), scene.action
    if not scene.is_member:
        return StageNow(stage, last, None, [])
    jobs = overview.recent_jobs(action, scene.market, stage, SHOWN_JOBS)
    return StageNow(stage, last, overview.seen_by(action, last), jobs)


def _waiting_for(scene: Scene, is_solving: bool) -> str:
    if is_solving:
        return "Its first job is under way."
    if scene.is_operator:
        has_offers = overview.standing_offers(scene.action, scene.market, scene.action.now)
        given = {"offers": has_offers, "a forecast": overview.first_forecast(scene.action, scene.market)}
        if missing := [name for name, found in given.items() if not found]:
            return f"It needs {' and '.join(missing)} before it can clear."
    if scene.market.definition.scheduled:
        return "It clears at the first gate that has offers and a forecast."
    return "It has no clock, and clears when an operator asks."


def _gate(scene: Scene) -> Tile:
    first = first_open_period(scene.market, scene.action.now)
    if first is None or not scene.market.definition.scheduled:
        return "Next gate", [
            "On request",
            f"Open from {scene.when(first)}" if first else "All periods are open",
        ]
    gate = gate_of(scene.market.rules, first)
    left = _duration(gate - scene.action.now)
    return "Next gate", [f"In {left}", f"At {scene.when(gate)}", f"For the period from {scene.when(first)}"]


def _duration(span: timedelta) -> str:
    minutes, seconds = divmod(max(int(span.total_seconds()), 0), 60)
    return (
        f"{minutes // 60} h {minutes % 60} min"
        if minutes >= 60
        else f"{minutes} min"
        if minutes
        else f"{seconds} s"
    )


def _running(scene: Scene, live: Sequence[JobView]) -> Tile:
    if not scene.is_member:
        return "Your key", ["Reader", "It shows prices, and no jobs or plans"]
    if not live:
        return "Running", ["Nothing"]
    job = live[0]
    lines = [
        f"A {'clearing' if job.stage == 'hour_ahead' else 'dispatch'}",
        f"For {scene.when(job.start or job.created_at)}",
    ]
    if job.status == "queued":
        lines.append(f"Waiting for a worker, for {_duration(scene.action.now - job.created_at)}")
    elif job.progress is None:
        lines.append("Solving")
    else:
        at = job.progress
        lines.append(f"Cost {dollars(at.cost)}, bound {dollars(at.lower_bound)}")
        gap = "No gap yet" if at.gap is None else f"Gap {percent(at.gap)}"
        lines.append(f"{gap}, {at.elapsed_s:.0f} s: {at.phase}")
    return "Running", [*lines, *([f"And {counted(len(live) - 1, 'other job')}"] if live[1:] else [])]


def _last(scene: Scene, now: StageNow) -> Tile:
    title, last = f"Last {JOBS[now.stage]}", now.last
    if last is None:
        return title, ["None yet"]
    prices = overview.price_range(scene.market, last)
    span = " to ".join(dict.fromkeys(f"{price:z,.2f}" for price in prices or ()))
    lines = [scene.when(last.start), f"{span} $/MWh" if prices else "No prices"]
    if last.fallback:
        lines.append(
            f"A fallback, {'from an earlier plan' if now.stage == 'hour_ahead' else 'with no look-ahead'}"
        )
    elif scene.is_operator and now.seen and now.stage == "hour_ahead":
        result = now.seen.plan.outcome
        lines.append(
            dollars(result.expected_cost) + ("" if result.gap is None else f", gap {percent(result.gap)}")
        )
    if last.version > 1:
        lines.append(f"Version {last.version}")
    return title, lines


def _next_start(scene: Scene) -> str:
    action, market = scene.action, scene.market
    start = first_open_period(market, action.now) or overview.first_forecast(action, market)
    return scene.typed_time(start) if start else ""


def _panels(scene: Scene, stages: Sequence[StageNow]) -> Iterator[Panel]:
    for now in stages:
        if scene.is_operator and now.seen and now.seen.plan.outcome.violations:
            yield violations_panel(
                now.seen.plan, f"violations-{now.stage}", f"Violations in the last {JOBS[now.stage]}"
            )
    for now, title in zip(stages, ("Clearings", "Dispatches"), strict=True):
        if not now.jobs:
            yield Panel(now.stage, title, "None has been asked for yet.")
            continue
        columns = [
            "for",
            "status",
            "seconds",
            *(["cost ($)", "gap", "violations"] if scene.is_operator else []),
        ]
        note = "A cost includes the look-ahead's." * (scene.is_operator and now.stage == "real_time")
        rows = [_job_row(job)[: len(columns)] for job in now.jobs]
        yield Panel(now.stage, title, note, table=Table(columns, rows))
    said = [
        (JOBS[now.stage].capitalize(), warning)
        for now in stages
        for job in now.jobs
        if now.last and job.id == now.last.job_id
        for warning in job.warnings
    ]
    if said:
        yield Panel("warnings", "Warnings of the last jobs", facts=said, wide=True)


def _job_row(job: JobView) -> tuple[datetime | str | float | None, ...]:
    took = (job.finished_at - job.started_at).total_seconds() if job.finished_at and job.started_at else None
    if (own := job.summary) is None:
        return job.start, job.status, took, None, None, None
    return (
        job.start,
        job.status,
        took,
        own.expected_cost,
        None if own.gap is None else Share(own.gap),
        own.violations,
    )
