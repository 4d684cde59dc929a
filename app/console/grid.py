"""The grid on the page Now: the day's demand, output, prices and reserve, congested lines and outages."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from statistics import fmean

from hourahead.app.console.health import JOBS
from hourahead.app.console.scenes import Scene
from hourahead.app.db.tables import Publication
from hourahead.app.market.queries import grid, overview
from hourahead.app.market.queries.totals import Reserve, Totals, expected_in, prices_to_sum, totals_of
from hourahead.app.market.stored.history import publication_before
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Timeline, figure, titled
from hourahead.app.report.panels import Panel, Table, counted
from hourahead.app.report.plan_charts import fuel_bars
from hourahead.app.report.series import Series, series_panel
from hourahead.solver.market_rules.calendar import day_of, day_span, round_down, starts_between

QUICK_PRICES = 40_000
"""So many are summed in about a quarter of a second."""
MOST_AREAS = 8
"""More lines than this cannot be told apart."""


def _span(scene: Scene) -> tuple[datetime, datetime]:
    rules = scene.market.rules
    start, end = day_span(day_of(scene.present, rules.timezone), rules.timezone)
    return round_down(start, rules.period, rules.timezone), end


def is_slow(scene: Scene) -> bool:
    """Whether the day has yet to be added up, and is large: late on the day of a restart, for one."""
    published = [own for stage in JOBS for own in overview.publications(scene.market, stage, *_span(scene))]
    return prices_to_sum(scene.market, published) > QUICK_PRICES


class GridDay:
    """The market day that holds the present."""

    def __init__(self, scene: Scene) -> None:
        self.scene, market, rules = scene, scene.market, scene.market.rules
        start, end = _span(scene)
        self.ahead, self.real = (
            [totals_of(market, own) for own in overview.publications(market, stage, start, end)]
            for stage in JOBS
        )
        self.expected = expected_in(market, starts_between(start, end, rules.period, rules.timezone))

    def panels(self) -> Iterator[Panel]:
        if self.expected or self.ahead or self.real:
            yield self.demand()
        if self.ahead or self.real:
            yield from (self.fuels(), self.prices("ahead", self.ahead), self.prices("real", self.real))
            yield from (self.reserve(), congestion_panel(self.scene))

    def demand(self) -> Panel:
        period = self.scene.market.rules.period
        forecast = [(start, start + period, own.demand_mw) for start, own in self.expected.items()]
        lines = [
            Series("forecast", forecast, {"color": f.GREY, "dash": "dash", "width": 2}),
            Series("demand", [(t.start, t.end, t.demand_mw) for t in self.real], f.stroke(0) | {"width": 3}),
        ]
        note = "The demand that each dispatch saw, and the mean of the newest forecast."
        title = "Demand against forecast"
        return series_panel("demand", title, note, lines, "MW", self.scene.calendar, from_zero=False)

    def fuels(self) -> Panel:
        """A bar is the mean of a period's dispatches, or its contracts until it has any."""
        rules, both = self.scene.market.rules, [*self.ahead, *self.real]
        sums = grid.output_by_fuel(self.scene.action.caller, both)
        dispatched: dict[datetime, list[Mapping[str, float]]] = {}
        for totals, mw in zip(self.real, sums[len(self.ahead) :], strict=True):
            dispatched.setdefault(round_down(totals.start, rules.period, rules.timezone), []).append(mw)
        periods = {t.start: [mw] for t, mw in zip(self.ahead, sums, strict=False)} | dispatched
        starts, names = sorted(periods), sorted({name for mw in sums for name in mw})
        means = {name: [fmean(mw.get(name, 0.0) for mw in periods[at]) for at in starts] for name in names}
        time = Timeline(starts[0], starts[-1] + rules.period, rules.period, self.scene.calendar)
        coming = [at for at in starts if not dispatched or at > max(dispatched)]
        mark = time.outline(coming[0], time.end, "scheduled") if coming else {}
        note = "The mean of each period's dispatches. Charging is below zero."
        if {grid.POOLED, grid.ALL_POOLED}.intersection(names):
            note += " Fuels that would show one participant's output are pooled."
        bars = fuel_bars(time, starts, means)
        chart = figure(bars, time.axis(), titled("MW"), barmode="relative", showlegend=True, **mark)
        sources = ["dispatch" if at in dispatched else "contracts" for at in starts]
        columns = ("period", "from", *(f"{name} (MW)" for name in names))
        table = Table(columns, zip(starts, sources, *means.values(), strict=True))
        return Panel("output", "Output by fuel", note, chart, table)

    def prices(self, name: str, published: Sequence[Totals]) -> Panel:
        title = "Hour-ahead prices" if name == "ahead" else "Real-time prices"
        places = sorted({place for totals in published for place in totals.prices})
        if places:
            lines = [
                Series(str(place), [(t.start, t.end, t.prices.get(place)) for t in published])
                for place in places
            ]
            title += " by " + " and ".join(dict.fromkeys(place.level for place in places))
            note = "A zone's price is weighted by its load." * any(own.level == "zone" for own in places)
        else:
            lines = [
                Series(label, [(t.start, t.end, t.price_range[n]) for t in published if t.price_range])
                for label, n in (("dearest bus", 1), ("cheapest bus", 0))
            ]
            note = "The market has no zones or hubs."
        return series_panel(
            f"prices-{name}", title, note, lines, "$/MWh", self.scene.calendar, most_drawn=MOST_AREAS
        )

    def reserve(self) -> Panel:
        """Upward reserve is drawn, since that is what keeps the lights on."""
        needed = [(t.start, t.end, self._needed(t)) for t in self.ahead]
        held = [(t.start, t.end, t.reserve) for t in self.real if t.reserve]
        styles = {"needed": f.stroke(1), "held": f.stroke(0) | {"width": 3}}
        lines = [
            Series(f"{what} {way}", [(a, b, own[n]) for a, b, own in spans], styles[what], is_drawn=n == 0)
            for n, way in enumerate(("up", "down"))
            for what, spans in (("needed", needed), ("held", held))
        ]
        note = (
            "Needed is what the clearing bought, or the requirement if that is more. "
            "Held is the offered reserve that each dispatch left room for."
        )
        return series_panel("reserve", "Reserve held against needed", note, lines, "MW", self.scene.calendar)

    def _needed(self, cleared: Totals) -> Reserve:
        expected, bought = self.expected.get(cleared.start), cleared.reserve or Reserve(0.0, 0.0)
        return Reserve(*map(max, bought, expected.required)) if expected else bought


