"""Issuing a day's invoices. They are drafted on a snapshot, so the market is locked only to store them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import delete, func, select

from hourahead.app.db.columns import DAWN
from hourahead.app.db.tables import AuditEvent, DueDay, Invoice
from hourahead.app.market.stored.days import next_day, settled
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.invoices import items_billed, last_version, packed
from hourahead.solver.market_rules.calendar import day_span
from hourahead.solver.market_rules.invoices import Item, items_of
from hourahead.solver.market_rules.settlement import NOTHING, Line, total

_PAUSES = tuple(timedelta(minutes=minutes) for minutes in (0, 1, 10, 60))
"""From each attempt on a day to the next. The last repeats."""


@dataclass(frozen=True)
class Draft:
    """One version of a day's invoices, each as its columns."""

    day: date
    version: int
    invoices: list[dict[str, Any]]


def draft_invoices(market: OpenMarket, day: date, now: datetime) -> Draft:
    """An owner who was billed before gets one even if nothing is left. The operator's comes last."""
    version = last_version(market, day)
    before = items_billed(market, day, version)
    by_owner: defaultdict[str | None, list[Line]] = defaultdict(list, {owner: [] for owner in before})
    for line in settled(market, day, now)[1]:
        by_owner[line.owner].append(line)
    invoices = []
    for owner in sorted(by_owner, key=lambda owner: (owner is None, owner or "")):
        lines = by_owner[owner]
        items = items_of(lines, before.get(owner, []) if version else None)
        invoices.append(
            {
                "owner": owner,
                "total": f"{total(lines):f}",
                "adjustment": f"{sum((item.adjustment for item in items), NOTHING):f}",
                "estimated": any(line.estimated for line in lines),
                "lines": packed(Item._fields, items),
                "settlements": packed(Line._fields, lines),
            }
        )
    return Draft(day, version + 1, invoices)


def issue(
    market: OpenMarket, draft: Draft, now: datetime, reason: str | None = None, key_id: str | None = None
) -> list[Invoice]:
    """Under the market's lock, which leaves the numbers no gap. Nothing, if that version is out already."""
    session = market.session
    session.execute(delete(DueDay).filter_by(market_id=market.id, day=draft.day))
    if last_version(market, draft.day) >= draft.version or not draft.invoices:
        return []
    last = session.scalar(select(func.max(Invoice.number)).where(Invoice.market_id == market.id)) or 0
    start, end = day_span(draft.day, market.rules.timezone)
    head = {"market_id": market.id, "day": draft.day, "start": start, "end": end, "version": draft.version}
    invoices = [
        Invoice(**head, **own, number=number, issued_at=now, reason=reason)
        for number, own in enumerate(draft.invoices, last + 1)
    ]
    session.add_all(invoices)
    session.flush()
    detail = {"day": draft.day.isoformat(), "version": draft.version, "reason": reason}
    session.add(
        AuditEvent(at=now, key_id=key_id, action="issue_invoices", market_id=market.id, detail=detail)
    )
    return invoices


def claim_day(market: OpenMarket, now: datetime) -> date | None:
    """The next day for the scheduler to invoice.

    The attempt counts before it is made, so that a day which fails, or kills its process, holds up no other.
    """
    if (delay := market.definition.invoice_after_days) is None:
        return None
    session, head = market.session, market.head
    while day := next_day(market, head.invoice_from or DAWN):
        end = day_span(day, market.rules.timezone)[1]
        if now < end + timedelta(days=delay):
            break
        head.invoice_from = end
        if not last_version(market, day):
            session.add(DueDay(market_id=market.id, day=day, attempts=0, retry_at=now))
    waiting = select(DueDay).where(DueDay.market_id == market.id, DueDay.retry_at <= now)
    if (due := session.scalar(waiting.order_by(DueDay.day).limit(1))) is None:
        return None
    due.retry_at = now + _PAUSES[min(due.attempts, len(_PAUSES) - 1)]
    due.attempts += 1
    return due.day
