"""How an invoice's lines are stored, and a day's latest invoices."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import undefer

from hourahead.app.db.tables import Invoice
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.market_rules.invoices import Item

_ITEMS = TypeAdapter(list[Item])


def packed(fields: Sequence[str], rows: Sequence[tuple[object, ...]]) -> bytes:
    """With the names of its fields, so that a release that has more can still read it."""
    return to_json({"fields": fields, "rows": rows})


def unpacked(content: bytes) -> list[dict[str, Any]]:
    table = from_json(content)
    return [dict(zip(table["fields"], row, strict=True)) for row in table["rows"]]


def last_version(market: OpenMarket, day: date) -> int:
    """0 before the day's first invoices."""
    return market.session.scalar(select(func.max(Invoice.version)).where(_of_day(market, day))) or 0


def items_billed(market: OpenMarket, day: date, version: int) -> dict[str | None, list[Item]]:
    """By owner."""
    own = select(Invoice).where(_of_day(market, day), Invoice.version == version)
    found = market.session.scalars(own.options(undefer(Invoice.lines)))
    return {invoice.owner: _ITEMS.validate_python(unpacked(invoice.lines)) for invoice in found}


def _of_day(market: OpenMarket, day: date) -> ColumnElement[bool]:
    return (Invoice.market_id == market.id) & (Invoice.start == day_span(day, market.rules.timezone)[0])