def _standing(scene: Scene) -> Publication | None:
    """The last dispatch, unless the present period's clearing is later than that."""
    after = scene.present + datetime.resolution
    found = (publication_before(scene.market, stage, after) for stage in ("real_time", "hour_ahead"))
    last = max(filter(None, found), key=lambda own: own.start, default=None)
    return last or overview.latest(scene.market, "hour_ahead")


def congestion_panel(scene: Scene) -> Panel:
    title, last = "Congested lines", _standing(scene)
    if last is None or (lines := grid.congested_lines(scene.action, last)) is None:
        return Panel("congestion", title, "The plan is no longer kept.")
    where = f"in the {'clearing' if last.stage == 'hour_ahead' else 'dispatch'} of {scene.when(last.start)}"
    if not lines:
        return Panel("congestion", title, f"No line is at its limit {where}.")
    rows = [
        (
            line.id,
            line.shadow_price,
            " – ".join(line.ends) if line.ends else "(an interface)",
            "nothing lost" if line.is_full_with_nothing_lost else "a contingency",
        )
        for line in lines
    ]
    note = f"At their limits {where}. The shadow price is what one more MW of the line would save, in $/MWh."
    return Panel("congestion", title, note, table=Table(("line", "shadow price", "buses", "full with"), rows))


def outages_panel(scene: Scene) -> Panel:
    seen, now = grid.outages_seen(scene.action, scene.market, scene.present), scene.present
    resources = scene.market.rules.system.resources_by_id()
    note = ""
    if seen.hidden:
        size = f", with {seen.hidden_mw:,.0f} MW in all" if seen.hidden_mw else ""
        whose = " of other owners" * scene.is_member
        note = f"Out now: {counted(seen.hidden, 'resource')}{whose}{size}."
        note += " A resource is named only to its owner and the operator."
    if not seen.named:
        quiet = "Nothing is out, and no outage is planned." if scene.is_operator else "Nothing is out."
        return Panel("outages", "Outages", note or quiet, wide=True)
    rows = [
        (
            ", ".join([*outage.resources, *(f"line {name}" for name in outage.branches)]),
            "planned" if outage.start and outage.start > now else "out",
            sum(grid.capacity_mw(resources[name]) for name in outage.resources) or None,
            outage.start,
            outage.end or "further notice",
            outage.id or None,
        )
        for outage in sorted(seen.named, key=lambda outage: max(outage.start or now, now))
    ]
    table = Table(("equipment", "status", "MW", "from", "until", "outage"), rows)
    return Panel("outages", "Outages", note, table=table, wide=True)
