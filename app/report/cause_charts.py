"""The causes of a price and of a reserve band, as charts and in words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hourahead.app.market.queries.causes import Award, LineCause, PriceCauses, ReserveCauses, StateOutput
from hourahead.app.report import figures as f
from hourahead.app.report.figures import Trace, figure, text, titled
from hourahead.app.report.panels import Fine, Panel, Share, Table, counted, percent, state_name

MOST_LINES = 5
CENT = 0.005
_NOT_KEPT = "The states of this period were not kept. The option “states” keeps those of every period."


def band_panel(causes: ReserveCauses) -> Panel:
    """The paper's Fig. 2."""
    title = f"Contract and reserve band of {causes.resource}"
    facts = [
        ("Contract", f"{causes.contract_mw:z,.2f} MW" if causes.on else "The unit is off."),
        ("Reserve up", _award_in_words(causes.up)),
        ("Reserve down", _award_in_words(causes.down)),
    ]
    if causes.offline is not None:
        facts.append(("Offline reserve", _award_in_words(causes.offline)))
    if causes.states is None:
        return Panel("band", title, _NOT_KEPT, facts=facts)
    scenarios = list(dict.fromkeys(state.scenario for state in causes.states))
    span, anchor = [-0.5, len(scenarios) - 0.5], causes.contract_mw

    offline_mw = causes.offline.mw if causes.offline else 0.0

    def level(name: str, mw: float, line: dict[str, Any], **own: Any) -> Trace:
        return {
            "mode": "lines",
            "name": name,
            "x": span,
            "y": [mw, mw],
            "line": line,
            "hoverinfo": "skip",
        } | own

    def points(name: str, states: list[StateOutput], shift: float, marker: dict[str, Any]) -> Trace:
        return {
            "mode": "markers",
            "name": name,
            "x": [scenarios.index(state.scenario) + shift for state in states],
            "y": f.numbers([state.mw for state in states]),
            "text": [text(state_name(state.scenario, state.contingency)) for state in states],
            "marker": marker,
            "hovertemplate": "%{text}: %{y:,.2f} MW<extra></extra>",
        }

    alive, edge = [state for state in causes.states if not state.lost], {"color": f.BLUE, "width": 1}
    diamond = {"symbol": "diamond-open", "size": 10, "color": f.RED, "line": {"width": 2}}
    traces = [
        level("bottom", anchor - causes.down.mw, edge, showlegend=False),
        level("band", anchor + causes.up.mw + offline_mw, edge, fill="tonexty", fillcolor=f.BAND),
        level("contract", anchor, {"color": f.INK, "dash": "dash", "width": 2}),
        points("nothing lost", [s for s in alive if not s.contingency], -0.1, {"size": 11, "color": f.INK}),
        points("after a contingency", [s for s in alive if s.contingency], 0.1, diamond),
    ]
    ticks = {"tickvals": list(range(len(scenarios))), "ticktext": [text(name) for name in scenarios]}
    rows = (
        (s.scenario, s.contingency, Share(s.probability), s.mw, None if s.lost else s.mw - anchor, s.lost)
        for s in causes.states
    )
    return Panel(
        "band",
        title,
        "Its output in each state of the period. The band covers them all, except its own loss.",
        figure(traces, titled("scenario", range=span, zeroline=False, showgrid=False, **ticks), titled("MW")),
        Table(("scenario", "contingency", "probability", "output (MW)", "from contract (MW)", "lost"), rows),
        facts=facts,
    )


def _award_in_words(award: Award) -> str:
    if award.cause == "none":
        return "None: no state needs any."
    sold = f"{award.mw:,.2f} MW" + ("" if award.price is None else f" at {award.price:,.2f} $/MW per hour")
    if award.cause == "requirement":
        return f"{sold}, held for a fixed reserve requirement: no state goes as far."
    if not award.needed_by:
        return f"{sold}."
    first, *others = award.needed_by
    more = f", and {counted(len(others), 'other state')}" if others else ""
    state = state_name(first.scenario, first.contingency)
    return f"{sold}, needed by {state} (chance {percent(first.probability)}){more}."


