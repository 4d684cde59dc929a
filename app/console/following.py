"""How one resource followed its contract and its dispatch through a day."""

from collections.abc import Sequence
from datetime import datetime

from hourahead.app.console.scenes import Day, Scene
from hourahead.app.market.inputs.meters import MeterQuery, list_meters
from hourahead.app.market.queries import listings
from hourahead.app.market.queries.listings import VersionQuery
from hourahead.app.market.queries.posted import list_telemetry
from hourahead.app.market.views.rows import TelemetryRow
from hourahead.app.report import figures as f
from hourahead.app.report.panels import Panel
from hourahead.app.report.series import Series, series_panel
from hourahead.solver.market_rules.calendar import HOUR
from hourahead.solver.schema import Resource


def following_panel(scene: Scene, day: Day, resource: Resource) -> Panel:
    query = VersionQuery(resource=resource.id, start=day.start, end=day.end)
    contracts = [
        (r.interval_start, r.interval_end, r.expected_mw) for r in scene.rows(listings.contracts, query)
    ]
    told = [(r.interval_start, r.interval_end, r.mw) for r in scene.rows(listings.dispatch, query)]
    meters = scene.rows(list_meters, MeterQuery(resource=resource.id, start=day.start, end=day.end))
    metered = [
        (r.interval_start, r.interval_end, r.mwh / ((r.interval_end - r.interval_start) / HOUR))
        for r in meters
    ]
    until = min(day.end, scene.action.now + datetime.resolution) if scene.has_clock else day.end
    readings = list(scene.rows(list_telemetry, query.model_copy(update={"end": until})))
    lines = [
        Series("contract", contracts, {"color": f.GREY, "dash": "dash", "width": 2}),
        Series("dispatch", told, f.stroke(0) | {"width": 3}),
        Series("measured", _measured(scene, resource, readings), f.stroke(1) | {"dash": "3px,2px"}),
        Series("metered", metered, f.stroke(2) | {"dash": "dashdot"}),
    ]
    note = "Demand and charging are negative." * (resource.kind != "generator")
    if not any(line.values for line in lines[2:]):
        note += " No telemetry or meter reading of its output has been posted for this day."
    title = f"Dispatch against output of {resource.id}"
    return series_panel("following", title, note, lines, "MW", scene.calendar, wide=True)


def _measured(
    scene: Scene, resource: Resource, readings: Sequence[TelemetryRow]
) -> list[tuple[datetime, datetime, float]]:
    """A reading is drawn until the next, but for an interval at most, so that a silence shows as a gap."""
    known = [(row.at, mw) for row in readings if (mw := _injection(resource, row)) is not None]
    ends = [at + scene.market.rules.interval for at, _ in known]
    nexts = [*(at for at, _ in known[1:]), *ends[-1:]]
    return [(at, min(end, later), mw) for (at, mw), end, later in zip(known, ends, nexts, strict=True)]


def _injection(resource: Resource, row: TelemetryRow) -> float | None:
    if row.mw is not None:
        return row.mw
    if resource.kind == "load" and row.power_mw is not None:
        return -row.power_mw
    return 0.0 if row.on is False else None
