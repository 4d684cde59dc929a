"""Asking for a day's invoices."""

from pydantic import BaseModel, Field

from hourahead.app.actions import Action
from hourahead.app.errors import ConflictError
from hourahead.app.market.clock.invoicing import Draft, draft_invoices, issue
from hourahead.app.market.inputs.job_requests import Reason
from hourahead.app.market.stored.days import dispatched_until
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input, read_market
from hourahead.app.market.stored.invoices import last_version
from hourahead.app.market.views.invoices import Day, InvoiceHead, head_of
from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.schema.base import Document


class InvoiceOrder(Document):
    day: Day = Field(description="A market day that is finished.")
    reason: Reason | None = Field(default=None, description="Why a day that has invoices needs new ones.")


class Issued(BaseModel):
    items: list[InvoiceHead]


def prepare_invoices(action: Action, market_id: str, order: InvoiceOrder) -> Draft | ConflictError:
    """The slow part, which only reads. The refusal is not raised yet: a retry is owed its first answer."""
    action.caller.require("operator")
    market = read_market(action.session, market_id)
    return _obstacle(action, market, order) or draft_invoices(market, order.day, action.now)


def post_invoices(
    action: Action, market_id: str, order: InvoiceOrder, draft: Draft | ConflictError
) -> Issued:
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    if isinstance(draft, ConflictError):
        raise draft
    if not draft.invoices:
        raise ConflictError(f"nothing is published for {order.day}, so there is nothing to invoice")
    if not (invoices := issue(market, draft, action.now, order.reason, action.caller.key_id)):
        raise ConflictError(f"version {draft.version} of the invoices for {order.day} was issued meanwhile")
    return Issued(items=[InvoiceHead(**head_of(invoice)) for invoice in invoices])


def _obstacle(action: Action, market: OpenMarket, order: InvoiceOrder) -> ConflictError | None:
    day, rules = order.day, market.rules
    if dispatched_until(market, action.now) < (end := day_span(day, rules.timezone)[1]):
        last = f"its last interval, from {(end - rules.interval).isoformat()}"
        return ConflictError(f"{day} is not finished: {last}, is neither dispatched nor missed")
    if order.reason is None and last_version(market, day):
        return ConflictError(f"{day} has its invoices; give a `reason` to issue new ones")
    return None
