"""Stage 2 under an hour's contracts, on the real solver."""

from dataclasses import replace

import pytest
from pytest import approx

from hourahead.solver.market_rules.dispatch_cases import contracts_of, dispatch_case
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.make_whole import running_cost
from hourahead.solver.market_rules.publishing import entry_of
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Case, Forecast, ForecastPeriod
from hourahead.solver.schema.offers import offer_in_force
from hourahead.solver.solving import solve
from tests.market.builders import (
    at,
    contract,
    entry,
    forecast,
    load,
    market_of,
    offer,
    outage,
    ramps,
    store,
    unit,
)
from tests.market.rolling import EXACT, Rolling
from tests.random_cases import random_case

BANDED = {"reserve_up": {"price": 1}, "reserve_down": {"price": 1}}
BY_CONTRACT = {"bands": "contract", "look_ahead_minutes": 0}
TWO_UNITS = market_of(unit("G"), unit("H"), load(), **BY_CONTRACT)


def band(mw, down=0, up=0, **fields):
    return contract(mw, reserve_down_mw=down, reserve_up_mw=up, **fields)


def under(market, offers, contracts, **state):
    run = Rolling(market, offers, []).begin(**state)
    return run.learn(entries=entry(market, 0, contracts, 20, offers))


def rows(result, part="expected_mw", names="GH"):
    return [getattr(result.periods[0].resources[name], part) for name in names]


def price(result):
    return result.periods[0].buses["1"].lmp


def two_bands(dear=40):
    offers = [offer("G", 20, **BANDED), offer("H", dear, **BANDED)]
    return under(TWO_UNITS, offers, {"G": band(60, 10, 10), "H": band(40, 10, 10), "D": -100})


@pytest.mark.parametrize(("demand", "mw", "lmp"), [(85, [55, 30], 20), (105, [70, 35], 40)])
def test_units_stay_in_their_bands_and_reserves_are_not_paid_again(demand, mw, lmp):
    result = two_bands().dispatch(0, D=demand)
    assert (rows(result), price(result)) == (approx(mw), approx(lmp))
    assert rows(result, "contract_mw") == [60, 40]
    assert rows(result, "out_of_band_mw") == approx([0, 0])
    assert result.expected_cost == approx((20 * mw[0] + 40 * mw[1]) / 12)


def test_a_direction_with_no_reserve_offer_has_no_band():
    offers = [offer("G", 20, reserve_down={"price": 1}), offer("H", 40, reserve_up={"price": 1})]
    result = under(TWO_UNITS, offers, {"G": band(60), "H": band(40), "D": -100}).dispatch(0)
    assert rows(result) + rows(result, "out_of_band_mw") == approx([100, 0, 0, 0])


def test_the_commitment_is_fixed_even_when_load_is_shed():
    run = under(TWO_UNITS, [offer("G", 20), offer("H", 1)], {"G": 100, "H": None, "D": -100}, H={"on": False})
    result = run.dispatch(0, D=230)
    assert (rows(result, names="GHD"), price(result)) == (approx([200, 0, -200]), approx(10000))


def test_the_band_holds_in_contingency_states_whose_probability_is_unscaled():
    lost = [{"id": "lose H", "probability": 0.01, "resources": ["H"]}]
    units = unit("G"), unit("H"), unit("K"), load()
    market = market_of(*units, contingencies=lost, rules={"alpha": 0.5}, **BY_CONTRACT)
    offers = [offer("G", 20, **BANDED), offer("H", 10, **BANDED), offer("K", 50, **BANDED)]
    result = under(market, offers, {"G": band(60, 0, 15), "H": 40, "K": band(0, 0, 30), "D": -100}).dispatch(
        0
    )
    _, after = result.periods[0].states
    assert (after.probability, after.mw["G"], after.mw["K"]) == approx((0.01, 75, 25))
    assert result.expected_cost == approx((0.995 * 1600 + 0.005 * 2750) / 12)


def test_the_network_is_that_of_stage_1():
    line = {"id": "L", "from_bus": "2", "to_bus": "1", "x_pu": 0.1, "rating_mw": 70}
    network = {"buses": [{"id": "1"}, {"id": "2"}], "branches": [line]}
    market = market_of(unit("G", bus="2"), unit("H"), load(), network=network)
    run = under(market, [offer("G", 20), offer("H", 40)], {"G": 70, "H": 30, "D": -100})
    assert rows(run.dispatch(0)) == approx([70, 30])
    assert run.history.dispatches[0].lmp == approx({"1": 40, "2": 20})
    assert rows(run.learn(outages=outage(branches=["L"])).dispatch(5)) == approx([0, 100])


