"""Invoices, read back as they were issued."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.db.tables import Invoice
from hourahead.app.errors import ForbiddenError
from hourahead.app.market.stored.definition import read_market
from hourahead.app.market.stored.invoices import unpacked
from hourahead.app.market.views.invoices import (
    Day,
    InvoicedSettlementRow,
    InvoiceHead,
    InvoiceLineRow,
    InvoiceRow,
    head_of,
)
from hourahead.app.market.views.pages import Page, Position, RowQuery, paginate
from hourahead.solver.schema.base import Id

MOST_LINES = 50_000
"""A page of invoices ends once it has so many lines."""

RowT = TypeVar("RowT", bound=BaseModel)


class InvoiceQuery(RowQuery):
    day: Day | None = None
    owner: Id | None = None
    version: int | None = Field(default=None, ge=1, lt=2**31, description="Default: all.")
    number: int | None = Field(default=None, ge=1, lt=2**31)


def invoice_heads(action: Action, market_id: str, query: InvoiceQuery) -> Page[InvoiceHead]:
    found = _invoices(action, market_id, query)
    return paginate(((_position(own), InvoiceHead(**head_of(own))) for own in found), query)


def invoices(action: Action, market_id: str, query: InvoiceQuery) -> Page[InvoiceRow]:
    after, rows, count = query.after, list[tuple[Position, InvoiceRow]](), 0
    for invoice in _invoices(action, market_id, query):
        if after is None or _position(invoice) > after:
            rows.append((_position(invoice), InvoiceRow(**head_of(invoice), lines=unpacked(invoice.lines))))
            if len(rows) > query.limit or count >= MOST_LINES:
                return paginate(rows, query.model_copy(update={"limit": len(rows) - 1}))
            count += len(rows[-1][1].lines)
    return paginate(rows, query)


def invoice_lines(action: Action, market_id: str, query: InvoiceQuery) -> Page[InvoiceLineRow]:
    def row(head: dict[str, Any], line: dict[str, Any]) -> InvoiceLineRow:
        return InvoiceLineRow(**head | line)

    found = _invoices(action, market_id, query)
    return paginate(chain.from_iterable(_parts(own, own.lines, query, row) for own in found), query)


def invoiced_settlements(action: Action, market_id: str, query: InvoiceQuery) -> Page[InvoicedSettlementRow]:
    def row(head: dict[str, Any], line: dict[str, Any]) -> InvoicedSettlementRow:
        span = {"interval_start": line["start"], "interval_end": line["end"]}
        return InvoicedSettlementRow(**head | line | span)

    found = _invoices(action, market_id, query)
    return paginate(chain.from_iterable(_parts(own, own.settlements, query, row) for own in found), query)


def _parts(
    invoice: Invoice,
    content: bytes,
    query: InvoiceQuery,
    row: Callable[[dict[str, Any], dict[str, Any]], RowT],
) -> Iterator[tuple[Position, RowT]]:
    head, after, place = head_of(invoice), query.after, _position(invoice)[:2]
    for n, line in enumerate(unpacked(content)):
        if after is None or (*place, n) > after:
            yield (*place, n), row(head, line)


def _position(invoice: Invoice) -> Position:
    return invoice.start, f"{invoice.number:010}", 0


def _invoices(action: Action, market_id: str, query: InvoiceQuery) -> list[Invoice]:
    """By day and number, from the cursor's own on: enough for a page, and without their lines."""
    caller = action.caller
    caller.require("operator", "participant")
    read_market(action.session, market_id)
    if query.owner is not None and not caller.may_see(query.owner):
        raise ForbiddenError(f"the key does not act for {query.owner!r}")
    asked = {name: getattr(query, name) for name in ("day", "owner", "version", "number")}
    chosen = select(Invoice).filter_by(
        market_id=market_id, **{k: v for k, v in asked.items() if v is not None}
    )
    if caller.role != "operator":
        chosen = chosen.where(Invoice.owner == caller.owner)
    chosen = chosen.where(Invoice.start >= query.first, Invoice.start < (query.end or NEVER))
    if (after := query.after) and after[1].isdecimal() and len(after[1]) == 10:
        chosen = chosen.where((Invoice.start > after[0]) | (Invoice.number >= min(int(after[1]), 2**31 - 1)))
    return list(action.session.scalars(chosen.order_by(Invoice.start, Invoice.number).limit(query.limit + 2)))
