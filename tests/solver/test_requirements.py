"""Fixed reserve requirements by zone."""

import pytest
from pytest import approx

from tests.random_cases import random_scarce_case
from tests.solver.build import column, generator, hour, line, lmps, load, offer, scenario, violations
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified
from tests.solver.test_random import SEEDS

NETWORK = {"buses": [{"id": "A", "zone": "north"}, {"id": "B", "zone": "south"}], "branches": [line("L")]}


def seller(name, price, reserve_price, **fields):
    return offer(name, price, reserve_up={"price": reserve_price}, reserve_down={"price": 9}, **fields)


def required(**requirement):
    return NETWORK | {"rules": {"reserve_requirements": [requirement]}}


@pytest.mark.parametrize(("zone", "holder", "price"), [(None, "G", 1), ("south", "P", 3)])
def test_the_cheapest_room_in_the_zone_is_bought(clear, zone, holder, price):
    result = clear(
        [generator("G"), generator("P", "B"), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3)],
        **required(zone=zone, up_mw=40),
    )
    held = result.periods[0].resources[holder]
    assert (held.reserve_up_mw, held.reserve_up_price, result.costs.reserves) == approx(
        (40, price, 40 * price)
    )


def test_a_full_unit_is_held_back_to_make_room(clear):
    result = clear(
        [generator("G", max_mw=100), generator("P"), load("D", 100)],
        [seller("G", 10, 1), offer("P", 30)],
        **required(up_mw=40),
    )
    assert (*column(result, "G"), *lmps(result)) == approx((60, 30))


def test_a_unit_is_started_for_its_room(clear):
    result = clear(
        [generator("G", contingency_ramp_mw=25), generator("P", min_mw=10), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3, startup=100)],
        state={"P": {"on": False}},
        **required(up_mw=40),
    )
    assert [column(result, name, "reserve_up_mw")[0] for name in "GP"] == approx([25, 15])


def test_room_downward_ends_at_the_minimum(clear):
    result = clear(
        [generator("G"), generator("P", min_mw=10), load("D", 100)],
        [offer("G", 10), seller("P", 30, 3)],
        **required(down_mw=25),
    )
    assert column(result, "P") == approx([35])


def test_a_requirement_that_cannot_be_met_is_a_violation(clear):
    result = clear(
        [generator("G"), generator("P", "B", max_mw=30), load("D", 100)],
        [seller("G", 10, 1), seller("P", 30, 3)],
        **required(zone="south", up_mw=40),
    )
    assert violations(result) == [("requirement_up", "south", 10)]


def test_a_shortage_price_is_paid_before_load_is_shed_and_sets_the_price(clear):
    result = clear(
        [generator("G", max_mw=120), load("D", 100)],
        [offer("G", 20, reserve_up={"price": 0})],
        rules={"reserve_requirements": [{"up_mw": 30, "shortage_price": 1000}]},
    )
    assert (result.status, result.violations) == ("optimal", ())
    assert (*column(result, "D"), *lmps(result), result.costs.reserve_shortage) == approx(
        (-100, 1020, 10_000)
    )
    assert result.warnings == (
        "reserve up is short of the requirement of 'system' by up to 10 MW "
        f"in 1 of 1 periods, first at {hour(0)}",
    )


def test_without_a_shortage_price_load_is_shed_to_make_room(clear):
    result = clear(
        [generator("G", max_mw=120), load("D", 100)],
        [offer("G", 20, reserve_up={"price": 0})],
        rules={"reserve_requirements": [{"up_mw": 30, "shortage_price": None}]},
    )
    assert (*column(result, "D"), *lmps(result), result.costs.reserve_shortage) == approx((-90, 10_000, 0))


def test_a_shortage_counts_by_its_hours_and_its_scenario_s_chance(clear):
    result = clear(
        [generator("P", "B", max_mw=120), load("D", 0)],
        [offer("P", 20, reserve_up={"price": 0})],
        periods=[[scenario("low", 0.8, D=50), scenario("high", 0.2, D=100)]],
        minutes=30,
        **required(zone="south", up_mw=30, shortage_price=1000),
    )
    assert (result.costs.reserve_shortage, *lmps(result)) == approx((0.5 * 0.2 * 1000 * 10, 20 + 0.2 * 1000))
    assert "'south'" in result.warnings[0]


@pytest.mark.parametrize(("price", "bought", "warnings"), [(2, 0, 1), (4, 40, 0)])
def test_room_is_bought_only_below_the_shortage_price(clear, price, bought, warnings):
    result = clear(
        [generator("G"), load("D", 100)], [seller("G", 10, 3)], **required(up_mw=40, shortage_price=price)
    )
    assert column(result, "G", "reserve_up_mw") == approx([bought])
    assert len(result.warnings) == warnings


def test_a_zone_with_no_seller_pays_for_its_whole_requirement(clear):
    result = clear(
        [generator("G"), load("D", 100)],
        [seller("G", 10, 1)],
        **required(zone="south", down_mw=5, shortage_price=100),
    )
    assert (result.status, result.costs.reserve_shortage) == ("optimal", approx(500))


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_random_shortages_have_the_optimal_cost_and_marginal_prices(seed):
    case = random_scarce_case(seed)
    results = [verified(case, method) for method in METHODS]
    assert_optimal(case, *results)
    assert_marginal_prices(case, *results)
