"""The demo's market, and the wind and demand that then come to pass."""

import json
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib.resources import files

from hourahead.client import Market
from hourahead.solver.schema import Case

INTERVAL = timedelta(minutes=5)
HORIZON_PERIODS = 4
SEED = 118


def bundled_case() -> Case:
    return Case.parse(json.loads(files("hourahead.app.demo").joinpath("ieee118.case.json").read_bytes()))


def open_market(market: Market, case: Case) -> None:
    market.put(case.system, horizon_periods=HORIZON_PERIODS, gap=0.01, time_limit_s=60, scheduled=False)
    market.post("offers", {"offers": case.offers})
    market.post("forecasts", case.forecast)
    market.post("telemetry", {"at": case.forecast.start, "state": case.state})


def measurements(case: Case, hour: int) -> Iterator[tuple[datetime, dict[str, float]]]:
    """For each interval of the hour: the forecast's first scenario, with errors that drift."""
    forecast, chance = case.forecast, random.Random(SEED + hour)
    expected = forecast.periods[hour].scenarios[0].mw
    kinds = {resource.id: resource.kind for resource in case.system.resources}
    errors = {"generator": 0.0, "load": 0.0}
    start = forecast.period_start(hour)
    while start < forecast.period_start(hour + 1):
        errors["generator"] += chance.gauss(0, 0.01)
        errors["load"] += chance.gauss(0, 0.002)
        yield start, {name: round(mw * (1 + errors[kinds[name]]), 2) for name, mw in expected.items()}
        start += INTERVAL
