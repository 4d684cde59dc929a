"""From one hour to the next, on the real solver."""

import random
from dataclasses import replace

import pytest
from pytest import approx

from hourahead.solver.market_rules.make_whole import running_cost
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import settle_day, total
from hourahead.solver.schema import Case, ResourceState
from tests.market.builders import at, forecast, load, market_of, offer, outage, ramps, store, unit
from tests.market.rolling import Rolling

PEAKER = unit("P", 500)


def test_a_three_hour_minimum_down_time_holds_through_three_clearings():
    market = market_of(unit("G", min_mw=50, min_down_h=3), PEAKER, load(), horizon_periods=1)
    run = Rolling(market, [offer("G", 10), offer("P", 90)], [forecast(D=[10, 100, 100, 100])])
    assert run.begin(G={"mw": 50}).clear(0, 1, 2, 3).contracted("G", "on") == [False, False, False, True]


def test_a_minimum_up_time_longer_than_the_horizon_is_carried_over():
    market = market_of(unit("G", min_mw=50, min_up_h=4), unit("P", 100), load(), horizon_periods=2)
    run = Rolling(market, [offer("G", 90), offer("P", 10)], [forecast(D=[150, 60, 60, 60, 60])])
    assert run.begin(G={"on": False}).clear(*range(5)).contracted("G") == approx([50, 50, 50, 50, 0])


def test_a_minimum_time_is_the_same_after_twelve_dispatches_as_after_one_hour():
    market = market_of(unit("G", min_mw=50, min_down_h=1), PEAKER, load(), horizon_periods=1)
    run = Rolling(market, [offer("G", 10), offer("P", 90)], [forecast(D=[10, 100])])
    run.begin(G={"mw": 50}).clear(0)
    for minute in range(0, 60, 5):
        run.dispatch(minute)
    assert run.clear(1).contracted("G", "on") == [False, True]
    assert run.plans[1][0].state["G"].hours == 1


def test_wind_stays_on_through_a_calm_and_so_does_a_unit_at_zero():
    market = market_of(unit("W"), unit("G", min_down_h=5), PEAKER, load())
    offers = [offer("W", 0), offer("G", 95, startup=1000, shutdown=1000), offer("P", 90)]
    run = Rolling(market, offers, [forecast(W=[50, 0, 0, 50], D=[100, 100, 100, 600])])
    run.begin(W={"mw": 50}, G={"mw": 0}).clear(0, 1)
    run.dispatch(60)
    run.clear(2, 3)
    assert run.contracted("W", "on") == run.contracted("G", "on") == [True] * 4
    assert run.contracted("G") == approx([0, 0, 0, 50])


def test_a_ramp_limit_holds_from_one_clearing_to_the_next():
    market = market_of(unit("G", **ramps(30)), PEAKER, load(), horizon_periods=1)
    run = Rolling(market, [offer("G", 10), offer("P", 90)], [forecast(D=[200] * 3)])
    assert run.begin(G={"mw": 50}).clear(0, 1, 2).contracted("G") == approx([80, 110, 140])


def test_a_start_is_announced_with_its_notice_and_binds_when_the_need_has_gone():
    market = market_of(unit("G", min_mw=50, notice_h=2), unit("P", 100), load())
    offers = [offer("G", 90, no_load=10), offer("P", 10)]
    run = Rolling(market, offers, [forecast(D=[80, 80, 180, 80])]).begin(G={"on": False}).clear(0)
    assert run.history.entries[0].announced == {"G": (at(2),)}
    run.forecasts.append(forecast(1, D=[80, 80, 80]))
    assert run.clear(1, 2, 3).contracted("G", "on") == [False, False, True, False]


def test_a_start_beyond_its_notice_does_not_bind_and_a_sudden_need_waits_for_it():
    market = market_of(unit("G", min_mw=50, notice_h=1), unit("P", 100), load())
    offers = [offer("G", 90, no_load=10), offer("P", 10)]
    run = Rolling(market, offers, [forecast(D=[80, 80, 80, 180])]).begin(G={"on": False}).clear(0)
    run.forecasts.append(forecast(1, D=[180, 180, 80]))
    assert run.clear(1, 2, 3).contracted("G", "on") == [False, False, True, False]
    assert run.contracted("D") == approx([-80, -100, -180, -80])


