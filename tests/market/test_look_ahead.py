"""A dispatch's steps, what it expects in them, and what it may not do for their sake."""

import random
from datetime import timedelta
from itertools import pairwise

import pytest
from pytest import approx

from hourahead import Options, solve, verify
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.expectations import expected_steps, step_starts
from hourahead.solver.methods.search import search
from tests.market.builders import at, entry, forecast, load, market_of, offer, ramps, reading, unit
from tests.market.rolling import Rolling

INTERVAL = timedelta(minutes=5)


def handing_over():
    """The example of docs/dispatch.md."""
    market = market_of(unit("coal", **ramps(60)), unit("peaker", 60), load())
    offers = [offer("coal", 20), offer("peaker", 60, no_load=10)]
    run = Rolling(market, offers, [forecast(D=[150] * 4)]).begin(coal={"mw": 100}, peaker={"mw": 50})
    return run.learn(entries=entry(market, 0, {"coal": 150, "peaker": None, "D": -150}, 20, offers))


def case_at(run, minutes, **mw):
    history = run.learn(telemetry=reading(0, minutes, mw)).history
    return dispatch_case(run.market, at(0, minutes), run.offers, run.forecasts, history)[0]


def test_a_unit_runs_past_its_planned_stop_until_the_slow_one_has_arrived():
    run = handing_over()
    results = [run.dispatch(minutes).periods[0] for minutes in range(0, 50, 5)]
    assert run.dispatched("coal") == approx(list(range(105, 155, 5)))
    assert [period.resources["peaker"].on for period in results] == [True] * 9 + [False]
    assert [period.buses["1"].lmp for period in results[:8]] == approx([60] * 8)


@pytest.mark.parametrize("minutes", range(0, 60, 5))
def test_steps_grow_on_the_clocks_grid_and_the_periods_last_interval_is_one(minutes):
    start = at(0, minutes)
    edges = step_starts(market_of(unit("G"), load()), start, start + timedelta(hours=2))
    assert (edges[0], edges[1], edges[-1]) == (start, start + INTERVAL, start + timedelta(hours=2))
    assert {at(0, 55), at(1)} <= set(edges) and len(edges) <= 16
    assert all(not (begin - at(0)) % (end - begin) for begin, end in pairwise(edges[:-1]) if begin >= at(1))


@pytest.mark.parametrize("seed", range(10))
def test_the_smoothed_forecast_keeps_each_hours_energy_within_a_units_limits(seed):
    chance = random.Random(seed)
    means = {name: [chance.choice([0, 100, chance.uniform(0, 100)]) for _ in range(4)] for name in "WD"}
    market, edges = market_of(unit("W", 100), load()), [at(0) + n * INTERVAL for n in range(49)]
    steps = expected_steps(market, [forecast(**means)], edges, {}, "WD", ())
    for name, own in means.items():
        curve = [step.mw[name] for step in steps]
        assert [sum(curve[12 * t - 1 : 12 * t + 11]) / 12 for t in (1, 2, 3)] == approx(own[1:], abs=1e-3)
        assert min(curve) >= 0 and (name == "D" or max(curve) <= 100)


def test_an_error_fades_and_what_was_never_measured_keeps_its_steps():
    market, edges = market_of(unit("W"), load()), [at(0) + n * INTERVAL for n in range(14)]
    posted = [forecast(W=[100, 100], D=[50, 80])]
    steps = expected_steps(market, posted, edges, {"W": 40, "D": 50}, "W", ())
    assert steps[-1].mw["W"] == approx(100 - 31, abs=0.5)
    assert [step.mw["D"] for step in steps] == [50] * 11 + [80]