def test_a_unit_moves_by_its_rate_times_the_interval_and_a_band_out_of_reach_comes_to_it():
    market = market_of(unit("G", **ramps(120)), unit("H"), load(), **BY_CONTRACT)
    offers = [offer("G", 50, **BANDED), offer("H", 20)]
    run = under(market, offers, {"G": band(80, 5, 5), "H": 20, "D": -100}, G={"mw": 50})
    results = [run.dispatch(minute) for minute in range(0, 20, 5)]
    assert run.dispatched("G") == approx([60, 70, 75, 75])
    assert [result.costs.out_of_band for result in results] == approx([0] * 4)


def test_a_starting_unit_jumps_to_its_min():
    market = market_of(unit("G", min_mw=40, **ramps(120)), unit("H"), load())
    run = under(market, [offer("G", 10), offer("H", 20)], {"G": 100, "H": 0, "D": -100}, G={"on": False})
    for minute in (0, 5):
        run.dispatch(minute)
    assert run.dispatched("G") == approx([40, 50])


@pytest.mark.parametrize(("demand", "beyond"), [(150, [30, 0]), (60, [0, -20])])
def test_resources_leave_their_bands_before_load_is_shed_and_are_named(demand, beyond):
    result = two_bands().dispatch(0, D=demand)
    assert rows(result, "out_of_band_mw") == approx(beyond)
    assert rows(result, names="D") == approx([-demand])
    assert result.costs.out_of_band == approx(250 * sum(map(abs, beyond)) / 12)


@pytest.mark.parametrize("demand", [121, 79])
def test_the_penalty_never_sets_a_price(demand):
    result = two_bands(dear=20).dispatch(0, D=demand)
    assert sum(map(abs, rows(result, "out_of_band_mw"))) == approx(1)
    assert price(result) == approx(20)


def test_lost_equipment_is_out_whatever_its_contract():
    result = two_bands().learn(outages=outage("G")).dispatch(0)
    assert rows(result) + rows(result, "out_of_band_mw") == approx([0, 100, 0, 50])


def with_store(value, lmp, **bounds):
    market = market_of(unit("G"), store(), load())
    terms = contract(0, stored_energy_price=value, **bounds)
    return under(market, [offer("G", lmp), offer("S")], {"G": 100, "S": terms, "D": -100}, S={"mwh": 50})


@pytest.mark.parametrize(("value", "mw"), [(25, -20), (15, 20)])
def test_stored_energy_is_valued_at_the_price_from_stage_1(value, mw):
    assert rows(with_store(value, 20, min_mwh=0, max_mwh=100).dispatch(0), names="S") == approx([mw])


@pytest.mark.parametrize(("value", "end"), [(0, 45), (90, 58)])
def test_a_store_ends_the_hour_within_the_bounds_from_stage_1(value, end):
    run = with_store(value, 20, min_mwh=45, max_mwh=58)
    for minute in range(0, 60, 5):
        run.dispatch(minute)
    assert 50 - sum(run.dispatched("S")) / 12 == approx(end)


def test_a_stores_bound_gives_way_before_load_is_shed():
    result = with_store(20, 20, min_mwh=50, max_mwh=50).dispatch(55, D=210)
    assert (rows(result, names="SD"), result.status) == (approx([10, -210]), "optimal")


def test_with_no_plan_the_commitment_is_held_and_there_are_no_bands():
    market = market_of(unit("G"), unit("H"), unit("K"), load())
    offers = [offer("G", 20, **BANDED), offer("H", 40, **BANDED), offer("K", 1, **BANDED)]
    result = Rolling(market, offers, []).begin(G={"mw": 10}, H={"mw": 90}, K={"on": False}).dispatch(0)
    assert rows(result, names="GHK") == approx([100, 0, 0])
    assert (rows(result, "on", "GHK"), result.costs.out_of_band) == ([True, True, False], 0)


@pytest.mark.parametrize(("given", "lmp"), [({}, 1020), ({"shortage_price": None}, 20)])
def test_required_reserves_are_bought_in_stage_1_and_used_in_stage_2(given, lmp):
    rules = {"reserve_requirements": [{"up_mw": 30, **given}]}
    market = market_of(unit("G"), load(), rules=rules, horizon_periods=1)
    run = Rolling(market, [offer("G", 20, **BANDED)], [forecast(D=[170])]).clear(0)
    result = run.dispatch(0, D=195)
    assert run.contracted("G", "reserve_up_mw") == approx([30])
    assert (result.status, rows(result, names="G"), price(result)) == ("optimal", approx([195]), approx(lmp))


