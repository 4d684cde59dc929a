"""The page Plan: a clearing's look-ahead, of the resources that the visitor may see."""

from dataclasses import replace

from hourahead.app.console.scenes import Scene, View, nothing_published
from hourahead.app.market.queries import overview
from hourahead.app.market.queries.why import ReserveQuestion, why_reserve
from hourahead.app.report.ac_charts import ac_panels
from hourahead.app.report.cause_charts import band_panel
from hourahead.app.report.outcome import outcome_facts
from hourahead.app.report.panels import Panel
from hourahead.app.report.plan_charts import PlanCharts
from hourahead.solver.schema import Storage


def plan_page(scene: Scene) -> View:
    """The API gives a participant the latest look-ahead only, and no forecast."""
    scene.action.caller.require("operator", "participant")
    day, asked = scene.day(), scene.choices
    chosen = day.chosen if scene.is_operator else overview.latest(scene.market, "hour_ahead")
    context: dict[str, object] = {"day": day, "chosen": chosen, "resources": [], "facts": []}
    if chosen is None:
        return View([nothing_published(scene, day, "plan", "The plan")], context)
    seen = overview.seen_by(scene.action, chosen)
    if seen is None or not seen.own:
        why = "The key's owner has no resources in it." if seen else "It is no longer kept. Its rows are."
        return View([Panel("plan", "The plan", why)], context)
    plan, t = seen.plan, seen.period
    charts = PlanCharts(plan, seen.own, t, scene.calendar)
    names = {plan.resources[n].id: n for n in seen.own}
    stores = [name for name, n in names.items() if isinstance(plan.resources[n], Storage)]
    resource = asked.resource or plan.resources[charts.widest_band(t) or 0].id
    store = asked.store if asked.store in stores else next(iter(stores), None)
    causes = why_reserve(
        scene.action, scene.market.id, ReserveQuestion(resource=resource, start=chosen.start)
    )
    panels = [
        charts.fuels(),
        *(charts.scenarios() if scene.is_operator else ()),
        replace(band_panel(causes), wide=not store),
        charts.storage(names[store])
        if store
        else Panel("storage", "Stored energy", "There is no storage here.", wide=True),
        charts.commitment(),
        *(ac_panels(plan, t, charts.time) if scene.is_operator else ()),
    ]
    shown = {"resources": list(names), "resource": resource, "stores": stores, "store": store}
    return View(panels, context | shown | {"facts": outcome_facts(plan) if scene.is_operator else []})
