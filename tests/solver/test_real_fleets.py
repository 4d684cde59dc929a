"""Start tiers, negative no-load costs, and requirements that change by period or share the ramp."""

import os

import pytest
from pytest import approx

from hourahead.solver.errors import InputError
from hourahead.solver.formats.loading import read_case
from hourahead.solver.schema import Case, Options
from hourahead.solver.solving import solve
from hourahead.solver.verification import verify
from tests.random_fleets import random_fleet_case, random_fleet_dispatch
from tests.solver.build import case, column, document, generator, hour, lmps, load, offer, scenario, series
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified
from tests.support import ROOT

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 10)))
TIERS = {"startup": 100, "startup_after": [{"off_h": 2, "cost": 400}, {"off_h": 4, "cost": 900}]}
FREE = {"reserve_up": {}, "reserve_down": {}}


def with_requirements(data, *by_period):
    for period, stated in zip(data["forecast"]["periods"], by_period, strict=True):
        period["requirements"] = stated
    return Case.parse(data)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("draw", [random_fleet_case, random_fleet_dispatch])
def test_both_methods_find_the_optimum_and_its_marginal_prices(draw, seed):
    drawn = draw(seed)
    results = [verified(drawn, method) for method in METHODS]
    assert_optimal(drawn, *results)
    assert_marginal_prices(drawn, *results)


@pytest.mark.parametrize("method", METHODS)
def test_an_hour_off_is_a_hot_start(method):
    """160 MWh of coal at 20, 10 of gas at 50, and the hot start's 500."""
    result = verified(read_case(ROOT / "tests/cases/faults/start-tiers.json"), method)
    assert (result.expected_cost, column(result, "coal", "on")) == (approx(4200), [True, False, True])


@pytest.mark.parametrize(("off", "cost"), [(1, 100), (2, 400), (3, 400), (4, 900), (5, 900)])
@pytest.mark.parametrize("is_locked", [False, True])
def test_a_start_costs_the_tier_of_its_time_off(off, cost, is_locked):
    state = {"G": {"locked": [False] * off + [True] if is_locked else []}}
    periods = series("D", *[0] * off, 50)
    units = [generator("G", min_mw=10), load("D", 0)]
    result = verified(case(units, [offer("G", 20, **TIERS)], periods=periods, state=state))
    assert (result.costs.startup, lmps(result)[-1]) == approx((cost, 20))


@pytest.mark.parametrize(("hours", "cost"), [(0.5, 100), (1, 400), (2.99, 400), (3, 900), (None, 900)])
def test_the_hours_before_the_horizon_count(hours, cost):
    units, state = [generator("G", min_mw=10), load("D", 0)], {"G": {"on": False, "hours": hours}}
    result = verified(case(units, [offer("G", 20, **TIERS)], periods=series("D", 0, 50), state=state))
    assert result.costs.startup == approx(cost)


def test_a_unit_that_runs_for_nothing_still_starts_early_to_start_hot():
    units, state = [generator("G"), load("D", 0)], {"G": {"on": False, "hours": 1, "locked": [None, False]}}
    offers = [offer("G", 20, startup_after=[{"off_h": 2, "cost": 400}])]
    result = verified(case(units, offers, periods=series("D", 0, 0, 50), state=state))
    assert (column(result, "G", "on"), result.costs.startup) == ([True, False, True], 0)


def test_the_verifier_finds_a_cold_start_that_is_paid_as_a_hot_one():
    units, state = [generator("G"), load("D", 50)], {"G": {"on": False, "hours": 9}}
    hot = solve(case(units, [offer("G", 20, startup=100)], state=state), Options())
    (finding,) = verify(case(units, [offer("G", 20, **TIERS)], state=state), hot).findings
    assert ("costs.startup" in str(finding), finding.amount) == (True, approx(800))


