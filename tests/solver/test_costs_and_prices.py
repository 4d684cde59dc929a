"""Period length, probabilities, reserves and prices, with values worked out on paper."""

import re

import pytest
from pytest import approx

from tests.solver.build import column, generator, line, lmps, load, loss, offer, scenario, state_of, store

LENGTHS = pytest.mark.parametrize("minutes", [15, 60, 120])


@LENGTHS
def test_costs_scale_with_the_period_but_start_up_and_prices_do_not(clear, minutes):
    result = clear(
        [generator("G", min_mw=10), load("D", 100)],
        [offer("G", 20, no_load=100, startup=500)],
        state={"G": {"on": False}},
        minutes=minutes,
    )
    costs, hours = result.costs, minutes / 60
    assert (costs.energy, costs.no_load, costs.startup) == approx((2000 * hours, 100 * hours, 500))
    assert lmps(result) == approx([20])


@LENGTHS
def test_reserve_cost_scales_with_the_period_but_its_price_does_not(clear, minutes):
    result = clear(
        [generator("G"), generator("R"), load("D", 100)],
        [offer("G", 20), offer("R", 30, reserve_up={"price": 4}, reserve_down={"price": 5})],
        contingencies=[loss("K", 0.01, ["G"])],
        minutes=minutes,
    )
    held = result.periods[0].resources["R"]
    assert (held.contract_mw, held.reserve_up_mw, held.reserve_up_price) == approx((0, 100, 4), abs=1e-4)
    assert result.costs.reserves == approx(400 * minutes / 60)
    assert lmps(result) == approx([0.99 * 20 + 0.01 * 30 + 4])


@LENGTHS
def test_ramps_scale_with_the_period(clear, minutes):
    result = clear(
        [generator("G", ramp_up_mw_per_h=20), generator("P"), load("D", 150)],
        [offer("G", 10), offer("P", 50)],
        state={"G": {"mw": 40}},
        periods=2,
        minutes=minutes,
    )
    assert column(result, "G") == approx([40 + minutes / 3, 40 + 2 * minutes / 3])


@LENGTHS
def test_leakage_scales_with_the_period(clear, minutes):
    result = clear([store("S", loss_per_h=0.1)], state={"S": {"mwh": 100}}, minutes=minutes)
    leak = 0.05 * minutes / 60
    assert column(result, "S", "expected_mwh") == approx([100 * (1 - leak) / (1 + leak)])


def test_two_identical_half_scenarios_cost_what_one_does(clear):
    resources = [generator("G", max_mw=90), generator("P", min_mw=5), store("S"), load("D", 0)]
    offers = [
        offer("G", 10, quadratic=0.02, ramp_wear=0.1),
        offer("P", 40, no_load=100, startup=50, reserve_up={"price": 2}, reserve_down={"price": 1}),
        offer("S", stored_value=25),
    ]
    parts = {"contingencies": [loss("K", 0.05, ["G"])], "state": {"S": {"mwh": 20}, "P": {"on": False}}}
    one, two = (
        clear(
            resources,
            offers,
            periods=[[scenario(n, 1 / len(ids), D=mw) for n in ids] for mw in (70, 130)],
            **parts,
        )
        for ids in ("a", "ab")
    )
    assert two.expected_cost == approx(one.expected_cost, rel=1e-5)
    assert lmps(two) == approx(lmps(one), abs=0.02)


def test_rounded_probabilities_are_forgiven_and_rescaled(clear):
    thirds = [scenario(name, 0.333, D=mw) for name, mw in zip("abc", (30, 60, 90), strict=True)]
    result = clear([generator("G"), load("D", 0)], [offer("G", 10)], periods=[thirds])
    assert result.expected_cost == approx(600)


def test_an_absent_ramp_limit_is_no_limit(clear):
    result = clear(
        [generator("G", max_mw=50_000), load("D", 0)],
        periods=[[scenario("only", D=mw)] for mw in (40_000, 0)],
        state={"G": {"mw": 0}},
        minutes=5,
    )
    assert column(result, "G") == approx([40_000, 0])