def parts_panel(causes: PriceCauses) -> Panel:
    """From the island's energy price to this bus's, a line at a time."""
    by_branch = defaultdict[str, float](float)
    for line in causes.lines:
        by_branch[line.branch] += line.contribution
    largest = sorted(by_branch.items(), key=lambda pair: -abs(pair[1]))[:MOST_LINES]
    kinds = {line.branch: _kind(line) for line in causes.lines}
    named = [(f"{kinds[branch]} {branch}", share) for branch, share in largest if abs(share) >= CENT]
    rest = causes.congestion - sum(share for _, share in named)
    if abs(rest) >= CENT:
        named.append(("other congestion" if named else "congestion", rest))
    loss = [("loss", causes.loss)] if abs(causes.loss) >= CENT else []
    parts = [("energy", causes.energy), *named, *loss, ("price", causes.lmp)]
    steps = {
        "type": "waterfall",
        "orientation": "h",
        "y": [text(name) for name, _ in parts],
        "x": f.numbers([value for _, value in parts]),
        "measure": ["absolute", *["relative"] * (len(parts) - 2), "absolute"],
        "text": [f"{v:{'z' if n in (0, len(parts) - 1) else '+z'},.2f}" for n, (_, v) in enumerate(parts)],
        "textposition": "auto",
        "cliponaxis": False,
        "increasing": {"marker": {"color": f.RED}},
        "decreasing": {"marker": {"color": f.BLUE}},
        "totals": {"marker": {"color": "#4d5560"}},
        "connector": {"line": {"color": f.GREY, "width": 1}},
        "hoverinfo": "skip",
    }
    names = {"type": "category", "autorange": "reversed", "showgrid": False}
    margin = {"l": min(16 + 7 * max(len(name) for name, _ in parts), 130), "r": 50, "t": 8, "b": 44}
    chart = figure([steps], titled("$/MWh"), names, 90 + 38 * len(parts), margin=margin)
    words = " ".join(
        _price_in_words(causes, next((name for name, share in largest if abs(share) >= CENT), None))
    )
    title = f"Why bus {causes.location} costs {causes.lmp:z,.2f} $/MWh"
    return Panel("parts", title, words, chart, Table(("part", "$/MWh"), parts), True)


def _kind(line: LineCause) -> str:
    return "interface" if line.from_bus is None else "line"


def _price_in_words(causes: PriceCauses, branch: str | None) -> Iterator[str]:
    yield f"Energy, the mean price of all demand in its island, is {causes.energy:z,.2f}."
    for name, value in (("Congestion", causes.congestion), ("The loss part", causes.loss)):
        if abs(value) >= CENT:
            yield f"{name} {'adds' if value > 0 else 'takes off'} {abs(value):,.2f}."
    if max(abs(causes.congestion), abs(causes.loss)) < CENT:
        full = " Lines are full, but they move this price just as they move that mean." * bool(causes.lines)
        yield "Congestion and losses add nothing." + full
    if line := next((own for own in causes.lines if own.branch == branch), None):
        state = state_name(line.scenario, line.contingency)
        yield f"{_kind(line).capitalize()} {line.branch} matters most, above all in {state}."


def lines_panel(causes: PriceCauses) -> Panel:
    title = "The lines behind it"
    rest = ""
    if abs(causes.other_congestion) >= CENT:
        rest = f" {causes.other_congestion:+,.2f} $/MWh comes from islands, DC links or AC limits instead."
    if not causes.lines:
        return Panel("lines", title, "No line is full, in any state." + rest, wide=True)
    rows = (
        (
            own.branch,
            Fine(own.contribution),
            own.scenario,
            own.contingency,
            *((own.from_bus, own.to_bus) if own.flow_mw >= 0 else (own.to_bus, own.from_bus)),
            own.flow_mw if own.from_bus is None else abs(own.flow_mw),
            Fine(own.shadow_price),
        )
        for own in causes.lines
    )
    columns = ("line", "adds ($/MWh)", "scenario", "contingency", "from bus", "to bus", "flow (MW)")
    note = "Each row is a line at its limit in one state, and what that adds to this bus's price."
    if any(own.from_bus is None for own in causes.lines):
        note += " A row without buses is an interface."
    if passed := sorted({own.branch for own in causes.lines if own.overload_mw}):
        note += f" Beyond the limit, at the overload price: {', '.join(passed)}."
    return Panel(
        "lines", title, note + rest, table=Table((*columns, "shadow price ($/MWh)"), rows), wide=True
    )


def states_panel(causes: PriceCauses) -> Panel:
    title = "The scenarios and contingencies behind it"
    if causes.states is None:
        return Panel("states", title, _NOT_KEPT, wide=True)
    rows = (
        (s.scenario, s.contingency, Fine(s.contribution), Share(s.probability), s.lmp) for s in causes.states
    )
    columns = ("scenario", "contingency", "adds ($/MWh)", "probability", "price in the state ($/MWh)")
    note = "The price is the mean of the states' prices, by their weights. A rare state counts if it is dear."
    return Panel("states", title, note, table=Table(columns, rows), wide=True)
