"""The page History: the prices of a few places over several days."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from hourahead.app.console.scenes import MOST_PLACES, Scene, View
from hourahead.app.errors import NotFoundError
from hourahead.app.market.queries import listings, overview
from hourahead.app.market.queries.listings import PriceQuery
from hourahead.app.market.queries.totals import KEPT, Place, totals_of
from hourahead.app.report.panels import Panel, Table
from hourahead.app.report.series import Series, series_panel
from hourahead.solver.market_rules.calendar import day_of, day_span
from hourahead.solver.schema.base import unknown

MOST_SUMMED_PRICES = 1_000_000
"""A hub's or zone's price is summed from its buses', and this many take a few seconds."""


def history_page(scene: Scene) -> View:
    asked, zone, known = scene.choices, scene.market.rules.timezone, _places(scene)
    for name in asked.places:
        if name not in known:
            raise NotFoundError(unknown("place", name, known))
    places = [known[name] for name in dict.fromkeys(asked.places)] or _usual(scene, list(known.values()))
    last = asked.day or day_of(scene.present, zone)
    start, end = day_span(last - timedelta(days=asked.days - 1), zone)[0], day_span(last, zone)[1]
    note, lines = "", []
    if any(place.level != "bus" for place in places):
        published = overview.publications(scene.market, asked.stage, start, end)
        most = min(MOST_SUMMED_PRICES // len(scene.market.rules.system.network.buses) + 1, KEPT // 2)
        if len(published) > most:
            start = published[-most].start
            note = f"Hubs and zones take long to sum, so this begins at {scene.when(start)}."
    for place in places:
        lines.append(Series(str(place), _spans(scene, place, start, end)))
    title = f"{'Hour-ahead' if asked.stage == 'hour_ahead' else 'Real-time'} prices"
    chart = series_panel("history", title, note, lines, "$/MWh", scene.calendar, wide=True)
    chosen = [*map(str, places), *[""] * MOST_PLACES][:MOST_PLACES]
    panels = [chart, _by_day(scene, lines)] if chart.figure else [chart]
    return View(panels, {"last": last, "places": list(known), "chosen": chosen})


def _places(scene: Scene) -> dict[str, Place]:
    system = scene.market.rules.system
    zones = sorted({bus.zone for bus in system.network.buses if bus.zone is not None})
    hubs, buses = (hub.id for hub in system.hubs), (bus.id for bus in system.network.buses)
    places = (
        *(Place("hub", name) for name in hubs),
        *(Place("zone", name) for name in zones),
        *(Place("bus", name) for name in buses),
    )
    return {str(place): place for place in places}


def _usual(scene: Scene, known: Sequence[Place]) -> list[Place]:
    """A participant's own buses, or else the hubs and zones, or else the first buses."""
    caller, resources = scene.action.caller, scene.market.rules.system.resources
    own = [Place("bus", r.bus) for r in resources if not scene.is_operator and caller.may_see(r.owner)]
    areas = [place for place in known if place.level != "bus"]
    return list(dict.fromkeys(own or areas or known))[:MOST_PLACES]


def _spans(
    scene: Scene, place: Place, start: datetime, end: datetime
) -> list[tuple[datetime, datetime, float | None]]:
    stage = scene.choices.stage
    if place.level == "bus":
        rows = scene.rows(listings.prices, PriceQuery(stage=stage, location=place.name, start=start, end=end))
        return [(row.interval_start, row.interval_end, row.lmp) for row in rows]
    published = overview.publications(scene.market, stage, start, end)
    return [(own.start, own.end, totals_of(scene.market, own).prices.get(place)) for own in published]


def _by_day(scene: Scene, lines: Sequence[Series]) -> Panel:
    days: dict[tuple[str, str], list[float]] = {}
    for line in lines:
        for start, _, price in line.spans:
            if price is not None:
                days.setdefault((str(start.astimezone(scene.zone).date()), line.name), []).append(price)
    rows = [
        (*key, sum(own) / len(own), min(own), max(own))
        for key, own in sorted(days.items(), key=lambda item: item[0][0], reverse=True)
    ]
    table = Table(("day", "place", "mean", "lowest", "highest"), rows)
    return Panel("days", "By day", "In $/MWh. The mean is over time.", table=table, wide=True)
