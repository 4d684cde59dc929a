"""Taking forecasts, and finding those that a case needs."""

from datetime import datetime

from sqlalchemy import select

from app.actions import Action
from app.db.columns import decode, encode
from app.db.tables import PostedForecast
from app.market.definition import OpenMarket, lock_market
from app.market.markets import Accepted
from solver.market.forecasts import check_forecast
from solver.schema import Forecast


def post_forecast(action: Action, market_id: str, forecast: Forecast) -> Accepted:
    """A period that has cleared keeps the forecast that it cleared on, unless it is corrected."""
    action.caller.require("operator")
    market = lock_market(action.session, market_id)
    action.limits.check_states(market.rules.system, forecast, market.rules.horizon_periods)
    check_forecast(market.rules, forecast)
    span = {"start": forecast.start, "end": forecast.end}
    minutes, content = market.rules.period_minutes, encode(forecast)
    action.session.add(
        PostedForecast(
            market_id=market_id, **span, period_minutes=minutes, content=content, posted_at=action.now
        )
    )
    market.head.inputs += 1
    action.audit("post_forecast", market_id, **span)
    return Accepted(accepted=len(forecast.periods))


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
