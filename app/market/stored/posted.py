"""Finding the offers and forecasts that a case needs."""

from datetime import datetime

from sqlalchemy import select

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import PostedForecast, PostedOffer
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.schema import Forecast, Offer


def offers_between(market: OpenMarket, start: datetime, end: datetime) -> list[Offer]:
    """All that may be in force in the span, and the stores' later ones for their targets; oldest first."""
    stores = [resource.id for resource in market.rules.system.resources if resource.kind == "storage"]
    statement = select(PostedOffer.number, PostedOffer.content).where(
        PostedOffer.market_id == market.id,
        PostedOffer.until > start,
        (PostedOffer.start < end) | PostedOffer.resource.in_(stores),
    )
    rows = sorted(market.session.execute(statement), key=lambda row: row[0])
    return [Offer.model_validate(content) for _, content in rows]


def forecasts_for(market: OpenMarket, start: datetime, periods: int) -> list[Forecast]:
    """For each of the periods, the newest that covers it; oldest first."""
    rules = market.rules
    uncovered = {start + t * rules.period for t in range(periods)}
    overlapping = select(PostedForecast).where(
        PostedForecast.market_id == market.id,
        PostedForecast.end > start,
        PostedForecast.start <= max(uncovered),
    )
    needed = []
    for row in sorted(market.session.scalars(overlapping), key=lambda row: -row.number):
        if covered := {time for time in uncovered if row.start <= time < row.end}:
            needed.append(decode(Forecast, row.content))
            if row.period_minutes == rules.period_minutes and not (start - row.start) % rules.period:
                uncovered -= covered
    return needed[::-1]
