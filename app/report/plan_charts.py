"""A plan over its horizon: dispatch by fuel, commitment, scenarios, and a store's energy."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hourahead.app.market.stored.plan import SLIGHT_MW, Plan, fuel_of
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, Trace, figure, text, titled
from hourahead.app.report.panels import Calendar, Panel, Table, counted
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.schema import Generator, Load, Storage

MOST_UNITS = 60
_FUELS = {
    "nuclear": f.PURPLE,
    "coal": "#4d5560",
    "hydro": f.BLUE,
    "gas": f.ORANGE,
    "oil": f.RED,
    "wind": f.GREEN,
    "solar": "#d9c700",
    "storage": f.SKY,
}
_OTHER_FUELS = ("#8c6bb1", "#a6761d", "#8d99a6", "#882255", "#44aa99")


def fuel_bars(time: Timeline, starts: Sequence[datetime], mw: dict[str, Any]) -> list[Trace]:
    """Stacked from the base load up."""
    known = list(_FUELS)
    order = sorted(mw, key=lambda name: (known.index(name.lower()) if name.lower() in _FUELS else 4.5, name))
    others = cycle(_OTHER_FUELS)
    colours = (_FUELS.get(name.lower()) or next(others) for name in order)
    return [
        time.bars(name, starts, mw[name], "MW", marker=f.filling(n, colour))
        for n, (name, colour) in enumerate(zip(order, colours, strict=True))
    ]


class PlanCharts:
    """Of the resources at the indices `own`. `binding` is the period that is, or would be, published."""

    def __init__(self, plan: Plan, own: Sequence[int], binding: int, calendar: Calendar) -> None:
        self.plan, self.own = plan, own
        self.time = Timeline(plan.starts[0], plan.starts[-1] + plan.length, plan.length, calendar)
        self.mark = self.time.outline(plan.starts[binding], plan.starts[binding] + plan.length, "binding")

    def steps(self, name: str, values: ArrayLike, unit: str, line: dict[str, Any]) -> Trace:
        spans = zip(self.plan.starts, f.numbers(values), strict=True)
        return self.time.steps(name, ((at, at + self.plan.length, mw) for at, mw in spans), unit, line)

    def fuels(self) -> Panel:
        plan, groups = self.plan, defaultdict(list)
        for n in self.own:
            groups[None if isinstance(plan.resources[n], Load) else fuel_of(plan.resources[n])].append(n)
        sums = {name: plan.figures["expected_mw"][:, units].sum(axis=1) for name, units in groups.items()}
        mw = {name: values for name, values in sums.items() if name is not None}
        traces, columns = fuel_bars(self.time, plan.starts, mw), dict(mw)
        if None in sums:
            columns["load served"] = -sums[None]
            traces.append(self.steps("load served", -sums[None], "MW", {"color": f.INK, "width": 2}))
        return Panel(
            "fuels",
            "Dispatch by fuel",
            "Expected output. The framed period binds; the later ones are advice. Charging is below zero.",
            figure(
                traces, self.time.axis(), titled("MW"), 360, barmode="relative", showlegend=True, **self.mark
            ),
            self._by_period({f"{name} (MW)": values for name, values in columns.items()}),
            wide=True,
        )

    def commitment(self) -> Panel:
        plan, on = self.plan, self.plan.figures["on"]
        units = [n for n in self.own if isinstance(plan.resources[n], Generator)]
        if not units:
            return Panel("commitment", "Commitment", "There are no generators here to commit.", wide=True)
        switching = [n for n in units if on[:, n].min() < on[:, n].max()]
        drawn = sorted(units if len(units) <= MOST_UNITS else switching, key=lambda n: (-on[:, n].sum(), n))
        always = sum(bool(on[:, n].all()) for n in units)
        note = (
            f"Dark is on. {counted(len(switching), 'unit starts or stops', 'units start or stop')}, "
            f"{always} on throughout, {len(units) - len(switching) - always} off throughout."
        )
        rows = (
            (plan.resources[n].id, at, bool(on[t, n]), plan.figures["expected_mw"][t, n])
            for n in units
            for t, at in enumerate(plan.starts)
        )
        table = Table(("unit", "period", "on", "expected (MW)"), rows)
        if not drawn:
            return Panel(
                "commitment", "Commitment", note.removeprefix("Dark is on. "), table=table, wide=True
            )
        cells = {
            "type": "heatmap",
            "x": [self.time.at(at) for at in (*plan.starts, self.time.end)],
            "y": [text(plan.resources[n].id) for n in drawn],
            "z": on[:, drawn].T.astype(int).tolist(),
            "text": [["on" if own else "off" for own in on[:, n]] for n in drawn],
            "colorscale": [[0, f.FAINT], [1, f.BLUE]],
            "hovertemplate": "%{y}: %{text}<extra></extra>",
            **{"zmin": 0, "zmax": 1, "showscale": False},
            **({"xgap": 1, "ygap": 2} if len(drawn) <= MOST_UNITS else {}),
        }
        names = {"type": "category", "autorange": "reversed", "showgrid": False, "tickfont": {"size": 10}}
        names |= {"dtick": 1} if len(drawn) <= MOST_UNITS else {"nticks": 30}
        height = 90 + max(13 * min(len(drawn), MOST_UNITS), 28 * min(len(drawn), 5))
        note += " Only those that switch are drawn." * (len(drawn) < len(units))
        chart = figure([cells], self.time.axis() | {"showgrid": False}, names, height, **self.mark)
        return Panel("commitment", "Commitment", note, chart, table, wide=True)

    def scenarios(self) -> list[Panel]:
        case = self.plan.case
        named = {name for period in case.forecast.periods for own in period.scenarios for name in own.mw}
        forecast = [r for r in case.system.resources if isinstance(r, Generator) and r.id in named]
        wind = [unit for unit in forecast if (unit.fuel or "").lower() == "wind"]
        loads = [r for r in case.system.resources if isinstance(r, Load)]
        return [
            self._scenarios("wind", "Wind scenarios" if wind else "Generation scenarios", wind or forecast),
            self._scenarios("load", "Load scenarios", loads),
        ]

    def _scenarios(self, name: str, title: str, resources: Sequence[Generator | Load]) -> Panel:
        if not resources:
            return Panel(name, title, "The forecast has nothing of this kind.")
        periods = self.plan.case.forecast.periods
        totals: defaultdict[str, list[float]] = defaultdict(lambda: [np.nan] * len(periods))
        for t, period in enumerate(periods):
            for scenario in period.scenarios:
                totals[scenario.id][t] = sum(power_in(scenario, resource) for resource in resources)
        traces = [self.steps(own, mw, "MW", f.stroke(n)) for n, (own, mw) in enumerate(totals.items())]
        what = "Demand of" if name == "load" else "Power available from"
        note = f"{what} {counted(len(resources), 'load' if name == 'load' else 'generator')}, by scenario."
        if len(traces) > 1 and all(trace["y"] == traces[0]["y"] for trace in traces):
            note += " All scenarios agree."
        chart = figure(traces, self.time.axis(), titled("MW"), showlegend=True)
        return Panel(name, title, note, chart, self._by_period({f"{k} (MW)": v for k, v in totals.items()}))

    def storage(self, n: int) -> Panel:
        """The paper's Fig. 3."""
        plan, store = self.plan, self.plan.resources[n]
        assert isinstance(store, Storage)
        times, first = [*plan.starts, self.time.end], plan.figures["initial_mwh"][0, n]
        low, mean, high = (np.r_[first, plan.figures[f"{k}_mwh"][:, n]] for k in ("min", "expected", "max"))
        edge, limit = {"color": f.BLUE, "width": 1.5}, {"color": f.GREY, "width": 1, "dash": "dot"}
        ends = [times[0], times[-1]]
        traces = [
            self.time.trace("lower bound", times, low, "MWh", line=edge | {"dash": "dash"}),
            self.time.trace("upper bound", times, high, "MWh", line=edge, fill="tonexty", fillcolor=f.BAND),
            self.time.trace("expected", times, mean, "MWh", line={"color": f.INK}, mode="lines+markers"),
            self.time.trace("capacity", ends, [store.max_mwh] * 2, "MWh", line=limit),
            self.time.trace("least", ends, [store.min_mwh] * 2, "MWh", line=limit, showlegend=False),
        ]
        return Panel(
            "storage",
            f"Stored energy of {store.id}",
            "Whichever scenarios come, the energy stays between the bounds.",
            figure(traces, self.time.axis(), titled("MWh", rangemode="tozero")),
            Table(
                ("time", "lower bound (MWh)", "expected (MWh)", "upper bound (MWh)"),
                zip(times, low, mean, high, strict=True),
            ),
        )

    def widest_band(self, t: int) -> int | None:
        """The resource with the widest band, of those that are paid for theirs if there are any."""
        own = self.plan.figures
        width = own["reserve_up_mw"][t] + own["reserve_down_mw"][t]
        is_sold = (own["reserve_up_price"][t] + own["reserve_down_price"][t] > 0) & (width > SLIGHT_MW)
        return max(self.own, key=lambda n: (is_sold[n], width[n], own["expected_mw"][t, n]), default=None)

    def _by_period(self, columns: dict[str, Any]) -> Table:
        return Table(("period", *columns), zip(self.plan.starts, *columns.values(), strict=True))
