"""What each reserve is held for."""

from collections import Counter

import pytest
from pytest import approx

from tests.random_cases import random_anchored_case
from tests.solver.build import case, generator, line, load, loss, offer, scenario
from tests.solver.checks import METHODS, verified
from tests.solver.test_random import SEEDS

ANCHOR = {"contract_anchor": "expected"}
GAS = offer("gas", 30, reserve_up={"price": 4})


def shares(given, method, seller="gas"):
    own = verified(given, method).periods[0].reserve_shares[seller]
    return {(s.cause, s.resource or s.contingency or s.scenario): s.share for s in own}


@pytest.mark.parametrize("method", METHODS)
def test_a_floating_contract_that_buys_the_other_direction_keeps_the_cause(method):
    floating = case(
        [generator("coal"), generator("gas"), load("D", 100)],
        [offer("coal", 20), GAS | {"reserve_down": {"price": 1}}],
        contingencies=[loss("trip", 0.01, ["coal"])],
    )
    (own,) = verified(floating, method).periods[0].reserve_shares["gas"]
    assert (own.product, own.cause, own.resource) == ("reserve_down", "contingency", "coal")


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_is_both_is_split_at_its_base_state(method):
    """Gas is scheduled for 50 MW. It gives 70 MW if demand is high, and 150 MW if coal trips then."""
    both = case(
        [generator("coal", max_mw=80), generator("gas"), load("D", 0)],
        [offer("coal", 5), GAS],
        periods=[[scenario("low", 0.5, D=110), scenario("high", 0.5, D=150)]],
        contingencies=[loss("trip", 0.01, ["coal"])],
        rules=ANCHOR,
    )
    assert shares(both, method) == approx({("forecast", "high"): 0.2, ("contingency", "coal"): 0.8})


@pytest.mark.parametrize("method", METHODS)
def test_a_smaller_loss_pays_nothing_and_resources_that_are_lost_together_share(method):
    sizes = {"A": 60, "B": 20, "C": 50}
    plant = case(
        [*(generator(name, max_mw=mw) for name, mw in sizes.items()), generator("gas"), load("D", 130)],
        [GAS],
        contingencies=[loss("plant", 0.01, ["A", "B"]), loss("small", 0.02, ["C"])],
        rules=ANCHOR,
    )
    assert shares(plant, method) == approx({("contingency", "A"): 0.75, ("contingency", "B"): 0.25})


@pytest.mark.parametrize("method", METHODS)
def test_equal_losses_share_by_their_duals(method):
    """Each is worth the 30 $/MWh of gas and its part of the reserve, whichever dual the solver picks."""
    twins = case(
        [generator("A", max_mw=50), generator("B", max_mw=50), generator("gas"), load("D", 100)],
        [GAS],
        contingencies=[loss("a", 0.01, ["A"]), loss("b", 0.01, ["B"])],
        rules=ANCHOR,
    )
    period = verified(twins, method).periods[0]
    duals = {own.contingency: own.probability * (own.lmp["A"] - 30) for own in period.states[1:]}
    found = {own.contingency: 4 * own.share for own in period.reserve_shares["gas"]}
    assert {name: found.get(name, 0) for name in duals} == approx(duals, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_lost_branch_is_a_cause(method):
    radial = case(
        [generator("coal"), generator("gas", "B"), load("D", 100, "B")],
        [offer("coal", 20), GAS],
        branches=[line("tie")],
        contingencies=[loss("storm", 0.01, branches=["tie"])],
        rules=ANCHOR,
    )
    assert shares(radial, method) == {("branch", "storm"): 1}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("mw", "cause"), [(120, ("requirement", None)), (60, ("contingency", "coal"))])
def test_the_greater_of_a_requirement_and_a_loss_is_the_cause(method, mw, cause):
    required = case(
        [generator("coal"), generator("gas"), load("D", 100)],
        [offer("coal", 20), GAS],
        contingencies=[loss("trip", 0.01, ["coal"])],
        rules=ANCHOR | {"reserve_requirements": [{"up_mw": mw}]},
    )
    assert shares(required, method) == approx({cause: 1})


@pytest.mark.parametrize("method", METHODS)
def test_offline_reserve_has_its_causes_too(method):
    standing_by = case(
        [generator("coal"), generator("gas", start_minutes=5), load("D", 100)],
        [offer("coal", 20), offer("gas", 60, no_load=900, reserve_offline={"price": 2})],
        contingencies=[loss("trip", 0.01, ["coal"])],
        rules=ANCHOR,
    )
    assert shares(standing_by, method) == {("contingency", "coal"): 1}


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_every_reserve_that_is_paid_for_has_shares_that_sum_to_one(seed):
    for period in verified(random_anchored_case(seed)).periods:
        sums = Counter()
        for seller, own in period.reserve_shares.items():
            for share in own:
                assert share.share > 0
                sums[seller, share.product] += share.share
        assert sums == approx(dict.fromkeys(sums, 1))
        for seller, own in period.resources.items():
            for product in ("reserve_up", "reserve_down", "reserve_offline"):
                amount = (getattr(own, f"{product}_mw") or 0) * (getattr(own, f"{product}_price") or 0)
                assert (seller, product) in sums or amount < 0.01
