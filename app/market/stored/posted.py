"""Finding the offers and forecasts that a case needs."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, false, func, select

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import PostedForecast, PostedOffer
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.market_rules.offers import outside
from hourahead.solver.schema import Forecast, Offer


def offers_between(market: OpenMarket, start: datetime, end: datetime) -> list[Offer]:
    """All that may be in force in the span, and the stores' later ones for their targets; oldest first."""
    stores = [resource.id for resource in market.rules.system.resources if resource.kind == "storage"]
    return offers_where(
        market, PostedOffer.until > start, (PostedOffer.start < end) | PostedOffer.resource.in_(stores)
    )


def offers_where(market: OpenMarket, *chosen: ColumnElement[bool]) -> list[Offer]:
    """Oldest first, and without what the withdrawals among them take back."""
    statement = select(PostedOffer).where(PostedOffer.market_id == market.id, *chosen)
    rows = sorted(market.session.scalars(statement), key=lambda row: row.number)
    withdrawals = [row for row in rows if row.withdrawn]
    return [offer for row in rows if not row.withdrawn for offer in left_of(row, withdrawals)]


def left_of(row: PostedOffer, withdrawals: Sequence[PostedOffer]) -> list[Offer]:
    pieces = [Offer.model_validate(row.content)]
    for own in withdrawals:
        if own.resource == row.resource and own.number > row.number:
            span = Offer.model_validate(own.content)
            pieces = [rest for piece in pieces for rest in outside(piece, span.start, span.end)]
    return pieces


def is_short(market: OpenMarket) -> ColumnElement[bool]:
    """Whether a forecast is for the dispatch alone."""
    rules = market.rules
    return false() if rules.interval == rules.period else _lasts(rules.interval)


def forecasts_for(market: OpenMarket, start: datetime, periods: int) -> list[Forecast]:
    """For each of the periods, the newest that covers it; oldest first.

    One that no longer fits the market's grid comes too, so that an error can name it.
    """
    length = market.rules.period
    uncovered = {start + t * length for t in range(periods)}
    overlapping = select(PostedForecast, _lasts(length)).where(
        PostedForecast.market_id == market.id,
        PostedForecast.end > start,
        PostedForecast.start <= max(uncovered),
        ~is_short(market),
    )
    needed = []
    for row, fits in sorted(market.session.execute(overlapping), key=lambda pair: -pair[0].number):
        if covered := {time for time in uncovered if row.start <= time < row.end}:
            needed.append(decode(Forecast, row.content))
            if fits and not (start - row.start) % length:
                uncovered -= covered
    return needed[::-1]


def short_forecasts_for(market: OpenMarket, start: datetime, intervals: int) -> list[Forecast]:
    """The same for intervals, and for each resource: wind and demand come from different forecasters."""
    length = market.rules.interval
    end = start + intervals * length
    overlapping = select(PostedForecast).where(
        PostedForecast.market_id == market.id, PostedForecast.end > start, PostedForecast.start < end
    )
    rows = market.session.scalars(overlapping.where(is_short(market)).order_by(PostedForecast.number.desc()))
    known: set[tuple[datetime, str]] = set()
    needed = []
    for forecast in (decode(Forecast, row.content) for row in rows if not (start - row.start) % length):
        named = {
            (time, name)
            for t, period in enumerate(forecast.periods)
            if start <= (time := forecast.period_start(t)) < end
            for scenario in period.scenarios
            for name in scenario.mw
        }
        if not named <= known:
            known |= named
            needed.append(forecast)
    return needed[::-1]


def _lasts(length: timedelta) -> ColumnElement[bool]:
    """To the microsecond, as times are kept: 20 seconds have no exact number of minutes."""
    minute = timedelta(minutes=1)
    return func.abs(PostedForecast.period_minutes - length / minute) <= timedelta.resolution / minute / 2
