"""Prices by bus and period, and the grid with its congested lines."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from hourahead.app.market.stored.plan import Plan
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, Trace, figure, text, titled
from hourahead.app.report.layout import places
from hourahead.app.report.panels import Fine, Panel, Table, counted
from hourahead.solver.arrays import Floats

MOST_ROWS = 300
"""A heat map has no pixels for more."""
NAMED_BUSES = 30
NAMED_LINES = 6


def _colours(prices: Floats) -> tuple[float, float, str]:
    """The scale's ends, and a note if they cut off a few extremes that would flatten all the rest."""
    known = prices[np.isfinite(prices)]
    least, low, high, most = (float(own) for own in np.percentile(known, [0, 2, 98, 100]))
    if most - least < 0.01:
        return least - 1, most + 1, ""
    if high - low < 0.01 or most - least < 1.5 * (high - low):
        return least, most, ""
    return low, high, f" Prices run from {least:z,.2f} to {most:z,.2f}, beyond the ends of the scale."


_SCALE = {"title": {"text": "$/MWh"}, "thickness": 12, "outlinewidth": 0, "xpad": 4}
_SCALE_ROOM = 92


def heat_map(
    time: Timeline, starts: Sequence[datetime], buses: Sequence[str], lmp: Floats, binding_until: datetime
) -> Panel:
    """`lmp` is by start and bus. The periods from `binding_until` on are a look-ahead."""
    title = "Prices by bus and period"
    if not np.isfinite(lmp).any():
        return Panel("heat", title, "No prices are published for this span.", wide=True)
    count = round((time.end - time.start) / time.step)
    grid = np.full((len(buses), count), np.nan)
    grid[:, [round((start - time.start) / time.step) for start in starts]] = lmp.T
    order = np.argsort(-np.nansum(grid, axis=1), kind="stable")
    drawn = order[np.linspace(0, len(order) - 1, min(len(order), MOST_ROWS)).round().astype(int)]
    low, high, cut = _colours(lmp)
    if len(drawn) < len(order):
        cut += f" {len(drawn)} buses are drawn, evenly from the dearest to the cheapest. The CSV has all."
    cells = {
        "type": "heatmap",
        "x": [time.at(time.start + n * time.step) for n in range(count + 1)],
        "y": [text(buses[n]) for n in drawn],
        "z": f.numbers(grid[drawn], 2),
        "hovertemplate": "bus %{y}: %{z:,.2f} $/MWh<extra></extra>",
        **{"zmin": low, "zmax": high, "colorscale": f.PRICE_SCALE, "colorbar": _SCALE, "hoverongaps": False},
    }
    ahead = starts[-1] >= binding_until
    mark = time.outline(binding_until, starts[-1] + time.step, "look-ahead, not binding") if ahead else {}
    names = titled("bus, dearest first", type="category", autorange="reversed", showgrid=False, nticks=24)
    rows = ((buses[n], *lmp[:, n]) for n in order)
    return Panel(
        "heat",
        title,
        "Hour-ahead prices. Lighter is dearer." + cut,
        figure(
            [cells],
            time.axis() | {"tickangle": "auto"},
            names,
            min(150 + 24 * len(buses), 460),
            margin={"r": _SCALE_ROOM},
            **mark,
        ),
        Table(("bus", *time.labels(starts)), rows),
        wide=True,
    )


