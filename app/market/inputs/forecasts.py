"""Taking forecasts."""

from datetime import timedelta

from hourahead.app.actions import Action
from hourahead.app.db.columns import encode
from hourahead.app.db.tables import PostedForecast
from hourahead.app.market.inputs.markets import Accepted
from hourahead.app.market.stored.definition import lock_for_input
from hourahead.solver.market_rules.forecasts import check_forecast
from hourahead.solver.market_rules.sizes import oversized_forecast
from hourahead.solver.schema import Forecast

_FAR = timedelta(days=31)


def post_forecast(action: Action, market_id: str, forecast: Forecast) -> Accepted:
    """A period that has cleared keeps the forecast that it cleared on, unless it is corrected."""
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    action.limits.check_states(market.rules.system, forecast, market.rules.horizon_periods)
    check_forecast(market.rules, forecast)
    span = {"start": forecast.start, "end": forecast.end}
    minutes, content = forecast.period_minutes, encode(forecast)
    action.session.add(
        PostedForecast(
            market_id=market_id, **span, period_minutes=minutes, content=content, posted_at=action.now
        )
    )
    market.head.inputs += 1
    action.audit("post_forecast", market_id, **span)
    warnings = oversized_forecast(market.rules, forecast)
    if market.definition.scheduled and max(forecast.start - action.now, action.now - forecast.end) > _FAR:
        warnings.append(f"{forecast.start.isoformat()} is over a month from now.")
    return Accepted(accepted=len(forecast.periods), warnings=warnings)