@pytest.mark.parametrize(("hours", "price"), [(1, 62), (5, 78)])
def test_offline_reserve_is_priced_with_the_start_that_it_would_need(hours, price):
    """30 MW, with a chance of 5 %, at 60 + the start / 50."""
    units = [generator("G", max_mw=100), generator("T", max_mw=50, min_mw=45, start_minutes=10), load("D", 0)]
    offers = [offer("G", 20), offer("T", 60, reserve_offline={}, **TIERS)]
    periods = [[scenario("usual", 0.95, D=80), scenario("peak", 0.05, D=130)]]
    result = verified(case(units, offers, periods=periods, state={"T": {"on": False, "hours": hours}}))
    assert result.costs.energy == approx(0.95 * 1600 + 0.05 * (2000 + 30 * price))


@pytest.mark.parametrize(("hours", "starts"), [(1, True), (3, False)])
def test_a_dispatch_starts_a_hot_unit_and_not_a_cold_one(hours, starts):
    """Over the hour that it sees, T saves 10 MW × 30 $/MWh."""
    units = [generator("G"), generator("T", max_mw=10, min_mw=10, start_minutes=0), load("D", 100)]
    span = {"start": hour(0), "end": hour(1)}
    dispatch = case(
        units,
        [offer("G", 50), offer("T", 20, **TIERS)],
        minutes=30,
        state={"T": {"on": False, "hours": hours}},
        contracts=span,
        look_ahead={"plan": [span | {"mw": {"G": 100}}], "steps": [{"minutes": 30}]},
    )
    assert column(verified(dispatch), "T", "on") == [starts]


@pytest.mark.parametrize(("cold", "starts"), [(100, False), (900, True)])
def test_a_dispatch_brings_a_planned_start_forward_if_it_would_be_a_cold_one(cold, starts):
    """T costs 10 MW × 10 $/MWh more than G, and is cold by the time that the plan wants it."""
    units = [generator("G"), generator("T", max_mw=10, min_mw=10, start_minutes=0), load("D", 100)]
    spans = [{"start": hour(n), "end": hour(n + 1)} for n in (0, 1)]
    plan = [spans[0] | {"mw": {"G": 100}}, spans[1] | {"mw": {"G": 90, "T": 10}}]
    dispatch = case(
        units,
        [offer("G", 50), offer("T", 60, startup=100, startup_after=[{"off_h": 2, "cost": cold}])],
        minutes=30,
        state={"T": {"on": False, "hours": 1.2}},
        contracts=spans[0],
        look_ahead={"plan": plan, "steps": [{"minutes": 30}]},
    )
    assert ("T" in verified(dispatch).look_ahead.steps[0].mw) == starts


@pytest.mark.parametrize("method", METHODS)
def test_a_negative_no_load_lowers_the_cost_and_not_the_price(method):
    result = verified(
        case([generator("G", min_mw=40), load("D", 50)], [offer("G", 20, no_load=-300)]), method
    )
    assert (result.expected_cost, result.costs.no_load, *lmps(result)) == approx((700, -300, 20))


@pytest.mark.parametrize(("available", "cost"), [(0, 2500), (10, 2000), (20, 1600)])
def test_a_derated_unit_is_not_paid_for_being_on(available, cost):
    units = [generator("G", min_mw=40), generator("P"), load("D", 50)]
    derated = case(units, [offer("G", 20, no_load=-300), offer("P", 50)], periods=series("G", available))
    assert verified(derated).expected_cost == approx(cost)


@pytest.mark.parametrize("method", METHODS)
def test_a_periods_requirement_replaces_the_mw_of_the_rules(method):
    """G has 20 MW of room, and each further MW costs the rule's shortage price."""
    rules = {"reserve_requirements": [{"up_mw": 25, "shortage_price": 7}]}
    data = document(
        [generator("G", max_mw=120), load("D", 100)], [offer("G", 20, **FREE)], periods=4, rules=rules
    )
    result = verified(with_requirements(data, [], [{"up_mw": 50}], [{"up_mw": 0}], [{"down_mw": 5}]), method)
    assert (result.costs.reserve_shortage, *lmps(result)) == approx((7 * (5 + 30 + 0 + 5), 27, 27, 20, 27))


def test_a_requirement_that_only_a_period_states_is_hard():
    units, offers = (
        [generator("G", max_mw=120), generator("P"), load("D", 100)],
        [offer("G", 20, **FREE), offer("P", 50)],
    )
    result = verified(with_requirements(document(units, offers, periods=2), [{"up_mw": 30}], []))
    assert (*column(result, "G"), *lmps(result)) == approx((90, 100, 50, 20))


