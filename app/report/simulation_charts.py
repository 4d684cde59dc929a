"""A simulation's policies side by side, and each run over time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from hourahead.app.market.stored.plan import fuel_of
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, figure, titled
from hourahead.app.report.panels import Calendar, Panel, Table, moment
from hourahead.app.report.plan_charts import fuel_bars
from hourahead.solver.arrays import Floats
from hourahead.solver.schema import Load, System
from hourahead.solver.simulation.comparison import Comparison, RealisedCosts, Run
from hourahead.solver.simulation.summary import FIGURES, difference_rows, figure_of


def simulation_panels(comparison: Comparison, system: System | None, calendar: Calendar) -> Iterator[Panel]:
    """Dispatch by fuel needs the system that was simulated."""
    totals = comparison.totals
    rows = [(label, *(figure_of(own, name) for own in totals.values())) for label, name, _ in FIGURES]
    if comparison.differences:
        yield _differences(comparison)
    yield Panel("totals", "Totals", "Over all runs of each policy.", table=Table(("figure", *totals), rows))
    yield _costs(comparison)
    spans = groupby(sorted(comparison.runs, key=lambda run: run.start), lambda run: (run.start, run.end))
    for n, ((start, end), group) in enumerate(spans, 1):
        if runs := [run for run in group if run.periods]:
            time = Timeline(start, end, runs[0].periods[0].end - runs[0].periods[0].start, calendar)
            for k, run in enumerate(runs, 1):
                named = f"{run.policy}, from {moment(start, calendar)}"
                yield _prices(run, time, f"prices-{n}-{k}", named)
                yield _dispatch(run, system, time, f"dispatch-{n}-{k}", named)
            yield _stored(runs, time, f"stored-{n}")


def _differences(comparison: Comparison) -> Panel:
    policies, differences = list(comparison.differences), list(comparison.differences.values())
    days = {
        "type": "scatter",
        "mode": "markers",
        "name": "a day",
        "y": [policy for policy, own in comparison.differences.items() for _ in own.by_day],
        "x": f.numbers([amount for own in differences for amount in own.by_day]),
        "marker": {"color": f.COLOURS[0], "symbol": "circle-open", "size": 9},
        "hovertemplate": "a day: $%{x:,.0f}<extra></extra>",
    }
    reach = [0.0 if own.high is None else own.high - own.mean for own in differences]
    means = days | {
        "name": "mean, with its 95 % interval",
        "y": policies,
        "x": f.numbers([own.mean for own in differences]),
        "error_x": {"array": f.numbers(reach), "color": f.INK},
        "marker": {"color": f.INK, "symbol": "diamond", "size": 11},
        "hovertemplate": "mean: $%{x:,.0f}<extra></extra>",
    }
    x = titled("$ a day more than this market", exponentformat="SI", zeroline=True, zerolinecolor=f.INK)
    chart = figure([days, means], x | {"rangemode": "tozero"}, {"autorange": "reversed"}, showlegend=True)
    columns = ("day", "rolling ($)", *(f"{policy} less it ($)" for policy in policies))
    note = "Realised cost with the end state valued. An interval that crosses zero shows no difference."
    table = Table(columns, [(label, *amounts) for label, amounts in difference_rows(comparison)])
    return Panel("differences", "Against this market", note, chart, table, wide=True)


def _costs(comparison: Comparison) -> Panel:
    costs = {
        part: [getattr(own.costs, part) for own in comparison.totals.values()]
        for part in RealisedCosts.model_fields
    }
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": part,
            "y": list(comparison.totals),
            "x": f.numbers(amounts),
        }
        | {"marker": f.filling(n, f.COLOURS[n]), "hovertemplate": f"{part}: $%{{x:,.0f}}<extra></extra>"}
        for n, (part, amounts) in enumerate(costs.items())
        if any(amounts)
    ]
    x = titled("$", exponentformat="SI")
    chart = figure(traces, x, {"autorange": "reversed"}, barmode="relative", showlegend=True)
    table = Table(("part ($)", *comparison.totals), [(part, *amounts) for part, amounts in costs.items()])
    return Panel("costs", "Realised cost", "At the offered prices.", chart, table)


def _prices(run: Run, time: Timeline, name: str, named: str) -> Panel:
    spans = [
        (own.start, own.start + (period.end - period.start) / len(period.intervals), own, period)
        for period in run.periods
        for own in period.intervals
    ]
    traces = [
        time.steps("hour-ahead", ((p.start, p.end, p.price) for p in run.periods), "$/MWh", f.stroke(0)),
        time.steps(
            "real time",
            ((a, b, own.price) for a, b, own, _ in spans),
            "$/MWh",
            f.stroke(1) | {"dash": "3px,2px"},
        ),
    ]
    rows = [(at, p.price, own.price, own.unserved_mw, own.spilled_wind_mw) for at, _, own, p in spans]
    columns = ("interval", "hour-ahead ($/MWh)", "real time ($/MWh)", "unserved (MW)", "spilled wind (MW)")
    chart = figure(traces, time.axis(), titled("$/MWh", rangemode="tozero"))
    return Panel(name, f"Prices: {named}", "Weighted by demand.", chart, Table(columns, rows))


def _dispatch(run: Run, system: System | None, time: Timeline, name: str, named: str) -> Panel:
    starts = [period.start for period in run.periods]
    demand = [float(np.mean([own.demand_mw for own in p.intervals] or np.nan)) for p in run.periods]
    mw = defaultdict[str, Floats](lambda: np.zeros(len(starts)))
    for resource in system.resources if system else ():
        if not isinstance(resource, Load):
            mw[fuel_of(resource)] += [period.mw.get(resource.id, 0.0) for period in run.periods]
    if system is None:
        mw["wind"] += [np.mean([own.wind_mw for own in p.intervals] or np.nan) for p in run.periods]
    spans = ((p.start, p.end, own) for p, own in zip(run.periods, demand, strict=True))
    traces = [*fuel_bars(time, starts, mw), time.steps("demand", spans, "MW", {"color": f.INK, "width": 2})]
    note = "Each period's mean." + ("" if system else " Name the case too, to see the other fuels.")
    rows = list(zip(starts, *mw.values(), demand, strict=True))
    table = Table(("period", *(f"{fuel} (MW)" for fuel in mw), "demand (MW)"), rows)
    chart = figure(traces, time.axis(), titled("MW"), barmode="relative")
    return Panel(name, f"Dispatch: {named}", note, chart, table)


def _stored(runs: Sequence[Run], time: Timeline, name: str) -> Panel:
    title = f"Stored energy, from {moment(time.start, time.calendar)}"
    if not any(period.stored_mwh for run in runs for period in run.periods):
        return Panel(name, title, "The system has no storage.", wide=True)
    ends = [period.end for period in runs[0].periods]
    mwh = {run.policy: [sum(period.stored_mwh.values()) for period in run.periods] for run in runs}
    traces = [
        time.trace(policy, ends, own, "MWh", line=f.stroke(n), mode="lines+markers")
        for n, (policy, own) in enumerate(mwh.items())
    ]
    table = Table(
        ("time", *(f"{policy} (MWh)" for policy in mwh)), list(zip(ends, *mwh.values(), strict=False))
    )
    chart = figure(traces, time.axis(), titled("MWh", rangemode="tozero"), showlegend=True)
    return Panel(name, title, "In all stores, at each period's end.", chart, table, wide=True)
