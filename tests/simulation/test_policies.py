from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.forecasts import marginals, mean_power
from hourahead.solver.schema import Forecast
from hourahead.solver.simulation.policies import forecast_for, market_of, with_horizon
from hourahead.solver.simulation.world import case_world, check_world, drawn_path
from tests.market.builders import at, forecast, load, offer, store, unit
from tests.simulation.worlds import HOUR, case_of, series, settings_of, windy_case, windy_series, windy_world

SETTINGS = settings_of()


def seen(world, policy, hour=1):
    market = with_horizon(market_of(world, policy, SETTINGS), policy, at(hour))
    return forecast_for(world, market, policy, SETTINGS, at(hour), at(hour - 0.5))


def changed_from(hour):
    point, actual = windy_series()
    mw = actual.mw.copy()
    mw[len(actual.before(at(hour))) :] = 0
    return case_world(windy_case(), "UTC", point, replace(actual, mw=mw))


@pytest.mark.parametrize("policy", ["rolling", "daily", "deterministic", "daily_deterministic"])
def test_no_policy_but_foresight_sees_past_its_gate(policy):
    assert seen(changed_from(0.5), policy) == seen(windy_world(), policy)
    assert seen(changed_from(-0.5), policy) != seen(windy_world(), policy)


def test_the_one_forecast_is_the_mean_of_this_markets_scenarios():
    world = windy_world()
    scenarios, single = seen(world, "rolling"), seen(world, "deterministic")
    for t, period in enumerate(scenarios.periods):
        (mean,) = single.periods[t].scenarios
        assert len(period.scenarios) == 2
        assert mean.mw == approx(mean_power(world.system, period.scenarios, marginals(scenarios, t)))


@given(st.lists(st.integers(0, 200), min_size=6, max_size=6))
def test_foresight_knows_each_periods_mean_and_extremes(demand):
    world = case_world(case_of([unit("G"), load()], [], forecast(D=[1])), actual=series(10, D=demand))
    settings = settings_of(dispatch_minutes=10)
    market = market_of(world, "perfect", settings)
    (period,) = forecast_for(world, market, "perfect", settings, at(0), at(0)).periods
    mw = [scenario.mw["D"] for scenario in period.scenarios]
    assert (min(mw), max(mw)) == (min(demand), max(demand))
    assert np.dot(mw, [scenario.probability for scenario in period.scenarios]) == approx(np.mean(demand))


def test_todays_practice_holds_the_largest_loss_in_place_of_the_contingencies():
    systems = {p: market_of(windy_world(), p, SETTINGS).system for p in ("daily", "deterministic", "perfect")}
    assert [len(system.contingencies) for system in systems.values()] == [1, 0, 0]
    assert [[r.up_mw for r in s.rules.reserve_requirements] for s in systems.values()] == [[], [120], []]


@pytest.mark.parametrize(("hours", "periods"), [(0, 24), (20, 4), (82 * 24 - 1, 1)])
def test_a_daily_clearing_looks_to_midnight(hours, periods):
    assert (
        with_horizon(market_of(windy_world(), "daily", SETTINGS), "daily", at(hours)).horizon_periods
        == periods
    )


def test_a_daily_clearing_covers_a_short_day():
    market = market_of(replace(windy_world(), timezone="Europe/London"), "daily", SETTINGS)
    assert with_horizon(market, "daily", at(83 * 24)).horizon_periods == 23


def test_the_look_ahead_stops_where_the_data_do():
    assert [len(seen(windy_world(), policy, 46).periods) for policy in ("rolling", "perfect")] == [2, 2]


def test_a_drawn_path_follows_the_transitions_and_its_seed():
    first = [{"id": name, "probability": 0.5, "mw": {"D": mw}} for name, mw in (("a", 1), ("b", 2))]
    second = [{"id": name, "probability": {name: 1}, "mw": {"D": mw}} for name, mw in (("a", 10), ("b", 20))]
    posted = Forecast.parse({"start": at(0), "periods": [{"scenarios": first}, {"scenarios": second}]})
    case = case_of([unit("G"), load()], [], posted)
    paths = [tuple(drawn_path(case, seed).mw[:, 0]) for seed in (*range(10), *range(10))]
    assert (set(paths), paths[:10]) == ({(1, 10), (2, 20)}, paths[10:])


def test_a_resource_that_was_not_measured_follows_its_forecast():
    case = case_of([unit("W"), load()], [], forecast(W=[5, 6], D=[70, 80]))
    actual = case_world(case, actual=series(30, W=[1, 2, 3, 4])).actual
    assert (actual.names, actual.mw.tolist()) == (("W", "D"), [[1, 70], [2, 70], [3, 80], [4, 80]])


@pytest.mark.parametrize(
    ("actual", "offers", "minutes", "cause"),
    [
        (series(D=[1, None]), [], 5, r"what came true: column 'D': has no value at 2026-01-05T01:00"),
        (series(D=[1]), [], 5, r"what came true: runs from .* and does not cover"),
        (series(D=[1, 1], d2=[1, 1]), [], 5, r"column 'd2': unknown resource"),
        (series(D=[1, 1], G=[1, -1]), [], 5, r"column 'G': available power must not be negative"),
        (None, [offer("S", cyclic=True)], 5, r"'S' is cyclic"),
        (None, [], 7, r"intervals of 7 minutes do not add up to periods of 60"),
    ],
)
def test_what_would_stop_a_run_is_refused_before_it_begins(actual, offers, minutes, cause):
    case = case_of([unit("G"), store(), load()], offers, forecast(D=[1, 1]), {"S": {"mwh": 0}})
    with pytest.raises(InputError, match=cause):
        check_world(case_world(case, actual=actual), HOUR * minutes / 60)