def grid_panel(plan: Plan, t: int, when: str) -> Panel:
    network, lmp, title = plan.case.system.network, plan.prices["lmp"][t], f"The grid at {when}"
    if not np.isfinite(lmp).any():
        return Panel("grid", title, "This period has no prices.", wide=True)
    joined = (*(branch for branch in network.branches if branch.in_service), *network.dc_links)
    ends = {own.id: (plan.bus_index[own.from_bus], plan.bus_index[own.to_bus]) for own in joined}
    xy = places(len(plan.buses), np.array(list(ends.values()), dtype=np.intp).reshape(-1, 2))
    worth, in_base = defaultdict[str, float](float), set()
    for limit in plan.constraints[t]:
        worth[limit.branch] += limit.shadow_price
        in_base |= {limit.branch} if limit.contingency is None else set()
    full = sorted(worth.keys() & ends.keys(), key=lambda name: (-worth[name], name))

    def lines(name: str, chosen: Iterable[str], **line: Any) -> Trace:
        path = np.array([(xy[a], xy[b], (np.nan, np.nan)) for a, b in map(ends.__getitem__, chosen)])
        x, y = f.numbers(path.reshape(-1, 2).T)
        return {"mode": "lines", "name": name, "x": x, "y": y, "line": line, "hoverinfo": "skip"}

    low, high, cut = _colours(lmp)
    few, x, y = len(plan.buses) <= NAMED_BUSES, *f.numbers(xy.T)
    buses = {
        "mode": "markers+text" if few else "markers",
        "name": "buses",
        "text": [text(bus.id) for bus in plan.buses],
        "marker": {"size": 16 if few else 9 if len(xy) < 500 else 4, "color": f.numbers(lmp, 2)}
        | {"colorscale": f.PRICE_SCALE, "cmin": low, "cmax": high, "colorbar": _SCALE},
        "hovertemplate": "bus %{text}: %{marker.color:,.2f} $/MWh<extra></extra>",
        **{"x": x, "y": y, "textposition": "top center", "showlegend": False, "cliponaxis": False},
    }
    traces = [
        buses,
        lines("full with nothing lost", (name for name in full if name in in_base), color=f.RED, width=5),
        lines(
            "full after a contingency",
            (n for n in full if n not in in_base),
            color=f.INK,
            width=4,
            dash="3px,2px",
        ),
    ]
    labels = [
        dict(zip("xy", f.numbers(xy[list(ends[name])].mean(axis=0)), strict=True))
        | {"text": text(name), "bgcolor": "rgba(255,255,255,0.85)", "arrowhead": 0, "arrowwidth": 1}
        | {"ax": 34 * np.cos(2.4 * n - 1.2), "ay": 34 * np.sin(2.4 * n - 1.2)}
        for n, name in enumerate(full[:NAMED_LINES])
    ]
    # One shape, since a trace would become an element for each of thousands of lines.
    path = "".join(f"M{x[a]},{y[a]}L{x[b]},{y[b]}" for a, b in ends.values())
    wires = [{"type": "path", "path": path, "layer": "below", "line": {"color": "#b9c1ca", "width": 1}}]
    hidden = {"visible": False}
    chart = figure(
        traces,
        hidden,
        hidden,
        300 if len(xy) < 6 else 500,
        annotations=labels,
        shapes=wires if ends else [],
        showlegend=True,
        margin={"l": 10, "r": _SCALE_ROOM, "t": 34, "b": 10},
    )
    note = f"{counted(len(full), 'line is', 'lines are')} congested." if full else "No line is congested."
    if interfaces := len(worth) - len(full):
        note += f" {counted(interfaces, 'interface is', 'interfaces are')} congested."
    note += " Buses are coloured by price, and placed by their connections, not by geography." + cut
    return Panel("grid", title, note, chart, _limits_table(plan, t, ends) if worth else None, wide=True)


def _limits_table(plan: Plan, t: int, ends: dict[str, tuple[int, int]]) -> Table:
    rows = (
        (
            limit.branch,
            *([plan.buses[n].id for n in ends.get(limit.branch, ())] or (None, None)),
            limit.scenario,
            limit.contingency,
            limit.flow_mw,
            Fine(limit.shadow_price),
        )
        for limit in sorted(plan.constraints[t], key=lambda limit: -limit.shadow_price)
    )
    return Table(
        ("line", "from bus", "to bus", "scenario", "contingency", "flow (MW)", "shadow price ($/MWh)"), rows
    )
