"""The page Why: the causes of one price, and of one resource's reserves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hourahead.app.console.prices import bus_names, chosen_bus, dearest_first
from hourahead.app.console.scenes import Scene, View, nothing_published
from hourahead.app.db.tables import Publication
from hourahead.app.market.queries import overview
from hourahead.app.market.queries.causes import PriceCauses
from hourahead.app.market.queries.why import PriceQuestion, ReserveQuestion, why_price, why_reserve
from hourahead.app.market.views.rows import PriceRow
from hourahead.app.report.cause_charts import band_panel, lines_panel, parts_panel, states_panel
from hourahead.app.report.panels import Panel
from hourahead.app.report.plan_charts import PlanCharts


def why_page(scene: Scene) -> View:
    stage = scene.choices.stage
    day = scene.day(stage)
    rows = dearest_first(scene, day.chosen) if day.chosen else []
    bus = chosen_bus(scene, rows)
    context = {"day": day, "buses": bus_names(scene), "bus": bus, "resources": []}
    if day.chosen is None:
        return View([nothing_published(scene, day, "parts", "Why a price is what it is", stage)], context)
    seen = overview.seen_by(scene.action, day.chosen) if scene.is_member else None
    panels = list(_price(scene, day.chosen, rows, bus, seen is not None))
    if seen is None or not seen.own or stage == "real_time":
        return View(panels, context)
    widest = PlanCharts(seen.plan, seen.own, seen.period, scene.calendar).widest_band(seen.period) or 0
    resource = scene.choices.resource or seen.plan.resources[widest].id
    asked = ReserveQuestion(resource=resource, start=day.chosen.start)
    band = band_panel(why_reserve(scene.action, scene.market.id, asked))
    panels.append(replace(band, title=f"Why {resource} holds its reserves", wide=True))
    return View(
        panels, context | {"resources": [seen.plan.resources[n].id for n in seen.own], "resource": resource}
    )


def _price(
    scene: Scene, chosen: Publication, rows: Sequence[PriceRow], bus: str, has_plan: bool
) -> Iterator[Panel]:
    row = next((row for row in rows if row.location == bus), None)
    if row is None:
        yield Panel("parts", f"Bus {bus}", f"It has no price at {scene.when(chosen.start)}.", wide=True)
    elif has_plan:
        asked = PriceQuestion(location=bus, start=chosen.start, stage=chosen.stage)
        causes = why_price(scene.action, scene.market.id, asked)
        yield from (parts_panel(causes), lines_panel(causes))
        if causes.states is not None or chosen.stage == "hour_ahead":
            yield states_panel(causes)
    else:
        yield parts_panel(PriceCauses(**dict(row), lines=[], other_congestion=row.congestion, states=None))
        why = (
            "The plan is no longer kept."
            if scene.is_member
            else "A participant's or operator's key shows them."
        )
        yield Panel("lines", "The lines, scenarios and contingencies behind it", why, wide=True)
