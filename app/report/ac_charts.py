"""What a plan on the AC network adds: voltages, losses, and how its states came to agree."""

from itertools import groupby

import numpy as np

from hourahead.app.market.stored.plan import Plan
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, figure, text, titled
from hourahead.app.report.panels import Fine, Panel, Table
from hourahead.solver.schema.result import SOLVED_MW

_NETWORKS = {"ac": "AC", "dc_losses": "DC with losses"}


def ac_panels(plan: Plan, t: int, time: Timeline) -> list[Panel]:
    """None for a plan on the plain DC network."""
    if set(plan.networks) == {"dc"}:
        return []
    return [_voltages(plan, t), _losses(plan, time), _mismatch(plan)]


def _voltages(plan: Plan, t: int) -> Panel:
    voltage = plan.voltage_pu[t]
    if not (voltage > 0).any():
        return Panel("voltages", "Voltages", "This period was planned on DC with losses.", wide=True)
    low, high = (
        np.array([getattr(bus, f"{end}_voltage_pu") for bus in plan.buses], dtype=float)
        for end in ("min", "max")
    )
    names = [text(bus.id) for bus in plan.buses]
    common: f.Trace = {"x": names, "hovertemplate": "bus %{x}: %{y:.4f} p.u.<extra></extra>"}
    limit = {"mode": "lines", "line": {"color": f.RED, "dash": "dash", "width": 1, "shape": "hvh"}}
    live = np.where(voltage > 0, voltage, np.nan)
    traces: list[f.Trace] = [
        common | {"name": "voltage", "y": f.numbers(live), "mode": "markers", "marker": {"color": f.BLUE}},
        common | limit | {"name": "limits", "y": f.numbers(high)},
        common | limit | {"name": "lower limit", "y": f.numbers(low), "showlegend": False},
    ]
    rows = (
        (bus.id, Fine(voltage[n]), Fine(low[n]), Fine(high[n]), plan.prices["loss"][t, n])
        for n, bus in enumerate(plan.buses)
    )
    return Panel(
        "voltages",
        "Voltages",
        f"The binding period's base states: {np.nanmin(live):.3f} to {np.nanmax(live):.3f} p.u.",
        figure(traces, titled("bus", type="category", nticks=20, showgrid=False), titled("p.u.")),
        Table(("bus", "voltage (p.u.)", "min (p.u.)", "max (p.u.)", "loss part of price ($/MWh)"), rows),
        wide=True,
    )


def _losses(plan: Plan, time: Timeline) -> Panel:
    rows = list(zip(plan.starts, map(_NETWORKS.get, plan.networks), plan.losses_mw, strict=True))
    traces = [
        time.bars(name, [r[0] for r in own], [r[2] for r in own], "MW", marker=f.filling(n, f.COLOURS[n]))
        for n, name in enumerate(_NETWORKS.values())
        if (own := [row for row in rows if row[1] == name])
    ]
    chart = figure(traces, time.axis(), titled("MW"), showlegend=True, barmode="overlay")
    table = Table(("period", "network", "losses (MW)"), rows)
    return Panel("losses", "Losses", "In all branches, as the mean of the base states.", chart, table)


def _mismatch(plan: Plan) -> Panel:
    """The paper's Fig. 6."""
    rounds, title = list(enumerate(plan.outcome.iterations, 1)), "Mismatch by iteration"
    if not any(own.mismatch_mw for _, own in rounds):
        return Panel("mismatch", title, "The states agreed with the plan at once.")
    traces = [
        {
            "name": method,
            "mode": "lines+markers",
            "x": [number for number, _ in own],
            "y": [iteration.mismatch_mw or None for _, iteration in own],
            "line": f.stroke(n),
            "hovertemplate": "iteration %{x}: %{y:.3g} MW<extra></extra>",
        }
        for n, (method, group) in enumerate(groupby(rounds, lambda pair: pair[1].method))
        if (own := list(group))
    ]
    limit: dict[str, object] = {
        "name": "solved below",
        "mode": "lines",
        "x": [0, len(rounds) + 1],
        "y": [SOLVED_MW] * 2,
    }
    limit |= {"line": f.stroke(len(traces)), "hoverinfo": "skip"}
    rows = (
        (n, own.method, None if own.mismatch_mw is None else Fine(own.mismatch_mw), own.cost, own.elapsed_s)
        for n, own in rounds
    )
    x = titled("iteration", dtick=-(-len(rounds) // 8), tick0=1)
    return Panel(
        "mismatch",
        title,
        "How far the worst state's AC power flow is from the plan, summed over its buses.",
        figure(
            [*traces, limit], x, titled("MW", type="log", exponentformat="power", dtick=1), showlegend=True
        ),
        Table(("iteration", "method", "mismatch (MW)", "cost ($)", "elapsed (s)"), rows),
    )