def test_a_saved_dispatch_replays_to_the_same_result():
    run = two_bands()
    result = run.dispatch(0, D=130)
    case, _ = dispatch_case(run.market, at(0), [], [], replace(run.history, dispatches=()))
    assert solve(Case.parse(case.to_data()), EXACT).periods == result.periods


def one_period_without_storage(seed):
    data = random_case(seed).to_data()
    system = data["system"]
    kept = {resource["id"] for resource in system["resources"] if resource["kind"] != "storage"}
    system["resources"] = [resource for resource in system["resources"] if resource["id"] in kept]
    for loss in (*system["contingencies"], *data["outages"]):
        loss["resources"] = [name for name in loss["resources"] if name in kept]
    data["offers"] = [terms for terms in data["offers"] if terms["resource"] in kept]
    data["state"] = {name: state for name, state in data["state"].items() if name in kept}
    # A scenario that is too unlikely for the ramp limits may be planned out of reach.
    system["rules"].pop("min_transition_probability", None)
    del data["forecast"]["periods"][1:]
    return Case.parse(data)


def dispatch_in(case, plan, scenario):
    market = Market(case.system, period_minutes=case.forecast.period_minutes)
    contracts = contracts_of(market, entry_of(market, case, plan, case.forecast.start, History()))
    periods = (ForecastPeriod(scenarios=(scenario.model_copy(update={"probability": 1.0}),)),)
    measured = Forecast(start=case.forecast.start, period_minutes=market.period_minutes, periods=periods)
    return Case.parse(dict(case) | {"forecast": measured, "contracts": contracts})


def cost_of_states(case, plan, scenario):
    """What the scenario's states cost, given that it came true."""
    period, rules = plan.periods[0], case.system.rules
    states = [state for state in period.states if state.scenario == scenario.id]
    chances = {loss.id: loss.probability for loss in case.system.contingencies} | scenario.contingencies
    weights = {state.contingency: (1 - rules.alpha) * chances[state.contingency] for state in states[1:]}
    weights[None] = 1 - sum(weights.values())
    lost = {loss.id: set(loss.resources) for loss in case.system.contingencies} | {None: set()}
    out = {name for o in case.outages if o.overlaps(period.start, case.forecast.end) for name in o.resources}
    per_hour = sum(
        weights[state.contingency] * hourly_cost(case, resource, scenario, row, state.mw[resource.id])
        for state in states
        for resource in case.system.resources
        if (row := period.resources[resource.id]).on and resource.id not in lost[state.contingency] | out
    )
    return per_hour * case.forecast.period_minutes / 60


def hourly_cost(case, resource, scenario, row, mw):
    own = [terms for terms in case.offers if terms.resource == resource.id]
    terms = offer_in_force(own, case.forecast.start) or offer(resource.id)
    cost = max(terms.increment * (mw - row.contract_mw), terms.decrement * (row.contract_mw - mw))
    if resource.kind == "generator":
        return cost + running_cost(terms, mw)
    shed = power_in(scenario, resource) + mw
    for block in terms.energy:
        cost, shed = cost + min(shed, block.mw) * block.price, shed - min(shed, block.mw)
    return cost + shed * case.system.rules.value_of_lost_load


@pytest.mark.slow
def test_stage_2_keeps_hard_bands_in_each_of_stage_1s_scenarios_and_costs_no_more():
    checked = 0
    for seed in range(70):
        case = one_period_without_storage(seed)
        if (plan := solve(case, EXACT)).status == "relaxed":
            continue
        for scenario in case.forecast.periods[0].scenarios:
            given = dispatch_in(case, plan, scenario)
            rules = given.system.rules.model_copy(update={"out_of_band_penalty": 1e6})
            hard = given.model_copy(update={"system": given.system.model_copy(update={"rules": rules})})
            result, limit = solve(hard, EXACT), cost_of_states(case, plan, scenario)
            beyond = [row.out_of_band_mw or 0 for row in result.periods[0].resources.values()]
            assert (result.status, max(map(abs, beyond))) == ("optimal", approx(0, abs=1e-4)), seed
            assert result.expected_cost <= limit + 1e-5 * abs(limit) + 0.01, seed
            checked += 1
    assert checked > 60
