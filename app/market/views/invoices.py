"""The shapes of an invoice."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from hourahead.app.db.tables import Invoice
from hourahead.app.market.views.rows import Money, SettlementRow
from hourahead.solver.market_rules.settlement import Cause


def _as_day(value: object) -> date:
    """Pydantic would also take a number of seconds, or a midnight in any zone."""
    try:
        day = date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r:.60} is not a day such as 2026-01-05") from None
    if not 1900 < day.year < 2999:
        raise ValueError("the year must lie between 1901 and 2998")
    return day


Day = Annotated[date, BeforeValidator(_as_day)]


class _Numbered(BaseModel):
    number: int = Field(description="The invoice's. A market's invoices count from 1, without a gap.")


class _OfInvoice(_Numbered):
    day: date
    owner: str | None = Field(description="Null for the operator, and for resources without an owner.")
    version: int


class InvoiceHead(_OfInvoice):
    total: Money = Field(description="For the whole day. Positive when paid to the owner.")
    adjustment: Money = Field(description="The total less that of the version before; 0 in the first.")
    issued_at: datetime
    reason: str | None
    estimated: bool = Field(description="Dispatch stood in for meters and telemetry.")
    interval_start: datetime
    interval_end: datetime


class InvoiceLine(BaseModel):
    resource: str | None
    kind: str
    cause: Cause | None = Field(description="What a charge is for.")
    mwh: float | None
    amount: Money
    adjustment: Money


class InvoiceRow(InvoiceHead):
    lines: list[InvoiceLine] = Field(description="The day's sums, by resource, kind and cause.")


class InvoiceLineRow(InvoiceLine, _OfInvoice):
    pass


class InvoicedSettlementRow(SettlementRow, _Numbered):
    pass


def head_of(invoice: Invoice) -> dict[str, Any]:
    span = {"interval_start": invoice.start, "interval_end": invoice.end}
    return span | {name: getattr(invoice, name) for name in InvoiceHead.model_fields.keys() - span.keys()}
