"""How a solve ended, in words and as tables."""

from hourahead.app.market.stored.plan import Plan
from hourahead.app.report.panels import Panel, Table, dollars, percent

STATUSES = {
    "optimal": "Within the gap asked for",
    "feasible": "Feasible, not proven best",
    "relaxed": "Relaxed: it breaks limits",
    "unsolved": "Not solved: do not use it",
}
_UNITS = {"angle": "degrees", "reactive": "Mvar"}


def outcome_facts(plan: Plan) -> list[tuple[str, str]]:
    result = plan.outcome
    facts = [("Expected cost", dollars(result.expected_cost)), ("Plan", STATUSES[result.status])]
    if result.costs.look_ahead:
        facts.insert(1, ("Of that, after the interval", dollars(result.costs.look_ahead)))
    if result.gap is not None:
        facts.append(("Proven gap", percent(result.gap)))
    if "ac" in plan.networks:
        count = f"{plan.networks.count('ac')} of {len(plan.networks)}"
        facts.append(("Network", f"AC in {count} periods, so the optimum is local"))
    return facts


def violations_panel(plan: Plan, name: str, title: str) -> Panel:
    rows = [
        (
            own.kind.replace("_", " "),
            own.location,
            own.start,
            own.amount,
            "MWh" if own.kind.startswith("storage") else _UNITS.get(own.kind, "MW"),
            own.scenario,
            own.contingency,
        )
        for own in sorted(plan.outcome.violations, key=lambda own: (own.start, -own.amount))
    ]
    columns = ("limit", "where", "period", "amount", "unit", "scenario", "contingency")
    return Panel(name, title, "No plan could keep these limits.", table=Table(columns, rows), wide=True)
