"""Settlement lines and statements, worked out a day at a time from whatever has been published."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import groupby
from operator import attrgetter
from typing import Literal

from pydantic import Field

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.market.stored.days import next_day, settled
from hourahead.app.market.stored.definition import OpenMarket, read_market
from hourahead.app.market.views.pages import Page, Position, ResourceQuery, paginate
from hourahead.app.market.views.rows import SettlementRow, StatementRow
from hourahead.solver.market_rules import statements as sums
from hourahead.solver.market_rules.calendar import day_of, day_span
from hourahead.solver.market_rules.records import Record
from hourahead.solver.market_rules.settlement import KINDS, NOTHING, Line

_OPERATOR = "\U0010ffff"
"""Sorts after every id, as the operator's rows do."""


class StatementQuery(ResourceQuery):
    by: Literal["resource", "owner", "day"] = Field(default="resource", description="What a row sums.")


def settlements(action: Action, market_id: str, query: ResourceQuery) -> Page[SettlementRow]:
    lines = (line for _, day in _days(action, _market(action, market_id, query), query) for line in day)
    return paginate(_line_rows(line for line in lines if query.spans(line.start)), query)


def lines_of(action: Action, market_id: str, start: datetime, end: datetime) -> list[Line]:
    """All that the caller may see of the days in a span. Pages would settle a large day once for each."""
    query = ResourceQuery(start=start, end=end)
    return [line for _, day in _days(action, _market(action, market_id, query), query) for line in day]


def statements(action: Action, market_id: str, query: StatementQuery) -> Page[StatementRow]:
    """Whole days: those that the query's span touches."""
    market = _market(action, market_id, query)
    rows = (
        _statement_row(statement, day_span(day, market.rules.timezone), query.by, owners)
        for day, lines in _days(action, market, query)
        for owners in [{line.resource: line.owner for line in lines}]
        for statement in sums.statements(lines, query.by)
    )
    return paginate(rows, query)


def _market(action: Action, market_id: str, query: ResourceQuery) -> OpenMarket:
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    return market


def _days(action: Action, market: OpenMarket, query: ResourceQuery) -> Iterator[tuple[date, list[Line]]]:
    """Each day that has anything published, with the lines that the caller asks for and may see."""
    zone = market.rules.timezone
    start = day_span(day_of(query.first, zone), zone)[0]
    while day := next_day(market, start):
        begin, start = day_span(day, zone)
        if begin >= (query.end or NEVER):
            return
        history, whole = settled(market, day, action.now)
        records: list[Record] = [*history.entries, *history.dispatches] if query.location else []
        there = {name for r in records for name, party in r.parties.items() if party.bus == query.location}
        lines = [
            line
            for line in whole
            if action.caller.may_see(line.owner) and query.resource in (None, line.resource)
            if query.location is None or line.resource in there
        ]
        yield day, lines


def _line_rows(lines: Iterable[Line]) -> Iterator[tuple[Position, SettlementRow]]:
    """A resource has a charge for each cause, so its lines of one kind are counted."""
    for (start, resource, kind), alike in groupby(lines, attrgetter("start", "resource", "kind")):
        for n, line in enumerate(alike, KINDS.index(kind) << 32):
            row = {"interval_start": start, "interval_end": line.end, **line._asdict()}
            yield (start, resource or _OPERATOR, n), SettlementRow.model_validate(row)


def _statement_row(
    statement: sums.Statement, span: tuple[datetime, datetime], by: str, owners: dict[str | None, str | None]
) -> tuple[Position, StatementRow]:
    party = statement.party
    row = {
        "interval_start": span[0],
        "interval_end": span[1],
        "resource": party if by == "resource" else None,
        "owner": owners.get(party) if by == "resource" else party,
        **dict.fromkeys(KINDS, NOTHING),
        **statement.amounts,
        **vars(statement),
    }
    return (span[0], party or _OPERATOR, 0), StatementRow.model_validate(row)
