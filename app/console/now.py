"""The page Now: is the market healthy, how is the grid, and what happens next?"""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from hourahead.app.console.grid import GridDay, is_slow, outages_panel
from hourahead.app.console.health import JOBS, StageNow, next_period, stage_now, verdict
from hourahead.app.console.job import seconds_taken
from hourahead.app.console.scenes import Scene, View
from hourahead.app.db.tables import LIVE
from hourahead.app.market.queries import overview
from hourahead.app.market.queries.totals import newest_forecast, totals_of
from hourahead.app.market.stored.gates import first_open_period, gate_of
from hourahead.app.market.views.jobs import JobView
from hourahead.app.report.outcome import violations_panel
from hourahead.app.report.panels import Cell, Panel, Share, Table, counted, dollars, percent
from hourahead.solver.market_rules.calendar import day_of

Tile = tuple[str, Sequence[str]]


def now_page(scene: Scene) -> View:
    """The verdict does not wait for a grid that is slow: the page then fetches that afterwards."""
    status, is_later = status_page(scene), scene.choices.csv is None and is_slow(scene)
    grid = () if is_later else grid_page(scene).panels
    start = next_period(scene)
    context = {"grid": None if is_later else grid, "next_start": scene.typed_time(start) if start else ""}
    return View([*grid, *status.panels], {**status.context, **context})


def grid_page(scene: Scene) -> View:
    """The part of Now that an open page fetches again only when its `edition` changes."""
    return View(list(GridDay(scene).panels()))


def status_page(scene: Scene) -> View:
    """The part that it fetches every few seconds."""
    stages = [stage_now(scene, stage) for stage in JOBS]
    live = [job for now in stages for job in now.jobs if job.status in LIVE]
    lists = [outages_panel(scene), *(_panels(scene, stages) if scene.is_member else ())]
    context = {
        "alerts": verdict(scene, stages),
        "waiting": None if any(now.last for now in stages) else _waiting_for(scene, bool(live)),
        "tiles": [_gate(scene), *_work(scene, live, stages[-1]), *(_last(scene, now) for now in stages)],
        "live": live,
        "lists": lists,
        "edition": _edition(scene),
        "grid": (),
    }
    return View(lists, context)


def _edition(scene: Scene) -> str:
    market = scene.market
    day = day_of(scene.present, market.rules.timezone)
    return f"{day} {market.head.version} {newest_forecast(market)} {overview.last_published(market)}"


def _work(scene: Scene, live: Sequence[JobView], real: StageNow) -> Iterator[Tile]:
    if real.last is not None:
        demand = totals_of(scene.market, real.last).demand_mw
        yield "Demand", [f"{demand:z,.0f} MW", f"At {scene.when(real.last.start)}"]
    if scene.is_member:
        yield _running(scene, live)


def _waiting_for(scene: Scene, is_solving: bool) -> str:
    if is_solving:
        return "Its first job is under way."
    if scene.is_operator:
        has_offers = overview.standing_offers(scene.action, scene.market, scene.action.now)
        given = {"offers": has_offers, "a forecast": overview.first_forecast(scene.market)}
        if missing := [name for name, found in given.items() if not found]:
            return f"It needs {' and '.join(missing)} before it can clear."
    if scene.has_clock:
        return "It clears at the first gate that has offers and a forecast."
    return "It has no clock, and clears when an operator asks."


def _gate(scene: Scene) -> Tile:
    first = first_open_period(scene.market, scene.action.now)
    if first is None or not scene.has_clock:
        return "Next gate", [
            "None" if scene.is_archived else "Paused" if scene.is_paused else "On request",
            f"Open from {scene.when(first)}" if first else "All periods are open",
        ]
    gate = gate_of(scene.market.rules, first)
    left = _duration(gate - scene.action.now)
    return "Next gate", [f"In {left}", f"At {scene.when(gate)}", f"For {scene.when(first)}"]


def _duration(span: timedelta) -> str:
    if span.days >= 2:
        return f"{span.days} days"
    minutes, seconds = divmod(max(int(span.total_seconds()), 0), 60)
    return (
        f"{minutes // 60} h {minutes % 60} min"
        if minutes >= 60
        else f"{minutes} min"
        if minutes
        else f"{seconds} s"
    )


def _running(scene: Scene, live: Sequence[JobView]) -> Tile:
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
        lines += [
            dollars(result.expected_cost),
            *([] if result.gap is None else [f"Gap {percent(result.gap)}"]),
        ]
    if last.version > 1:
        lines.append(f"Version {last.version}")
    return title, lines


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
            *(["warnings", "cost ($)", "gap"] if scene.is_operator else []),
            "seconds",
        ]
        note = "A cost includes the look-ahead's." * (scene.is_operator and now.stage == "real_time")
        rows = [[row[name] for name in columns] for row in (_job_row(scene, job) for job in now.jobs)]
        yield Panel(now.stage, title, note, table=Table(columns, rows))


def _job_row(scene: Scene, job: JobView) -> dict[str, Cell]:
    own = job.summary
    return {
        "for": scene.link(scene.when(job.start or job.created_at), "job", job=job.id),
        "status": job.status,
        "warnings": len(job.warnings),
        "cost ($)": None if own is None else own.expected_cost,
        "gap": None if own is None or own.gap is None else Share(own.gap),
        "seconds": seconds_taken(job),
    }
