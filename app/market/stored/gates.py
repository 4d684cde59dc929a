"""When a period's inputs freeze, and by when it must have contracts."""

from datetime import datetime, timedelta

from sqlalchemy import func, select

from hourahead.app.db.columns import DAWN
from hourahead.app.db.tables import PostedForecast, Publication
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.history import publication_before, published_in
from hourahead.app.market.views.gates import Gates
from hourahead.solver.market_rules.calendar import round_down, round_up
from hourahead.solver.market_rules.settings import Market

FALLBACK_LEAD = timedelta(minutes=5)


def gate_of(rules: Market, start: datetime) -> datetime:
    return start - timedelta(minutes=rules.gate_minutes)


def fallback_time(rules: Market, start: datetime) -> datetime:
    """Five minutes before the period. A gate as late as that leaves five sixths of its lead for solving."""
    lead = start - gate_of(rules, start)
    if lead > FALLBACK_LEAD:
        return start - FALLBACK_LEAD
    return start - lead + (lead or rules.interval) * 5 / 6


def last_chance(rules: Market, start: datetime) -> datetime:
    """With no plan to fall back on, a late clearing is better than none, until the next one is due."""
    return max(start, gate_of(rules, start + rules.period))


def first_open_period(market: OpenMarket, now: datetime) -> datetime | None:
    """None while every period is open: the market has no clock, and has not cleared yet."""
    closed = market.head.closed_until
    if not market.definition.scheduled:
        return closed
    by_clock = first_before_its_gate(market.rules, now)
    return max(by_clock, closed or by_clock)


def close_gates(market: OpenMarket, start: datetime) -> None:
    """Of this period and of all before it."""
    end = start + market.rules.period
    market.head.closed_until = max(end, market.head.closed_until or end)


def closed_by_clearing(market: OpenMarket, start: datetime, now: datetime) -> Gates:
    """Where every gate is still open, they count from the first forecast: nothing earlier can clear."""
    earliest = select(func.min(PostedForecast.start)).where(PostedForecast.market_id == market.id)
    first = first_open_period(market, now) or min(market.session.scalar(earliest) or start, start)
    end = start + market.rules.period
    return _gates(market.rules, min(first, end), end)


def closed_far_ahead(market: OpenMarket, now: datetime) -> Gates | None:
    """More than one gate that has closed before its time or, without a clock, before its turn."""
    rules, end = market.rules, market.head.closed_until
    if end is None:
        return None
    if market.definition.scheduled:
        start = first_before_its_gate(rules, now)
    elif before := publication_before(market, "hour_ahead", end - rules.period):
        start = max(before.end, begun_until(market, now))
    else:
        return None
    gates = _gates(rules, start, end)
    return gates if gates.count > 1 else None


def is_dispatched_early(market: OpenMarket, start: datetime, now: datetime) -> bool:
    """Whether a dispatch of this interval is so far ahead of the clock that its date may be mistyped."""
    return market.definition.scheduled and start > now + market.rules.period


def _gates(rules: Market, start: datetime, end: datetime) -> Gates:
    return Gates(count=(end - start) // rules.period, start=start, end=end)


def begun_until(market: OpenMarket, now: datetime) -> datetime:
    """The periods before this have begun.

    Without a clock the past may be replayed, so a period there begins with its first dispatch. But one
    that was published ahead of its time, as before a pause, begins when that time comes.
    """
    rules, latest = market.rules, now
    if not market.definition.scheduled:
        dispatch = publication_before(market, "real_time", now + datetime.resolution)
        ahead = select(Publication.start).where(
            published_in(market.id, "hour_ahead"),
            Publication.start <= now,
            Publication.published_at <= Publication.start,
        )
        reached = market.session.scalar(ahead.order_by(Publication.start.desc()).limit(1))
        if not (starts := [start for start in (dispatch and dispatch.start, reached) if start]):
            return DAWN
        latest = max(starts)
    return round_down(latest, rules.period, rules.timezone) + rules.period


def start_clock(market: OpenMarket, offered_from: datetime, now: datetime) -> None:
    """The scheduler begins with the first period that has an offer: before it, all load would be shed."""
    if market.head.scheduled:
        rules, head = market.rules, market.head
        first = max(first_before_its_gate(rules, now), round_up(offered_from, rules.period, rules.timezone))
        head.clear_from = min(first, head.clear_from or first)
        head.dispatch_from = min(first, head.dispatch_from or first)


def first_before_its_gate(rules: Market, now: datetime) -> datetime:
    return (
        round_down(now + timedelta(minutes=rules.gate_minutes), rules.period, rules.timezone) + rules.period
    )
