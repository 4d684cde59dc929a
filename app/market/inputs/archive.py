"""Putting a market away, and bringing it back."""

from collections.abc import Iterator
from datetime import datetime

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.jobs import queue
from hourahead.app.market.clock.assembly import live_jobs
from hourahead.app.market.inputs.markets import MarketSummary, reset_clock, summary_of
from hourahead.app.market.stored.days import next_day
from hourahead.app.market.stored.definition import OpenMarket, lock_market
from hourahead.app.market.stored.history import publication_before
from hourahead.app.market.stored.invoices import last_version
from hourahead.solver.market_rules.calendar import day_span


def archive_market(action: Action, market_id: str) -> MarketSummary:
    """It leaves the clock and the list of markets, and takes no input. All of it can still be read."""
    action.caller.require("operator")
    market = lock_market(action.session, market_id)
    if market.head.archived_at is None:
        cancelled = [job.id for job in live_jobs(market)]
        for job_id in cancelled:
            queue.cancel(action.session, job_id, action.now, "the market was archived")
        market.head.archived_at = action.now
        reset_clock(market, action.now)
        action.audit("archive_market", market_id, cancelled_jobs=cancelled)
    return summary_of(market, action.now, warnings=list(_loose_ends(market, action.now)))


def restore_market(action: Action, market_id: str) -> MarketSummary:
    """On the clock it goes on as after a pause."""
    action.caller.require("operator")
    market = lock_market(action.session, market_id)
    if market.head.archived_at is not None:
        market.head.archived_at = None
        reset_clock(market, action.now)
        action.audit("restore_market", market_id)
    return summary_of(market, action.now)


def _loose_ends(market: OpenMarket, now: datetime) -> Iterator[str]:
    if not market.definition.scheduled:
        return
    if (last := publication_before(market, "hour_ahead", NEVER)) and last.end > now:
        yield f"Contracts stand until {last.end.isoformat()}, and are not dispatched any more."
    day = next_day(market, market.head.invoice_from or DAWN)
    while day and last_version(market, day):
        day = next_day(market, day_span(day, market.rules.timezone)[1])
    if day and market.definition.invoice_after_days is not None:
        yield f"{day} has no invoices yet, and gets none while the market is archived."
