"""A market's days: which have anything published, how far the market has got, and what each settles to."""

from datetime import date, datetime

from sqlalchemy import select

from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import MarketStage, Publication
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.history import history_between, publication_before, published_in
from hourahead.app.market.stored.readings import outputs_between
from hourahead.solver.market_rules.calendar import day_of, day_span
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import Line, settle_day

_STAGES: tuple[MarketStage, ...] = ("hour_ahead", "real_time")


def next_day(market: OpenMarket, start: datetime) -> date | None:
    """The day of the first publication from a time on."""
    first = select(Publication.start).where(Publication.start >= start).order_by(Publication.start).limit(1)
    starts = (market.session.scalar(first.where(published_in(market.id, stage))) for stage in _STAGES)
    found = min(filter(None, starts), default=None)
    return found and day_of(found, market.rules.timezone)


def dispatched_until(market: OpenMarket, now: datetime) -> datetime:
    """Each interval before this is dispatched or missed. Without a clock, a later dispatch passes it over."""
    if not market.definition.scheduled:
        return last.end if (last := publication_before(market, "real_time", NEVER)) else DAWN
    running = publication_before(market, "real_time", now + datetime.resolution)
    return max(now, running.end) if running else now


def settled(market: OpenMarket, day: date, now: datetime) -> tuple[History, list[Line]]:
    rules = market.rules
    start, end = day_span(day, rules.timezone)
    history = history_between(market, start, end, telemetry=False)
    outputs = outputs_between(market, start - rules.period, end + rules.period)
    return history, settle_day(rules, day, history, dispatched_until(market, now), outputs)
