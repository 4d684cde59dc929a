"""Offline reserve: idle units that serve the states for which they start in time."""

import pytest
from pytest import approx

from hourahead.solver.schema import Case, Result
from tests.random_cases import random_dispatch, random_offline_case
from tests.solver.build import (
    case,
    column,
    generator,
    hour,
    line,
    lmps,
    load,
    loss,
    offer,
    scenario,
    state_of,
)
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, same_cost, verified
from tests.solver.tampering import edited, findings, plus
from tests.solver.test_random import SEEDS

RARE_PEAK = [scenario("usual", 0.95, D=80), scenario("peak", 0.05, D=130)]
OFF = {"T": {"on": False}}
TRIP = [loss("trip", 0.01, ["G"])]


def units(**turbine):
    """G serves up to 100 MW. With the offers below, starting T costs more than shedding a rare peak."""
    fields = {"max_mw": 50, "min_mw": 20, "start_minutes": 10} | turbine
    return [generator("G", max_mw=100), generator("T", **fields), load("D", 40)]


def offers(**product):
    """A MWh from T's offline reserve costs 60 + (5,000 + 15,000) / 50 = 460 in an hourly period."""
    terms = {"no_load": 5000, "startup": 15_000, "reserve_offline": {"price": 2} | product}
    return [offer("G", 20), offer("T", 60, **terms)]


def sold(result):
    return column(result, "T", "reserve_offline_mw")


def test_an_idle_turbine_serves_a_rare_scenario(clear):
    result = clear(units(), offers(), periods=[RARE_PEAK], state=OFF)
    turbine = result.periods[0].resources["T"]
    assert (turbine.on, turbine.contract_mw, turbine.reserve_up_mw, turbine.ramp_up_mw) == (False, 0, 0, 0)
    assert (turbine.expected_mw, turbine.reserve_offline_mw, turbine.reserve_offline_price) == approx(
        (1.5, 30, 2)
    )
    assert (result.costs.energy, result.costs.reserves) == approx(
        (0.95 * 1600 + 0.05 * (2000 + 30 * 460), 60)
    )
    assert (result.costs.unserved, result.costs.startup, result.costs.no_load) == (0, 0, 0)
    assert lmps(result) == approx([0.95 * 20 + 0.05 * 460 + 2])
    assert {own.scenario: own.mw.get("T") for own in result.periods[0].outlines} == {
        "usual": None,
        "peak": 30,
    }
    assert result.periods[0].resources["G"].reserve_offline_mw is None


def test_a_start_is_spread_over_a_shorter_period(clear):
    result = clear(units(), offers(), periods=[RARE_PEAK], minutes=30, state=OFF)
    assert lmps(result) == approx([0.95 * 20 + 0.05 * (60 + (5000 + 30_000) / 50) + 2])


def test_the_energy_follows_the_offer_s_curve(clear):
    blocks = {"energy": [{"mw": 10, "price": 60}, {"mw": 30, "price": 90}], "quadratic": 1}
    result = clear(units(), [offers()[0], offers()[1] | blocks], periods=[RARE_PEAK], state=OFF)
    turbine = 10 * 60 + 20 * 90 + 30**2 + 30 * 20_000 / 40
    assert result.costs.energy == approx(0.95 * 1600 + 0.05 * (2000 + turbine))


def test_an_offer_that_is_sold_out_is_priced_by_what_it_saves(clear):
    result = clear(units(), offers(mw=10), periods=[RARE_PEAK], state=OFF)
    assert (*sold(result), *column(result, "T", "reserve_offline_price")) == approx(
        (10, 0.05 * (10_000 - 460))
    )


def test_a_unit_that_is_sold_out_gets_its_offer_price(clear):
    result = clear(units(max_mw=25), offers(), periods=[RARE_PEAK], state=OFF)
    assert (*sold(result), *column(result, "T", "reserve_offline_price")) == approx((25, 2))


@pytest.mark.parametrize(("minutes", "mw"), [(30, 30), (31, 0), (None, 0)])
def test_a_scenario_needs_a_start_within_half_a_period(clear, minutes, mw):
    result = clear(units(start_minutes=minutes), offers(), periods=[RARE_PEAK], state=OFF)
    assert sold(result) == approx([mw])
    useless = "offline reserve is of no use where start_minutes is missing or too long: T"
    assert result.warnings == (() if mw else (useless,))


