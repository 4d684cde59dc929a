"""Small worlds. Times are hours after START."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from hourahead.solver.scenarios.series import Series
from hourahead.solver.schema import Case
from hourahead.solver.simulation.comparison import POLICIES, Settings
from hourahead.solver.simulation.runs import Simulation
from hourahead.solver.simulation.world import case_world
from tests.market.builders import at, forecast, load, market_of, offer, ramps, store, unit

HOUR = timedelta(hours=1)
BANDED = {"reserve_up": {"price": 2}, "reserve_down": {"price": 1}}


def case_of(resources, offers, posted, state=None, outages=(), **system):
    parts = {"offers": offers, "forecast": posted, "state": state or {}, "outages": outages}
    return Case.parse({"system": market_of(*resources, **system).system, **parts})


def series(minutes=60, start=0, **columns):
    return Series.of(at(start), timedelta(minutes=minutes), columns)


def settings_of(**given):
    quick = {"horizon_periods": 3, "dispatch_minutes": 30, "scenarios": {"scenarios": 2}}
    return Settings.parse({**quick, "options": {"gap": 1e-4}, **given})


def compare(folder, world, *policies, **given):
    return Simulation([world], policies or POLICIES, settings_of(**given), folder).run()


def windy_case(hours=3):
    resources = [
        unit("G", 120, min_mw=30, min_down_h=2, **ramps(240)),
        unit("P", 150),
        unit("W", 100, fuel="Wind"),
        store(charge_efficiency=0.9),
        load(),
    ]
    offers = [offer("G", 20, startup=300, **BANDED), offer("P", 70, no_load=50, **BANDED)]
    lost = [{"id": "lose G", "probability": 0.001, "resources": ["G"]}]
    state = {"G": {"mw": 80}, "P": {"on": False}, "S": {"mwh": 50}}
    posted = forecast(D=[140] * hours)
    return case_of(resources, [*offers, offer("S", stored_value=40)], posted, state, contingencies=lost)


def windy_series(seed=0):
    """Four days of history before START and two after it: an hourly forecast, and half-hourly truth."""
    random, hours = np.random.default_rng(seed), np.arange(-96, 48)
    wind, demand = 50 + 30 * np.sin(hours / 5), 140 + 25 * np.sin(hours / 24 * 2 * np.pi)
    error = np.convolve(random.normal(0, 6, 2 * len(hours)), np.ones(8), "same")
    came = np.clip(wind.repeat(2) + error, 0, 100)
    return series(60, -96, W=wind.round(2), D=demand.round(2)), series(30, -96, W=came.round(2))


def windy_world(hours=3, start=0):
    world = case_world(windy_case(), "UTC", *windy_series())
    return replace(world, start=at(start), end=at(start + hours))
