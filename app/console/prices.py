"""The page Prices: hour-ahead against real time, all buses over the day, and the grid."""

from collections.abc import Sequence

import numpy as np

from hourahead.app.console.scenes import Day, Scene, View, nothing_published
from hourahead.app.db.tables import MarketStage, Publication
from hourahead.app.errors import NotFoundError
from hourahead.app.market.queries import listings, overview
from hourahead.app.market.queries.listings import PriceQuery
from hourahead.app.market.views.rows import PriceRow
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, figure, titled
from hourahead.app.report.panels import Panel, Table
from hourahead.app.report.price_charts import grid_panel, heat_map
from hourahead.solver.schema.base import unknown


def prices_page(scene: Scene) -> View:
    day, buses = scene.day(), bus_names(scene)
    rows = dearest_first(scene, day.chosen) if day.chosen else []
    bus = chosen_bus(scene, rows)
    context = {"day": day, "buses": buses, "bus": bus}
    stages = _stages(scene, day, bus)
    if day.chosen is None:
        return View([stages or nothing_published(scene, day, "heat", "Prices")], context)
    panels = [*([stages] if stages else []), _heat(scene, day, buses)]
    if scene.is_operator and (seen := overview.seen_by(scene.action, day.chosen)):
        panels.append(grid_panel(seen.plan, seen.period, scene.when(day.chosen.start)))
    return View([*panels, _parts(scene, day.chosen, rows)], context)


def bus_names(scene: Scene) -> list[str]:
    return [bus.id for bus in scene.market.rules.system.network.buses]


def dearest_first(scene: Scene, chosen: Publication) -> list[PriceRow]:
    query = PriceQuery(stage=chosen.stage, start=chosen.start, end=chosen.end)
    return sorted(scene.rows(listings.prices, query), key=lambda row: -row.lmp)


def chosen_bus(scene: Scene, rows: Sequence[PriceRow]) -> str:
    """The one asked for, else the dearest of those at which the visitor has a resource, else of all."""
    buses, asked = bus_names(scene), scene.choices.bus
    if asked is not None:
        if asked not in buses and all(row.location != asked for row in rows):
            raise NotFoundError(unknown("bus", asked, buses))
        return asked
    own = {r.bus for r in scene.market.rules.system.resources if scene.action.caller.may_see(r.owner)}
    ranked = [row.location for row in rows] or buses
    return ranked[0] if scene.is_operator else next((bus for bus in ranked if bus in own), ranked[0])


def _stages(scene: Scene, day: Day, bus: str) -> Panel | None:
    def read(stage: MarketStage) -> list[PriceRow]:
        query = PriceQuery(stage=stage, location=bus, start=day.start, end=day.end)
        return list(scene.rows(listings.prices, query))

    ahead, real = read("hour_ahead"), read("real_time")
    if not (both := [*ahead, *real]):
        return None
    start, end = min(row.interval_start for row in both), max(row.interval_end for row in both)
    rules = scene.market.rules
    time = Timeline(
        start, end, rules.period if end - start > rules.period else rules.interval, scene.calendar
    )
    lines = (
        ("hour-ahead", ahead, f.stroke(0) | {"width": 3}),
        ("real time", real, f.stroke(1) | {"dash": "3px,2px"}),
    )
    traces = [
        time.steps(name, ((row.interval_start, row.interval_end, row.lmp) for row in rows), "$/MWh", line)
        for name, rows, line in lines
    ]
    table = (
        (row.interval_start, name, row.lmp, row.energy, row.congestion, row.loss)
        for name, rows, _ in lines
        for row in rows
    )
    return Panel(
        "stages",
        f"Hour-ahead against real time at bus {bus}",
        "" if real else "No interval of this day has been dispatched yet.",
        figure(traces, time.axis(), titled("$/MWh", rangemode="tozero"), 280, showlegend=True),
        Table(("from", "stage", "price ($/MWh)", "energy", "congestion", "loss"), table),
        wide=True,
    )


def _heat(scene: Scene, day: Day, buses: Sequence[str]) -> Panel:
    """An operator also sees the latest look-ahead."""
    last, period = day.published[-1], scene.market.rules.period
    starts, lmp = (
        [own.start for own in day.published],
        overview.price_grid(scene.market, day.published, buses),
    )
    is_latest = last is overview.latest(scene.market, "hour_ahead")
    if scene.is_operator and is_latest and (seen := overview.seen_by(scene.action, last)):
        plan = seen.plan
        later = slice(seen.period + 1, None if np.isfinite(plan.prices["lmp"]).any() else 0)
        known = np.c_[plan.prices["lmp"][later], np.full(len(plan.starts[later]), np.nan)]
        lmp = np.r_[lmp, known[:, [plan.bus_index.get(bus, -1) for bus in buses]]]
        starts += plan.starts[later]
    return heat_map(
        Timeline(starts[0], starts[-1] + period, period, scene.calendar), starts, buses, lmp, last.end
    )


def _parts(scene: Scene, chosen: Publication, rows: Sequence[PriceRow]) -> Panel:
    title = f"Prices and their parts at {scene.when(chosen.start)}"
    if not rows:
        return Panel("parts", title, "This period was published without prices.", wide=True)
    table = (
        (
            scene.link(row.location, "why", bus=row.location, start=chosen.start),
            *(row.lmp, row.energy, row.congestion, row.loss),
        )
        for row in rows
    )
    note = "Dearest first. A bus leads to why its price is what it is."
    note += " These come from an earlier plan, as a fallback." * chosen.fallback
    return Panel(
        "parts",
        title,
        note,
        table=Table(("bus", "price ($/MWh)", "energy", "congestion", "loss"), table),
        wide=True,
    )