def ramping(shares_ramp, *demand, requirement=None, unit=None, state=None, **parts):
    """G, at 20 $/MWh, holds all the reserve. P, at 50, serves what G then cannot."""
    rules = {"reserve_requirements": [{"shares_ramp": shares_ramp, **(requirement or {"up_mw": 30})}]}
    rates = {"ramp_up_mw_per_h": 40, "ramp_down_mw_per_h": 40}
    units = [generator("G", **rates | (unit or {})), generator("P"), load("D", 0)]
    offers = [offer("G", 20, **FREE), offer("P", 50)]
    state = {"G": state or {"mw": 60}}
    return document(units, offers, periods=series("D", *demand), rules=rules, state=state, **parts)


@pytest.mark.parametrize("method", METHODS)
def test_reserve_that_shares_the_ramp_leaves_less_of_it_for_output(method):
    """One more MW of G in the first hour would save 30 in the second too, but its ramp is used up."""
    alone, shared = (
        verified(with_requirements(ramping(own, 100, 100), [], []), method) for own in (False, True)
    )
    assert (*column(alone, "G"), *column(shared, "G")) == approx((100, 100, 70, 80))
    assert (*column(shared, "G", "reserve_up_mw"), *lmps(shared)) == approx((30, 30, 50, 50))


def test_reserve_shares_the_limits_of_a_start_and_a_stop():
    unit, state = {"startup_mw": 55, "shutdown_mw": 58}, {"on": False, "locked": [True, True, False]}
    data = ramping(True, 100, 100, 100, unit=unit, state=state)
    assert column(verified(with_requirements(data, [], [], [{"up_mw": 0}])), "G") == approx([25, 28, 0])


def test_reserve_down_shares_the_ramp_down():
    data = ramping(True, 45, requirement={"down_mw": 30, "shortage_price": 7})
    result = verified(with_requirements(data, []))
    assert (result.costs.reserve_shortage, *lmps(result)) == approx((7 * 5, 20 - 7))


def test_in_a_dispatch_reserve_shares_the_ramp_of_a_whole_period():
    """G moves 10 of the hour's 40 MW, so 30 are left, and the last MW of demand takes one of them away."""
    contracts, requirement = {"start": hour(0), "end": hour(1)}, {"shortage_price": 7}
    data = ramping(True, 70, requirement=requirement, minutes=30, contracts=contracts)
    result = verified(with_requirements(data, [{"up_mw": 45}]))
    row = result.periods[0].resources["G"]
    assert (row.held_up_mw, row.reserve_up_price, *lmps(result)) == approx((30, 7, 27))
    assert result.costs.reserve_shortage == approx(15 * 7 / 2)


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"no_load": -801}, "/no_load: -801 is too far below 0: .* of 40 MW would be -1 "),
        ({"no_load": -1, "min_mw": 0}, "/no_load: -1 is too far below 0"),
        (
            {"startup": 500, "startup_after": [{"off_h": 4, "cost": 400}]},
            "/startup_after/0/cost: .*400 follows 500",
        ),
        ({"startup_after": [{"off_h": 4, "cost": 1}] * 2}, "/startup_after/1/off_h: off_h must rise"),
        ({"startup_after": [{"off_h": 0, "cost": 1}]}, "/startup_after/0/off_h: must be greater than 0"),
        ({"resource": "D", "startup_after": [{"off_h": 1, "cost": 1}]}, "startup_after does not apply"),
    ],
)
def test_bad_offers_are_refused(terms, said):
    with pytest.raises(InputError, match=said):
        case([generator("G", min_mw=40), load("D", 50)], [offer("G", 20) | terms])


@pytest.mark.parametrize(
    ("stated", "said"),
    [
        ([{"zone": "north"}], "/0/zone: unknown zone 'north'"),
        ([{}, {}], "/1: is a second requirement for the whole"),
    ],
)
def test_bad_requirements_are_refused(stated, said):
    with pytest.raises(InputError, match=f"/forecast/periods/0/requirements{said}"):
        with_requirements(document([generator("G")]), stated)
