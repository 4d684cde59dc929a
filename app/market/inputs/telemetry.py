"""Taking measurements."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import insert

from hourahead.app.actions import Action
from hourahead.app.db.tables import Reading, Series
from hourahead.app.market.inputs.markets import Accepted
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input
from hourahead.app.market.stored.readings import POWER, series_of
from hourahead.solver.market_rules.records import Telemetry, check_telemetry
from hourahead.solver.market_rules.sizes import oversized_readings


def post_telemetry(action: Action, market_id: str, telemetry: Telemetry) -> Accepted:
    action.caller.require("operator")
    session = action.session
    market = lock_for_input(session, market_id)
    check_telemetry(market.rules, telemetry)
    values = dict(_values(telemetry))
    series = series_of(market)
    if new := [
        {"market_id": market_id, "resource": r, "field": f} for r, f in values if (r, f) not in series
    ]:
        session.execute(insert(Series), new)
        series = series_of(market)
    if rows := [
        {"series": series[key], "at": telemetry.at, "value": json.dumps(values[key])} for key in values
    ]:
        session.execute(insert(Reading), rows)
    market.head.inputs += 1
    action.audit("post_telemetry", market_id, at=telemetry.at, count=len(rows))
    warnings = oversized_readings(market.rules, telemetry.state, telemetry.mw)
    if telemetry.at > _latest_plausible(market, action.now):
        warnings.append(f"{telemetry.at.isoformat()} lies in the future. The values count from then on.")
    return Accepted(accepted=len(rows), warnings=warnings)


def _latest_plausible(market: OpenMarket, now: datetime) -> datetime:
    """Clocks differ a little, and a market without one may run ahead of the calendar."""
    if market.definition.scheduled:
        return now + timedelta(minutes=1)
    return max(now, market.head.closed_until or now) + timedelta(days=1)


def _values(telemetry: Telemetry) -> Iterator[tuple[tuple[str, str], object]]:
    for name, state in telemetry.state.items():
        yield from (((name, field), value) for field, value in state.to_data().items() if value is not None)
    yield from (((name, POWER), mw) for name, mw in telemetry.mw.items())
