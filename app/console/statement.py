"""A participant's money: the day's statement, what each amount is for, and the invoices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta

from hourahead.app.console.participant import as_owner
from hourahead.app.console.scenes import Day, Scene, View
from hourahead.app.market.queries import invoices, settlements
from hourahead.app.market.queries.invoices import InvoiceQuery
from hourahead.app.market.views.invoices import InvoiceHead
from hourahead.app.report.panels import Cell, Panel, Table
from hourahead.solver.market_rules.settlement import KINDS, NOTHING, Line, total
from hourahead.solver.market_rules.statements import statements

LISTED_DAYS = 31

_OPERATOR = "(the operator)"
_PURPOSES = {
    "hour_ahead_energy": "Scheduled energy, at the hour-ahead price",
    "real_time_energy": "Delivered less scheduled energy, at the real-time price",
    "reserve_up": "Room to raise its output, while that was there",
    "reserve_down": "Room to lower its output, while that was there",
    "reserve_offline": "Standing by while off",
    "ramp_up": "Room to rise between periods",
    "ramp_down": "Room to fall between periods",
    "make_whole": "What the prices left short of its offered cost, or took beyond its bid",
    "congestion_rent": "What price differences left on the dispatched flows",
    "imbalance": "What the deliveries failed to add up to",
    "contingency": "Reserve held against the loss of this resource",
    "branch": "Reserve held against the loss of a branch",
    "forecast": "Reserve held against the uncertainty of its forecast",
    "requirement": "Its share of the reserve held for a requirement",
    "shared": "Its share of ramps, and of reserve with no recorded cause",
    "commitment": "Its share of generators' costs that the prices did not cover",
    "bid": "Its share of refunds to loads that paid more than they bid",
}
"""By a charge's cause, and by the kind of any other line."""


def statement_page(whole: Scene) -> View:
    """The participant's page loads this one afterwards, since settling a large day takes a while."""
    scene = as_owner(whole)
    day = scene.day()
    title = f"Statement for {day.date}"
    if lines := settlements.lines_of(scene.action, scene.market.id, day.start, day.end):
        panels = [_statement(title, lines), _purposes(lines)]
    else:
        panels = [Panel("statement", title, "There is nothing to settle for this day.", wide=True)]
    return View([*panels, *_invoices(scene, day)])


def _statement(title: str, lines: Sequence[Line]) -> Panel:
    found = sorted(statements(lines, "resource"), key=lambda own: -abs(own.total))
    kinds = [kind for kind in KINDS if any(own.amounts.get(kind) for own in found)]
    (whole,) = statements(lines, "day")
    rows: list[Sequence[Cell]] = [
        (name, own.total, *(own.amounts.get(kind, NOTHING) for kind in kinds))
        for name, own in (("(all)", whole), *((own.party or _OPERATOR, own) for own in found))
    ]
    note = "In $, positive when paid to the resource."
    note += " The day is still running, so it is provisional." * whole.provisional
    note += " Dispatch stands in where meters and telemetry are missing." * whole.estimated
    columns = ("resource", "total", *map(_named, kinds))
    return Panel("statement", title, note, table=Table(columns, rows), wide=True)


def _purposes(lines: Sequence[Line]) -> Panel:
    groups: defaultdict[tuple[str, str, str], list[Line]] = defaultdict(list)
    for line in lines:
        purpose = _PURPOSES[line.cause or line.kind] + (f" ({line.contingency})" if line.contingency else "")
        groups[line.resource or _OPERATOR, line.kind, purpose].append(line)
    rows = (
        (resource, _named(kind), amount, purpose)
        for resource, kind, purpose in sorted(groups, key=lambda key: (key[0], KINDS.index(key[1]), key[2]))
        if (amount := total(groups[resource, kind, purpose]))
    )
    table = Table(("resource", "line", "amount ($)", "what it is for"), rows)
    return Panel("purposes", "What each amount is for", "Charges are negative.", table=table, wide=True)


def _invoices(scene: Scene, day: Day) -> Iterator[Panel]:
    query = InvoiceQuery(start=day.start - timedelta(days=LISTED_DAYS), end=day.end)
    heads = sorted(scene.rows(invoices.invoice_heads, query), key=lambda own: (own.day, own.number))[::-1]
    if not heads:
        yield Panel(
            "invoices", "Invoices", f"There is none for this day or the {LISTED_DAYS} before.", wide=True
        )
        return
    rows = (
        (
            str(own.number),
            scene.link(own.day.isoformat(), "statement", day=own.day, owner=scene.choices.owner),
            *(own.owner or _OPERATOR, own.total, own.adjustment, str(own.version), own.issued_at, own.reason),
        )
        for own in heads
    )
    columns = ("number", "day", "owner", "total ($)", "adjustment ($)", "version", "issued", "reason")
    note = "An invoice never changes. A later version has the new total, and the difference as adjustment."
    yield Panel("invoices", "Invoices", note, table=Table(columns, rows), wide=True)
    if heads[0].day == day.date:
        yield _invoiced(scene, heads[0])


def _invoiced(scene: Scene, last: InvoiceHead) -> Panel:
    found = scene.rows(invoices.invoice_lines, InvoiceQuery(day=last.day, version=last.version))
    rows: list[Sequence[Cell]] = [
        (
            *(line.resource or _OPERATOR, _named(line.kind), line.amount, line.adjustment),
            *(str(line.number), _PURPOSES[line.cause or line.kind]),
        )
        for line in found
        if line.amount or line.adjustment
    ]
    table = Table(("resource", "line", "amount ($)", "adjustment ($)", "invoice", "what it is for"), rows)
    note = f"Version {last.version}, as it was issued. The statement above also has what was posted since."
    return Panel("invoiced", f"Invoiced for {last.day}", note, table=table, wide=True)


def _named(kind: str) -> str:
    return kind.replace("_", " ")