def test_a_ramp_limit_of_zero_holds_the_unit(clear):
    result = clear(
        [generator("G", ramp_up_mw_per_h=0), generator("P"), load("D", 100)],
        [offer("G", 10), offer("P", 50)],
        state={"G": {"mw": 30}},
    )
    assert column(result, "G") == approx([30])
    assert column(result, "G", "ramp_up_price")[0] >= 40 - 1e-6


def test_a_commitment_of_one_in_ten_million_is_off(clear):
    """That sliver of the giant would serve the whole load, and is whole to a solver's tolerance."""
    result = clear(
        [generator("giant", max_mw=1e8), generator("P"), load("D", 10)],
        [offer("giant", no_load=1000), offer("P", 30)],
    )
    assert (column(result, "giant", "on"), column(result, "giant")) == ([False], [0])
    assert (result.expected_cost, *lmps(result)) == approx((300, 30))


@pytest.mark.parametrize("reference", "ABC")
def test_prices_do_not_depend_on_the_reference_bus(clear, reference):
    result = clear(
        [generator("G"), generator("P", "B"), load("D", 150, "C")],
        [offer("G", 10), offer("P", 30)],
        buses=[{"id": bus, "reference": bus == reference} for bus in "ABC"],
        branches=[line("AB"), line("BC", "B", "C"), line("AC", "A", "C", rating_mw=80)],
    )
    prices = result.periods[0].buses
    assert [prices[bus].lmp for bus in "ABC"] == approx([10, 30, 50])
    assert [prices[bus].congestion for bus in "ABC"] == approx([-40, -20, 0], abs=1e-6)
    (binding,) = result.periods[0].constraints
    assert (binding.branch, binding.flow_mw, abs(binding.shadow_price)) == ("AC", approx(80), approx(60))


def test_a_price_is_not_clipped_at_the_value_of_lost_load(clear):
    """Serving a MW more at C takes one from G and two more from P, whose offer is near that value."""
    result = clear(
        [generator("G"), generator("P", "B"), load("D", 150, "C", curtailable=False)],
        [offer("G", 10), offer("P", 900)],
        branches=[line("AB"), line("BC", "B", "C"), line("AC", "A", "C", rating_mw=80)],
        rules={"value_of_lost_load": 1000},
    )
    assert lmps(result, "C") == approx([2 * 900 - 10])


def test_a_bid_is_shed_at_its_price_and_sets_the_price(clear):
    result = clear(
        [generator("G", max_mw=80), generator("P"), load("D", 100)],
        [offer("G", 10), offer("P", 90), offer("D", energy=[{"mw": 30, "price": 45}])],
    )
    assert column(result, "D", "expected_unserved_mw") == approx([20])
    assert (result.costs.unserved, *lmps(result)) == approx((900, 45))


def test_a_contingency_that_cannot_happen_still_binds_but_has_no_prices(clear):
    result = clear(
        [generator("G"), generator("R", contingency_ramp_mw=30), load("D", 100, curtailable=False)],
        [offer("G", 10), offer("R", 30)],
        contingencies=[loss("K", 0, ["G"])],
    )
    assert column(result, "R") == approx([70])
    assert state_of(result, "K").lmp == {}
    assert lmps(result) == approx([30])


def test_a_store_that_charges_and_discharges_at_once_is_warned_of_or_forbidden(clear):
    resources = [generator("W"), store("S", charge_efficiency=0.8), load("D", 20)]
    free, exclusive = (
        clear(resources, [offer("W", -30)], state={"S": {"mwh": 100}}, rules={"exclusive_storage": rule})
        for rule in (False, True)
    )
    assert (state_of(free).mw["S"], state_of(free).cycled_mw["S"]) == approx((-10, 40))
    assert any(re.search(r"\bS\b", warning) for warning in free.warnings)
    assert (exclusive.expected_cost, exclusive.warnings) == (approx(-600), ())