@pytest.mark.parametrize(("rules", "mw"), [({}, 0), ({"response_minutes": 15}, 40)])
def test_a_contingency_needs_a_start_within_the_response_time(clear, rules, mw):
    result = clear(units(start_minutes=15), offers(), contingencies=TRIP, rules=rules, state=OFF)
    assert (*sold(result), state_of(result, "trip").mw["T"], *column(result, "T")) == approx((mw, mw, 0))


def test_a_slower_unit_keeps_in_a_contingency_what_it_started_for_the_scenario(clear):
    result = clear(units(start_minutes=15), offers(), periods=[RARE_PEAK], contingencies=TRIP, state=OFF)
    used = {(own.scenario, own.contingency): own.mw["T"] for own in result.periods[0].states}
    assert used == approx(
        {("usual", None): 0, ("usual", "trip"): 0, ("peak", None): 30, ("peak", "trip"): 30}
    )


def test_a_scenario_s_availability_holds_in_its_contingencies(clear):
    scenarios = [scenario("hot", 0.6, T=25), scenario("cool", 0.4)]
    result = clear(units(), offers(), periods=[scenarios], contingencies=TRIP, state=OFF)
    assert [own.mw["T"] for own in result.periods[0].states if own.contingency] == approx([25, 40])


def test_a_unit_that_is_lost_gives_nothing(clear):
    result = clear(units(), offers(), contingencies=[loss("both", 0.01, ["G", "T"])], state=OFF)
    assert sold(result) == [0]


@pytest.mark.parametrize("chance", [0.5, 0.6])
def test_the_likeliest_base_state_needs_a_commitment(clear, chance):
    scenarios = [scenario("usual", 1 - chance, D=80), scenario("peak", chance, D=130)]
    result = clear(units(), offers(), periods=[scenarios], state=OFF)
    turbine = result.periods[0].resources["T"]
    assert (turbine.on, turbine.reserve_offline_mw, turbine.reserve_offline_price) == (True, 0, 0)


@pytest.mark.parametrize(
    ("min_down_h", "state", "wanted"),
    [
        (2, {"on": False, "hours": 0.5}, [0, 0, 30]),
        (2, {"on": True, "locked": [False]}, [0, 0, 30]),
        (0, {"on": False, "locked": [None, False]}, [30, 0, 30]),
        (0, {"on": True, "locked": [True]}, [0, 30, 30]),
        (9, {"on": False, "hours": 9}, [30, 30, 30]),
    ],
)
def test_a_unit_that_must_stay_off_sells_none(clear, min_down_h, state, wanted):
    result = clear(units(min_down_h=min_down_h), offers(), periods=[RARE_PEAK] * 3, state={"T": state})
    assert sold(result) == approx(wanted)


def test_a_unit_in_an_outage_sells_none(clear):
    outage = {"id": "O", "resources": ["T"], "end": hour(1)}
    result = clear(units(), offers(), periods=[RARE_PEAK] * 2, state=OFF, outages=[outage])
    assert sold(result) == approx([0, 30])


def test_a_unit_that_costs_nothing_to_run_is_stopped_for_its_cheaper_reserve(clear):
    terms = {"reserve_up": {"price": 9}, "reserve_down": {"price": 9}, "reserve_offline": {"price": 2}}
    result = clear(units(min_mw=0), [offer("G", 20), offer("T", 60, **terms)], periods=[RARE_PEAK])
    assert (column(result, "T", "on"), result.costs.reserves) == ([False], approx(60))


def test_it_does_not_count_toward_a_requirement(clear):
    rules = {"reserve_requirements": [{"up_mw": 10, "shortage_price": 100}]}
    result = clear(units(), offers(), rules=rules, state=OFF)
    assert result.costs.reserve_shortage == approx(1000)


def on_ac(method, **parts):
    resources = [*units(bus="B")[:2], load("D", 40, "B", mvar=4)]
    return verified(case(resources, offers(), state=OFF, **parts), method, network="ac")