def test_storage_starts_where_the_last_hour_ended():
    market = market_of(PEAKER, store(charge_efficiency=0.9, loss_per_h=0.02), load())
    offers = [offer("P", 10, end=2), offer("P", 90, start=2), offer("S", stored_value=30)]
    run = Rolling(market, offers, [forecast(D=[100] * 4)]).begin(S={"mwh": 10}).clear(*range(4))
    ends = run.contracted("S", "expected_mwh")
    assert [case.state["S"].mwh for case, _ in run.plans] == approx([10, *ends[:-1]])
    assert run.contracted("S") == approx([-20, -20, 20, 20])


@pytest.mark.parametrize("terms", [{"stored_value": 25}, {"final_min_mwh": 50}])
def test_storage_does_not_empty_itself_at_each_horizons_end(terms):
    market = market_of(PEAKER, store(charge_efficiency=0.7), load(), horizon_periods=2)
    run = Rolling(market, [offer("P", 20), offer("S", **terms)], [forecast(D=[100] * 6)])
    assert run.begin(S={"mwh": 50}).clear(*range(5)).contracted("S", "expected_mwh") == approx([50] * 5)


@pytest.mark.parametrize("horizon", [1, 2, 8])
def test_an_energy_quota_is_due_once_whatever_the_horizon(horizon):
    market = market_of(PEAKER, store(discharge_mw=0, max_mwh=500), load(), horizon_periods=horizon)
    offers = [offer("P", 20), offer("S"), offer("S", end=5, final_min_mwh=70)]
    run = Rolling(market, offers, [forecast(D=[100] * 8)]).begin(S={"mwh": 0}).clear(*range(8))
    assert (sum(run.contracted("S")[:5]), sum(run.contracted("S")[5:])) == approx((-70, 0))
    assert {result.status for _, result in run.plans} == {"optimal"}


def test_without_an_offer_a_generator_is_off_and_a_store_idles():
    market = market_of(unit("G"), PEAKER, store(), load())
    run = Rolling(market, [offer("P", 90)], [forecast(D=[100] * 4)]).begin(S={"mwh": 50}).clear(0)
    run.dispatch(0)
    assert [run.contracted(name) + run.dispatched(name) for name in "GS"] == [[0, 0], [0, 0]]


def test_a_unit_ordered_off_gets_there_on_five_minute_ramps():
    market = market_of(unit("G", min_mw=40, **ramps(120)), PEAKER, load())
    run = Rolling(market, [offer("G", 90, no_load=10), offer("P", 10)], [forecast(D=[100] * 4)])
    run.begin(G={"mw": 75}).clear(0)
    results = [run.dispatch(minute) for minute in range(0, 30, 5)]
    assert run.dispatched("G") == approx([65, 55, 45, 40, 0, 0])
    assert {result.status for result in results} == {"optimal"}


def test_a_forced_outage_overrides_ramps_and_minimum_times_at_once_and_in_the_next_plan():
    market = market_of(unit("G", min_mw=40, min_up_h=9, **ramps(10)), PEAKER, load(), look_ahead_minutes=0)
    run = Rolling(market, [offer("G", 10), offer("P", 90, commitment="must_run")], [forecast(D=[100] * 4)])
    run.begin(G={"mw": 100, "hours": 1}).clear(0).dispatch(0)
    run.learn(outages=outage("G", start=0.1))
    assert run.dispatch(5).status == "optimal"
    assert (run.dispatched("G"), run.dispatched("P")) == (approx([100, 0]), approx([0, 100]))
    assert run.clear(1).contracted("G", "on") == [True, False]
    assert run.plans[1][1].status == "optimal"


def test_a_fallback_is_the_last_plans_entry_and_the_next_clearing_follows_from_it():
    market = market_of(unit("G", **ramps(30)), PEAKER, store(), load())
    offers = [offer("G", 10), offer("P", 90), offer("S", stored_value=5)]
    run = Rolling(market, offers, [forecast(D=[200] * 4)]).begin(G={"mw": 50}, S={"mwh": 90}).clear(0)
    run.publish(1)
    assert run.history.entries[1].resources == run.plans[0][1].periods[1].resources
    assert run.clear(2).contracted("G") == approx([80, 110, 140])
    assert run.plans[1][0].state["S"].mwh == approx(50)


