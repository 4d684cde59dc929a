"""When a period's inputs freeze, and by when it must have contracts."""

from datetime import datetime, timedelta

from hourahead.app.market.stored.definition import OpenMarket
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
    by_clock = _first_before_its_gate(market.rules, now)
    return max(by_clock, closed or by_clock)


def close_gates(market: OpenMarket, start: datetime) -> None:
    """Of this period and of all before it."""
    end = start + market.rules.period
    market.head.closed_until = max(end, market.head.closed_until or end)


def start_clock(market: OpenMarket, offered_from: datetime, now: datetime) -> None:
    """The scheduler begins with the first period that has an offer: before it, all load would be shed."""
    if market.definition.scheduled:
        rules, head = market.rules, market.head
        first = max(_first_before_its_gate(rules, now), round_up(offered_from, rules.period, rules.timezone))
        head.clear_from = min(first, head.clear_from or first)
        head.dispatch_from = min(first, head.dispatch_from or first)


def _first_before_its_gate(rules: Market, now: datetime) -> datetime:
    return (
        round_down(now + timedelta(minutes=rules.gate_minutes), rules.period, rules.timezone) + rules.period
    )