@pytest.mark.parametrize("method", METHODS)
def test_on_ac_it_gives_active_power_only(method):
    result = on_ac(method, periods=[RARE_PEAK], branches=[line("L", r_pu=0.01)])
    peak = result.periods[0].states[1]
    assert (peak.mw["T"], peak.mw["D"], peak.mvar["T"]) == approx((30 + peak.losses_mw, -130, 0), abs=0.1)
    assert peak.losses_mw > 0.4


@pytest.mark.parametrize("method", METHODS)
def test_on_ac_it_cannot_hold_up_an_island_alone(method):
    result = on_ac(method, branches=[line("L")], contingencies=[loss("cut", 0.01, branches=["L"])])
    assert state_of(result, "cut").mw == approx({"G": 0, "T": 0, "D": 0}, abs=1e-3)


@pytest.fixture(scope="module")
def solved():
    built = case(units(), offers(), periods=[RARE_PEAK], contingencies=TRIP, state=OFF)
    return built, verified(built)


@pytest.mark.parametrize(
    ("pointer", "change", "finding"),
    [
        ("resources/T/reserve_offline_mw", plus(-1), "differs from its largest use by 1 MW"),
        ("resources/T/reserve_offline_mw", None, "must have a reserve_offline_mw just if"),
        ("resources/G/reserve_offline_mw", 0, "must have a reserve_offline_mw just if"),
        ("resources/T/reserve_offline_price", plus(1), "its price differs from its offer"),
        ("resources/T/expected_mw", 0, "expected_mw differs from the mean"),
        ("states/0/mw/T", 1, "uses offline reserve in the likeliest base state by 1 MW"),
        ("states/1/mw/T", 51, "is above its maximum by 1 MW"),
        ("states/1/mw/T", -1, "draws power while off"),
    ],
)
def test_the_verifier_names_a_wrong_result(solved, pointer, change, finding):
    built, result = solved
    assert finding in findings(built, Result.parse(edited(result, f"periods/0/{pointer}", change)))


@pytest.mark.parametrize(
    ("pointer", "change", "finding"),
    [
        ("system/resources/1/start_minutes", 11, "does not start in time for the contingency"),
        ("system/resources/1/start_minutes", None, "does not start in time for the scenario"),
        ("system/contingencies/0/resources", ["G", "T"], "has output while off or lost"),
        ("state/T/locked", [False], "while it is on or cannot start"),
        ("offers/1/reserve_offline/mw", 45, "is more than it offers by 5 MW"),
        ("offers/1/reserve_offline/price", 3, "costs.reserves differs"),
        ("offers/1/reserve_offline", None, "has output while off or lost"),
        ("offers/1/startup", 16_000, "costs.energy differs"),
    ],
)
def test_the_verifier_holds_a_result_to_a_stricter_case(solved, pointer, change, finding):
    built, result = solved
    assert finding in findings(Case.parse(edited(built, pointer, change)), result)


def test_the_verifier_knows_the_minimum_down_time(solved):
    resting = {"T": {"on": False, "hours": 1}}
    stricter = case(units(min_down_h=2), offers(), periods=[RARE_PEAK], contingencies=TRIP, state=resting)
    assert "while it is on or cannot start" in findings(stricter, solved[1])


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_random_cases_have_the_optimal_cost_and_marginal_prices(seed):
    built = random_offline_case(seed)
    results = [verified(built, method) for method in METHODS]
    assert_optimal(built, *results)
    assert_marginal_prices(built, *results)


@pytest.mark.parametrize("seed", range(4))
def test_a_dispatch_ignores_the_offer(seed):
    plain = random_dispatch(seed)
    data, generators = plain.to_data(), {r.id for r in plain.system.resources if r.kind == "generator"}
    data["offers"] = [
        o | {"reserve_offline": {}} if o["resource"] in generators else o for o in data["offers"]
    ]
    data["system"]["resources"] = [
        unit | {"start_minutes": 1} if unit["id"] in generators else unit
        for unit in data["system"]["resources"]
    ]
    result = verified(Case.parse(data))
    assert result.expected_cost == same_cost(verified(plain).expected_cost)
    assert {own.reserve_offline_mw for own in result.periods[0].resources.values()} == {None}
