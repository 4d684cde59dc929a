"""A unit that loses availability drops at once, and that is no ramp violation."""

import os

import pytest
from pytest import approx

from hourahead.solver.formats import read_case
from tests.random_cases import random_derated_case
from tests.solver.build import case, column, generator, hour, load, offer, scenario, series, store, violations
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified
from tests.support import ROOT

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 8)))
SLOW = {"ramp_up_mw_per_h": 20, "ramp_down_mw_per_h": 20}


def system(**coal):
    return [
        generator("coal", **{"max_mw": 100, "min_mw": 20} | SLOW | coal),
        generator("gas"),
        load("D", 100),
    ]


@pytest.fixture
def coal(clear):
    """Coal is at 100 MW. It is dearer than gas, so it comes down as fast as it may."""

    def solve(*available, unit=(), terms=(), state=()):
        offers = [offer("coal", 60) | dict(terms), offer("gas", 50)]
        periods, state = series("coal", *available), {"coal": {"mw": 100, **dict(state)}}
        result = clear(system(**dict(unit)), offers, periods=periods, state=state)
        assert result.status == "optimal"
        return result

    return solve


def test_the_derated_unit_of_the_fault_case():
    result = verified(read_case(ROOT / "tests/cases/faults/derated-now.json"))
    assert (result.status, result.expected_cost) == ("optimal", approx(3800))


@pytest.mark.parametrize(
    ("available", "unit", "terms"),
    [
        (40, {}, {}),
        (100, {"max_mw": 40}, {}),
        (100, {}, {"max_mw": 40}),
        (100, {}, {"energy": [{"mw": 40, "price": 60}]}),
    ],
)
def test_a_unit_drops_to_what_is_available_and_ramps_from_there(coal, available, unit, terms):
    result = coal(available, 100, 100, unit=unit, terms=terms)
    assert column(result, "coal") == approx([40, 20, 0])


def test_a_small_derating_leaves_the_ramp_as_it_is(coal):
    assert column(coal(90), "coal") == approx([80])


def test_a_unit_ramps_toward_a_later_derating_and_drops_the_rest(coal):
    assert column(coal(100, 30), "coal") == approx([80, 30])


def test_a_unit_with_nothing_available_may_stop(coal):
    assert column(coal(0, state={"locked": [False]}), "coal", "on") == [False]


def test_a_derating_below_the_minimum_is_entered_and_left_at_once(coal):
    result = coal(100, 100, 100, 5, 100, unit={"min_mw": 50}, terms={"commitment": "must_run"})
    assert column(result, "coal") == approx([80, 60, 50, 5, 50])


def test_only_the_derated_scenario_drops(clear):
    periods = [[scenario("well", 0.5), scenario("ill", 0.5, coal=40)]]
    result = clear(
        system(), [offer("coal", 60), offer("gas", 50)], periods=periods, state={"coal": {"mw": 100}}
    )
    assert {state.scenario: state.mw["coal"] for state in result.periods[0].states} == approx(
        {"well": 80, "ill": 40}
    )


@pytest.mark.parametrize("quadratic", [0, 0.01])
def test_the_drop_beyond_the_ramp_is_neither_awarded_nor_priced(coal, quadratic):
    terms = offer("coal", 20, quadratic=quadratic, ramp_down={"price": 3, "mw": 15})
    result = coal(40, terms=terms)
    own = result.periods[0].resources["coal"]
    assert (own.ramp_down_mw, result.costs.ramp_reserves) == approx((15, 45))
    assert own.ramp_down_price == approx(3, abs=0.01)


def test_a_load_follows_its_demand_down_and_a_store_its_rating(clear):
    resources = [generator("G"), load("D", 100, **SLOW), store("S", discharge_mw=10, **SLOW)]
    result = clear(resources, periods=series("D", 30), state={"D": {"mw": -100}, "S": {"mw": 50, "mwh": 50}})
    assert (result.status, column(result, "D"), column(result, "S")) == (
        "optimal",
        approx([-30]),
        approx([10]),
    )


def test_a_raised_minimum_is_no_lost_availability(clear):
    result = clear(
        system(), [offer("coal", 20, min_mw=70, commitment="must_run")], state={"coal": {"mw": 30}}
    )
    assert violations(result) == [("ramp_up", "coal", 20)]


@pytest.mark.parametrize("available", [0, 10, 40, 90])
def test_a_clearing_drops_as_far_as_a_dispatch(available):
    offers = [offer("coal", 60, commitment="must_run"), offer("gas", 50)]
    parts = {"periods": series("coal", available), "state": {"coal": {"mw": 100}}}
    contracts = {"start": hour(0), "end": hour(1), "resources": {}}
    cleared, dispatched = (
        verified(case(system(), offers, **parts, **more)) for more in ({}, {"contracts": contracts})
    )
    assert column(cleared, "coal") == approx(column(dispatched, "coal"))


@pytest.mark.parametrize("seed", SEEDS)
def test_derated_cases_have_the_optimum_and_its_marginal_prices(seed):
    derated = random_derated_case(seed)
    results = [verified(derated, method) for method in METHODS]
    assert_optimal(derated, *results)
    assert_marginal_prices(derated, *results)