def test_no_load_is_shed_now_to_spare_a_later_surplus():
    """Each MW that the slow unit gives now is a MW too many in every later step."""
    market, offers = market_of(unit("G", **ramps(12)), load()), [offer("G", 20)]
    run = Rolling(market, offers, [forecast(D=[100, 10, 10])]).begin(G={"mw": 100})
    run.learn(entries=entry(market, 0, {"G": 100, "D": -100}, 20, offers))
    period = solve(case_at(run, 55)).periods[0]
    assert period.resources["D"].expected_mw == approx(-100, abs=1e-3)
    assert abs(period.buses["1"].lmp) <= 10_000 + 1e-3


def test_load_that_a_full_line_sheds_is_priced_at_its_value():
    """A third of what bus 2 takes flows over the full line, and two thirds of what bus 3 would take."""
    lines = [{"id": a + b, "from_bus": a, "to_bus": b, "x_pu": 0.1} for a, b in ("13", "12", "23")]
    network = {
        "buses": [{"id": own} for own in "123"],
        "branches": [lines[0] | {"rating_mw": 20}, *lines[1:]],
    }
    market, offers = market_of(unit("G"), load(bus="2"), network=network), [offer("G", 20)]
    run = Rolling(market, offers, [forecast(D=[100] * 3)]).begin(G={"mw": 60})
    run.learn(entries=entry(market, 0, {"G": 60, "D": -60}, 20, offers))
    period = solve(case_at(run, 0)).periods[0]
    assert period.resources["D"].expected_mw == approx(-60)
    assert [period.buses[own].lmp for own in "123"] == approx([20, 10_000, 19_980])


def test_a_small_surplus_is_taken_before_a_unit_is_stopped_and_its_output_shed():
    market = market_of(unit("G", **ramps(12)), unit("P", min_mw=30), load())
    offers = [offer("G", 20), offer("P", 50)]
    run = Rolling(market, offers, [forecast(D=[128] * 3)]).begin(G={"mw": 100}, P={"mw": 30})
    run.learn(entries=entry(market, 0, {"G": 128, "P": None, "D": -128}, 20, offers))
    result = solve(case_at(run, 0))
    assert [(own.kind, own.amount) for own in result.violations] == [("surplus", approx(1, abs=1e-3))]
    assert result.periods[0].resources["P"].on


@pytest.mark.parametrize("small_rows", [search._SMALL_ROWS, 0], ids=["branched", "dived"])
def test_a_stop_that_needs_a_bridge_is_not_put_off_to_the_long_steps(monkeypatch, small_rows):
    """G gains 5 MW an interval, so B has to carry the 30 MW of P for a while."""
    monkeypatch.setattr(search, "_SMALL_ROWS", small_rows)
    bridge = unit("B", 40, start_minutes=5)
    market = market_of(unit("G", **ramps(60)), unit("P", min_mw=30), bridge, load())
    offers = [offer("G", 20), offer("P", 60), offer("B", 70, startup=500, no_load=10)]
    run = Rolling(market, offers, [forecast(D=[130] * 4)]).begin(G={"mw": 100}, P={"mw": 30}, B={"on": False})
    run.learn(entries=entry(market, 0, {"G": 130, "P": None, "B": None, "D": -130}, 20, offers))
    assert list(run.dispatch(0).look_ahead.starts) == ["B"]


def test_without_its_look_ahead_the_interval_is_marked_and_sheds_nothing():
    case = case_at(handing_over(), 0)
    result = solve(case, Options(look_ahead=False))
    assert result.look_ahead.fallback and "without its look-ahead" in result.warnings[0]
    assert result.periods[0].resources["D"].expected_mw == approx(-150)


def test_the_verifier_accepts_a_look_ahead_and_sees_a_later_step_that_breaks_a_ramp():
    case = case_at(handing_over(), 0)
    result = solve(case, Options(states=True))
    assert verify(case, result).ok
    data = result.to_data()
    data["look_ahead"]["steps"][0]["mw"]["coal"] += 10
    data["look_ahead"]["steps"][0]["mw"]["peaker"] -= 10
    assert not verify(case, type(result).parse(data)).ok