def test_a_clearing_begins_its_search_at_what_is_left_of_the_last_plan():
    market = market_of(unit("G", min_mw=50), unit("gone"), load(), horizon_periods=3)
    run = Rolling(market, [offer("G", 10), offer("P", 90)], [forecast(D=[100, 10, 100, 100, 100])]).clear(0)
    run.market = market_of(unit("G", min_mw=50), PEAKER, load(), horizon_periods=3)
    (first, _), (second, _), (late, _) = run.clear(1, 4).plans
    assert (first.warm_start, late.warm_start) == (None, None)
    assert Case.parse(second.to_data()).warm_start.on == {"G": (False, True)}


def test_the_scheduled_energy_is_the_mean_of_the_base_states_and_is_what_is_settled():
    market = market_of(PEAKER, load(), horizon_periods=1)
    offers = [offer("P", 20, reserve_up={"price": 1}, reserve_down={"price": 3})]
    run = Rolling(market, offers, [forecast(D=[(80, 120)])]).clear(0)
    assert run.contracted("P") + run.contracted("P", "contract_mw") == approx([100, 100])
    lines = settle_day(market, at().date(), History(run.history.entries), at(24))
    assert {line.kind: line.amount for line in lines if line.resource == "P"} == {
        "hour_ahead_energy": 2000,
        "reserve_up": 1 * 20,
        "reserve_down": 3 * 20,
    }
    assert total(lines) == 0


def random_market(seed, hours):
    """Units with every limit that spans hours, a store with a target, a quota, and a line that binds."""
    draw = random.Random(seed).uniform
    line = {"id": "L", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rating_mw": draw(40, 90)}
    units, offers, state = [], [offer("P", 150, commitment="must_run")], {}
    for n in range(3):
        times = {"min_up_h": draw(0, 4), "min_down_h": draw(0, 4), "notice_h": draw(0, 2) * (n == 1)}
        units.append(unit(f"G{n}", 90, bus="12"[n % 2], min_mw=draw(15, 40), **ramps(draw(35, 70)), **times))
        offers.append(offer(f"G{n}", draw(10, 60), no_load=draw(0, 400), startup=draw(0, 600), shutdown=30))
        state[f"G{n}"] = {"mw": 45, "hours": draw(0, 3)} if n != 1 else {"on": False, "hours": draw(0, 3)}
    stores = [store(charge_efficiency=0.85, loss_per_h=0.01), store("Q", discharge_mw=0)]
    offers += [offer("S", end=hours, final_min_mwh=40), offer("Q", end=hours - 2, final_min_mwh=45)]
    network = {"buses": [{"id": "1"}, {"id": "2"}], "branches": [line]}
    market = market_of(*units, PEAKER, *stores, load(), load("E", bus="2"), network=network)
    demand = forecast(D=[draw(60, 190) for _ in range(hours)], E=[draw(15, 40) for _ in range(hours)])
    run = Rolling(replace(market, horizon_periods=hours), offers, [demand])
    return run.begin(**state, S={"mwh": 30}, Q={"mwh": 0})


def cost_of(entry):
    cost = 0.0
    for name, terms in entry.offers.items():
        row = entry.resources[name]
        if entry.parties[name].kind == "generator":
            switched = row.on != entry.state.get(name, ResourceState()).on
            cost += switched * (terms.startup if row.on else terms.shutdown)
            cost += row.on * running_cost(terms, row.expected_mw)
    return cost


@pytest.mark.parametrize("seed", range(12))
def test_with_a_perfect_forecast_rolling_costs_what_the_single_plan_does(seed):
    run = random_market(seed, 7).clear(*range(7))
    assert {result.status for _, result in run.plans} == {"optimal"}
    assert sum(map(cost_of, run.history.entries)) == approx(run.plans[0][1].expected_cost, rel=1e-6)
