"""Contracts that equal the expected output, reserve offers that give way, and reserve that ramps allow."""

import pytest
from pytest import approx

from hourahead.solver.schema import Case
from hourahead.solver.verification import verify
from tests.random_cases import random_anchored_case
from tests.solver.build import case, generator, line, load, loss, offer, scenario, state_of, store
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified
from tests.solver.test_ac import BUSES, assert_prices_are_marginal
from tests.solver.test_random import SEEDS

ANCHOR = {"contract_anchor": "expected"}


def two_loads(high=0.5, rules=(), others=(), contingencies=(), **reserves):
    """100 or 150 MW. `others` are the offers of idle units."""
    return case(
        [generator("G"), load("D", 0), *(generator(own["resource"]) for own in others)],
        [offer("G", 20, **reserves), *others],
        periods=[[scenario("low", 1 - high, D=100), scenario("high", high, D=150)]],
        contingencies=contingencies,
        rules=ANCHOR | dict(rules),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_optimum_and_its_marginal_prices(seed):
    anchored = random_anchored_case(seed)
    results = [verified(anchored, method) for method in METHODS]
    assert_optimal(anchored, *results)
    assert_marginal_prices(anchored, *results)


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_on_one_side_gives_way_and_the_excess_is_not_sold(method):
    result = verified(two_loads(reserve_up={"price": 4}, reserve_down={"price": 1, "mw": 5}), method)
    own = result.periods[0].resources["G"]
    assert (own.contract_mw, own.reserve_up_mw, own.reserve_down_mw) == approx((125, 25, 5))
    assert (result.status, result.costs.unserved) == ("optimal", approx(0))
    assert (result.costs.reserves, result.costs.out_of_band) == approx((4 * 25 + 5, 0.5 * 250 * 20))
    assert result.warnings == (
        "some scenarios need more reserve than is offered, and the excess is not paid: G",
    )


def test_a_rare_scenario_buys_what_is_offered_before_the_offer_gives_way():
    result = verified(two_loads(0.01, reserve_up={"price": 4, "mw": 30}))
    assert result.periods[0].resources["G"].reserve_up_mw == approx(30)
    assert result.costs.out_of_band == approx(4 * 19.5)


@pytest.mark.parametrize("method", METHODS)
def test_an_offer_does_not_give_way_to_cover_a_likely_contingency(method):
    dear = offer("P", 1900, reserve_up={"price": 1, "mw": 10})
    result = verified(two_loads(others=[dear], contingencies=[loss("trip", 0.1, ["G"])]), method)
    assert result.costs.out_of_band == approx(0, abs=1e-3)
    assert state_of(result, "trip").mw["P"] == approx(10)


def test_an_offer_does_not_give_way_to_meet_a_requirement():
    rules = {"reserve_requirements": [{"up_mw": 20, "shortage_price": 1000}]}
    result = verified(two_loads(rules=rules, reserve_up={"mw": 30}))
    assert (result.costs.out_of_band, result.costs.reserve_shortage) == approx((0, 0.5 * 1000 * 15))


def test_the_verifier_refuses_a_contract_that_floats():
    anchored = two_loads(reserve_up={"price": 4}, reserve_down={"price": 1})
    data = anchored.to_data()
    data["system"]["rules"] = {}
    floating = verified(Case.parse(data))
    assert floating.periods[0].resources["G"].contract_mw == approx(150)
    assert [own.what for own in verify(anchored, floating).findings] == ["contract_mw is not expected_mw"]


@pytest.mark.parametrize(
    ("unit", "moved"),
    [
        (generator("P", ramp_up_mw_per_h=60), 10),
        (generator("P", ramp_up_mw_per_h=120, ramp_down_mw_per_h=6), 20),
        (generator("P", ramp_down_mw_per_h=6), 40),
        (generator("P", ramp_up_mw_per_h=60, contingency_ramp_mw=25), 25),
        (store("P", ramp_up_mw_per_h=60), 10),
    ],
)
def test_a_unit_answers_a_contingency_at_its_ramp_rate(unit, moved):
    is_store = unit["kind"] == "storage"
    result = verified(
        case(
            [generator("G"), unit, load("D", 40, ramp_up_mw_per_h=6)],
            [offer("G", 20), offer("P", discharge_cost=500) if is_store else offer("P", 500)],
            contingencies=[loss("trip", 0.001, ["G"])],
            rules={"response_follows_ramp": True},
            state={"P": {"mwh": 100}} if is_store else {},
        )
    )
    assert (state_of(result).mw["P"], state_of(result, "trip").mw["P"]) == approx((0, moved), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_anchor_holds_on_the_ac_network(method):
    reserves = {"reserve_up": {"price": 4}, "reserve_down": {"price": 1, "mw": 5}}
    anchored = case(
        [generator("G"), generator("P", "B"), load("D", 100, "B")],
        [offer("G", 20, **reserves), offer("P", 400, reserve_up={"price": 2})],
        periods=[[scenario("low", 0.5, D=100), scenario("high", 0.5, D=150)]],
        buses=BUSES,
        branches=[line("L", r_pu=0.02)],
        contingencies=[loss("trip", 0.001, ["G"])],
        rules=ANCHOR,
    )
    result = verified(anchored, method, network="ac")
    own = result.periods[0].resources["G"]
    assert own.contract_mw == approx(own.expected_mw)
    assert own.expected_mw == approx(125 + result.periods[0].losses_mw, abs=0.1)
    assert own.reserve_down_mw == approx(5)
    assert [share.resource for share in result.periods[0].reserve_shares["P"]] == ["G"]
    assert_prices_are_marginal(anchored, result, ["B"], mw=0.1)
