"""The demo's market, and the wind and demand that then come to pass."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib.resources import files

from hourahead.client import Market
from hourahead.solver.schema import Case
from hourahead.solver.simulation.world import drawn_path, gliding

INTERVAL = timedelta(minutes=5)
HORIZON_PERIODS = 4
SEED = 118


def bundled_case() -> Case:
    return Case.parse(json.loads(files("hourahead.app.demo").joinpath("ieee118.case.json").read_bytes()))


def open_market(market: Market, case: Case) -> None:
    market.put(case.system, horizon_periods=HORIZON_PERIODS, gap=0.01, time_limit_s=60, scheduled=False)
    market.post("offers", {"offers": case.offers})
    market.post("forecasts", case.forecast)
    # With no outputs given, the first dispatch puts each unit where the network can carry it.
    state = {name: own.model_dump(exclude={"mw"}, exclude_unset=True) for name, own in case.state.items()}
    market.post("telemetry", {"at": case.forecast.start, "state": state})


def measurements(case: Case, hour: int) -> Iterator[tuple[datetime, dict[str, float]]]:
    """For each interval of the hour, what comes true on one path through the forecast's scenarios."""
    day = gliding(drawn_path(case, SEED), INTERVAL)
    start = case.forecast.period_start(hour)
    while start < case.forecast.period_start(hour + 1):
        yield start, {name: round(mw, 2) for name, mw in day.at(start).items()}
        start += INTERVAL
