"""Whether a market has what its next clearing needs."""

from datetime import datetime

from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.tables import PostedForecast
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.history import outages_from
from hourahead.app.market.stored.posted import is_short, offers_between
from hourahead.solver.schema import Generator

LARGE_MW = 100.0
LARGE_SHARE = 0.05
"""A unit is large from either on: so many MW, or this share of all generators' capacity."""


def forecast_reach(market: OpenMarket, start: datetime) -> datetime:
    """How far the forecasts go from `start` without a gap."""
    spans = select(PostedForecast.start, PostedForecast.end).where(
        PostedForecast.market_id == market.id, PostedForecast.end > start, ~is_short(market)
    )
    reach = start
    for begin, end in market.session.execute(spans.order_by(PostedForecast.start)):
        if begin <= reach:
            reach = max(reach, end)
    return reach


def large_units_without_offers(action: Action, market: OpenMarket, start: datetime) -> list[Generator]:
    """In the period from `start`, largest first: those that the caller may see, and that are not out."""
    units = [own for own in market.rules.system.resources if isinstance(own, Generator)]
    large = min(LARGE_MW, LARGE_SHARE * sum(unit.max_mw for unit in units))
    offers = offers_between(market, start, start + market.rules.period)
    excused = {offer.resource for offer in offers if offer.covers(start)}
    for outage in outages_from(market, start):
        if outage.overlaps(start, start + market.rules.period):
            excused.update(outage.resources)
    missing = [
        u for u in units if u.max_mw >= large and u.id not in excused and action.caller.may_see(u.owner)
    ]
    return sorted(missing, key=lambda unit: -unit.max_mw)
