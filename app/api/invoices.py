"""Routes for meter readings and invoices."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from hourahead.app.api import examples
from hourahead.app.api.dependencies import OPERATORS, Inquired, Inquiry, MarketId, Submitted
from hourahead.app.api.openapi import body
from hourahead.app.api.problems import documented
from hourahead.app.api.tabular import CSV_TOO, respond
from hourahead.app.api.uploads import METERS_CSV, TakenMeters, Uploaded, or_csv
from hourahead.app.market.inputs import meters
from hourahead.app.market.inputs.invoices import InvoiceOrder, Issued, post_invoices, prepare_invoices
from hourahead.app.market.inputs.meters import MeterQuery
from hourahead.app.market.queries import invoices
from hourahead.app.market.queries.invoices import InvoiceQuery
from hourahead.app.market.views.invoices import InvoicedSettlementRow, InvoiceHead, InvoiceLineRow, InvoiceRow
from hourahead.app.market.views.pages import Page
from hourahead.app.market.views.rows import MeterRow
from hourahead.solver.market_rules.meters import MeterReading

routes = APIRouter(prefix="/markets/{market_id}", tags=["meters and invoices"])

Asked = Annotated[InvoiceQuery, Query()]


@routes.post(
    "/meters",
    dependencies=OPERATORS,
    status_code=201,
    response_model=TakenMeters,
    responses=documented(409),
    openapi_extra=or_csv(body(MeterReading, examples.METERS), METERS_CSV),
)
def post_meters(market_id: MarketId, submission: Submitted, upload: Uploaded) -> Response:
    """All or nothing. A reading replaces the resource's earlier ones that it covers."""
    if upload:
        return upload.post_meters(market_id, submission)
    reading = submission.parse(MeterReading)
    return submission.commit(lambda action: (201, meters.post_meters(action, market_id, {(): reading})))


@routes.get("/meters", response_model=Page[MeterRow], responses=CSV_TOO)
def list_meters(market_id: MarketId, inquiry: Inquired, query: Annotated[MeterQuery, Query()]) -> Response:
    """The readings that stand."""
    return respond(inquiry, meters.list_meters, market_id, query, MeterRow)


@routes.post(
    "/invoices",
    dependencies=OPERATORS,
    status_code=201,
    response_model=Issued,
    responses=documented(409),
    openapi_extra=body(InvoiceOrder, examples.INVOICES),
)
def issue_invoices(market_id: MarketId, submission: Submitted) -> Response:
    """Issue each owner's invoice for a finished day. The example needs a dispatch of 23:55 in Berlin."""
    order, inquiry = submission.parse(InvoiceOrder), Inquiry(submission.service, submission.caller)
    draft = inquiry.read(lambda action: prepare_invoices(action, market_id, order))
    return submission.commit(lambda action: (201, post_invoices(action, market_id, order, draft)))


@routes.get("/invoices", response_model=Page[InvoiceRow], responses=CSV_TOO)
def list_invoices(market_id: MarketId, inquiry: Inquired, query: Asked) -> Response:
    """By day and number. CSV leaves out their lines."""
    if query.format == "csv":
        return respond(inquiry, invoices.invoice_heads, market_id, query, InvoiceHead)
    return respond(inquiry, invoices.invoices, market_id, query, InvoiceRow)


@routes.get("/invoices/lines", response_model=Page[InvoiceLineRow], responses=CSV_TOO)
def list_invoice_lines(market_id: MarketId, inquiry: Inquired, query: Asked) -> Response:
    """The invoices' lines as rows of their own."""
    return respond(inquiry, invoices.invoice_lines, market_id, query, InvoiceLineRow)


@routes.get("/invoices/settlements", response_model=Page[InvoicedSettlementRow], responses=CSV_TOO)
def list_invoiced_settlements(market_id: MarketId, inquiry: Inquired, query: Asked) -> Response:
    """The settlement behind the invoices, period by period, as it stood when each was issued."""
    return respond(inquiry, invoices.invoiced_settlements, market_id, query, InvoicedSettlementRow)
