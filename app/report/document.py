"""A report: one HTML file that holds its scripts, charts and tables, and needs no network."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from hourahead.app.market.queries.causes import price_causes, reserve_causes
from hourahead.app.market.stored.plan import Plan
from hourahead.app.report.ac_charts import ac_panels
from hourahead.app.report.cause_charts import band_panel, lines_panel, parts_panel, states_panel
from hourahead.app.report.outcome import outcome_facts, violations_panel
from hourahead.app.report.panels import Calendar, Panel, Table, counted, moment
from hourahead.app.report.plan_charts import PlanCharts
from hourahead.app.report.price_charts import grid_panel, heat_map
from hourahead.app.report.rendering import asset, environment
from hourahead.app.report.simulation_charts import simulation_panels
from hourahead.solver.results.demand import named_costs
from hourahead.solver.schema import Case, Storage
from hourahead.solver.simulation.comparison import Comparison

MOST_STORES = 6


def is_report(content: bytes) -> bool:
    """By the head that report.html has had in every release."""
    head = content.partition(b"<style>")[0]
    return b"default-src 'none'" in head and " · hourahead</title>".encode() in head


def plan_report(plan: Plan, zone: ZoneInfo, resource: str | None, bus: str | None) -> str:
    """It explains the band of `resource` and the price at `bus`: by default, the widest and the dearest."""
    result, calendar = plan.outcome, Calendar(zone)
    unsolved = (
        f"The AC power flow does not match the plan at {moment(own.start, calendar)}"
        + f" in scenario {own.scenario}"
        + (f" after {own.contingency}" if own.contingency else "")
        for own in result.unsolved
    )
    span = f"{counted(len(plan.starts), 'period')} from {moment(plan.starts[0], calendar)}"
    return _document(
        plan.case.name or "Clearing",
        [("Horizon", span), *outcome_facts(plan)],
        [*unsolved, *result.warnings],
        list(_plan_panels(plan, calendar, resource, bus)),
        calendar,
    )


def _plan_panels(plan: Plan, calendar: Calendar, resource: str | None, bus: str | None) -> Iterator[Panel]:
    charts, lmp = PlanCharts(plan, range(len(plan.resources)), 0, calendar), plan.prices["lmp"]
    if plan.outcome.violations:
        yield violations_panel(plan, "violations", "Violations")
    yield from (charts.fuels(), charts.commitment(), *charts.scenarios())
    yield band_panel(reserve_causes(plan, 0, resource or plan.resources[charts.widest_band(0) or 0].id))
    stores = [n for n, own in enumerate(plan.resources) if isinstance(own, Storage)]
    for n in sorted(stores, key=lambda n: plan.resources[n].id != resource)[:MOST_STORES]:
        yield replace(charts.storage(n), id=f"storage-{n}")
    yield heat_map(charts.time, plan.starts, list(plan.bus_index), lmp, plan.starts[0] + plan.length)
    yield grid_panel(plan, 0, moment(plan.starts[0], calendar))
    if np.isfinite(lmp[0]).all():
        causes = price_causes(plan, 0, bus or plan.buses[int(lmp[0].argmax())].id)
        yield from (parts_panel(causes), lines_panel(causes), states_panel(causes))
    yield from ac_panels(plan, 0, charts.time)
    costs = [(name, amount) for name, amount in named_costs(plan.case, plan.outcome.costs) if amount]
    yield Panel(
        "costs", "Expected cost", table=Table(("part", "$"), [*costs, ("all", plan.outcome.expected_cost)])
    )


def simulation_report(comparison: Comparison, case: Case | None, zone: ZoneInfo) -> str:
    settings, calendar = comparison.settings, Calendar(zone)
    facts = [
        ("Runs", str(len(comparison.runs))),
        ("Policies", ", ".join(comparison.totals)),
        ("Look-ahead", counted(settings.horizon_periods, "period")),
        ("Dispatch", f"every {settings.dispatch_minutes:g} minutes"),
    ]
    warnings = list(dict.fromkeys(f"{run.policy}: {own}" for run in comparison.runs for own in run.warnings))
    panels = list(simulation_panels(comparison, case.system if case else None, calendar))
    return _document(
        "Simulation" + (f" of {case.name}" if case and case.name else ""), facts, warnings, panels, calendar
    )


def _document(
    title: str,
    facts: Sequence[tuple[str, str]],
    warnings: Sequence[str],
    panels: list[Panel],
    calendar: Calendar,
) -> str:
    panels = [replace(p, table=p.table and Table(p.table.columns, list(p.table.rows))) for p in panels]

    def download(panel: Panel) -> str:
        assert panel.table is not None
        return "data:text/csv;base64," + b64encode(panel.table.to_csv(calendar)).decode()

    def inline(name: str) -> str:
        return asset(name).decode().replace("</script", "<\\/script")

    template = environment().get_template("report.html")
    return template.render(
        title=title,
        facts=facts,
        warnings=warnings,
        panels=panels,
        calendar=calendar,
        download=download,
        inline=inline,
    )
