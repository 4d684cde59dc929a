from dataclasses import replace

import pytest
from pytest import approx

from hourahead.solver.market_rules.offers import changed
from hourahead.solver.schema import Forecast
from hourahead.solver.simulation.comparison import POLICIES, Comparison
from hourahead.solver.simulation.end_states import Valuation
from hourahead.solver.simulation.replays import Replay
from hourahead.solver.simulation.runs import Simulation
from hourahead.solver.simulation.steps import next_step
from hourahead.solver.simulation.totals import run_of
from hourahead.solver.simulation.world import case_world
from hourahead.solver.solving import solve
from tests.market.builders import at, forecast, load, offer, outage, store, unit
from tests.market.rolling import EXACT
from tests.random_cases import random_case
from tests.simulation.worlds import BANDED, case_of, compare, series, settings_of, windy_world


def without_timings(comparison):
    return comparison.model_dump(exclude={"runs": {"__all__": {"cpu_s"}}})


def test_the_figures_of_an_hour_worked_out_on_paper(tmp_path):
    """G holds 70 ± 10 MW. Then demand is 170, which it cannot meet, and then 70, with wind to spare."""
    resources = [unit("G", 100, min_mw=50), unit("W", fuel="wind"), load()]
    terms = offer("G", 20, no_load=100, startup=500, reserve_up={"price": 2}, reserve_down={"price": 3})
    case = case_of(resources, [terms], forecast(W=[40], D=[(100, 120)]), {"G": {"on": False}})
    world = case_world(case, actual=series(30, W=[40, 40], D=[170, 70]))
    (run,) = compare(tmp_path, world, "rolling", bands="contract", look_ahead_minutes=0).runs
    totals = run.totals
    assert run.periods[0].mw == approx({"G": 80, "W": 25, "D": -105})
    assert (totals.demand_mwh, totals.unserved_mwh, totals.spilled_wind_mwh) == approx((120, 15, 15))
    assert (totals.reserve_up_mwh, totals.reserve_down_mwh, totals.out_of_band_mwh) == approx((10, 10, 10))
    costs = {"energy": 1700, "switching": 500, "reserves": 2 * 10 + 3 * 10, "unserved": 150000}
    assert dict(totals.costs) == approx(costs | {"curtailment": 0, "storage": 0, "surplus": 0})
    assert totals.cost == approx(152250)
    assert (totals.real_time_price, totals.real_time_volatility) == approx((5000, 5000))
    assert (totals.hour_ahead_price, totals.hour_ahead_volatility, totals.highest_price) == approx(
        (20, 0, 20)
    )
    assert run.payments.congestion_rent == 0


def test_offline_reserve_costs_its_offer(tmp_path):
    """P stands by for 30 MW, which are not needed in the end."""
    resources = [unit("G", 100), unit("P", 50, start_minutes=10), load()]
    offers = [offer("G", 20), offer("P", 60, no_load=900, reserve_offline={"price": 2})]
    chances = (("usual", 0.95, 80), ("peak", 0.05, 130))
    scenarios = [{"id": name, "probability": chance, "mw": {"D": mw}} for name, chance, mw in chances]
    posted = Forecast.parse({"start": at(0), "periods": [{"scenarios": scenarios}]})
    world = case_world(
        case_of(resources, offers, posted, {"P": {"on": False}}), actual=series(30, D=[80, 80])
    )
    totals = compare(tmp_path, world, "rolling").totals["rolling"]
    assert (totals.costs.reserves, totals.costs.energy) == approx((60, 1600))


@pytest.mark.parametrize(("curtailable", "relaxed"), [(True, 0), (False, 2)])
def test_demand_that_cannot_be_met_is_unserved_whether_curtailable_or_not(tmp_path, curtailable, relaxed):
    case = case_of([unit("G", 90), load(curtailable=curtailable)], [offer("G", 20)], forecast(D=[100]))
    totals = compare(tmp_path, case_world(case), "rolling").totals["rolling"]
    assert (totals.unserved_mwh, totals.cost, totals.relaxed_dispatches) == approx((10, 101800, relaxed))


def test_with_nothing_uncertain_every_policy_costs_what_the_single_plan_does(tmp_path):
    resources = [unit("G", 100), unit("P", 40, min_mw=20, min_up_h=2), store(max_mwh=15), load()]
    bid = {"energy": [{"mw": 10, "price": 45}]}
    offers = [offer("G", 20), offer("P", 50, startup=99), offer("S", stored_value=10), offer("D", **bid)]
    case = case_of(resources, offers, forecast(D=[60, 160, 110]), {"P": {"on": False}, "S": {"mwh": 5}})
    comparison = compare(tmp_path, case_world(case), dispatch_minutes=60)
    costs = [totals.cost for totals in comparison.totals.values()]
    assert costs == approx([solve(case, EXACT).expected_cost] * 5)
    assert comparison.totals["rolling"].costs.curtailment > 0 == comparison.totals["rolling"].unserved_mwh


def test_a_case_with_no_forecast_values_runs_and_negative_demand_is_no_shortage(tmp_path):
    posted = Forecast.parse({"start": at(0), "periods": [{"scenarios": [{"id": "only"}]}]})
    case = case_of([unit("G"), load(), load("roofs", -30)], [offer("G", 20)], posted)
    totals = compare(tmp_path, case_world(case), "perfect", dispatch_minutes=60).totals["perfect"]
    assert (totals.cost, totals.demand_mwh, totals.unserved_mwh) == approx((1400, 100, 0))


@pytest.mark.parametrize("seed", range(12))
def test_a_random_case_is_replayed_within_its_limits(tmp_path, seed):
    case = random_case(seed)
    world = replace(case_world(case), offers=[changed(o, cyclic=None) for o in case_world(case).offers])
    minutes, resources = case.forecast.period_minutes / 2, case.system.resources_by_id()
    given = {"dispatch_minutes": minutes, "options": {"gap": 0.05}}
    (run,) = compare(tmp_path, world, POLICIES[seed % 5], **given).runs
    assert len(run.periods) == len(case.forecast.periods)
    for period in run.periods:
        for name, mwh in period.stored_mwh.items():
            assert resources[name].min_mwh <= mwh <= resources[name].max_mwh
        for interval in period.intervals:
            assert interval.relaxed or 0 <= interval.unserved_mw <= interval.demand_mw + 1e-6


def test_the_policies_meet_the_same_realisation_and_a_daily_plan_begins_at_midnight(tmp_path):
    comparison = compare(tmp_path, windy_world(hours=4, start=22))
    came = [
        [mw for p in run.periods for i in p.intervals for mw in (i.demand_mw, i.wind_mw + i.spilled_wind_mw)]
        for run in comparison.runs
    ]
    assert came == [approx(came[0], abs=1e-4)] * 5
    origins = {run.policy: [period.contracts for period in run.periods] for run in comparison.runs}
    daily = dict.fromkeys(["daily", "daily_deterministic"], ["cleared", "planned"] * 2)
    assert origins == dict.fromkeys(POLICIES, ["cleared"] * 4) | daily
    assert [sum(p.mw.values()) for run in comparison.runs for p in run.periods] == approx([0] * 20, abs=1e-4)
    assert Comparison.parse(comparison.to_data()) == comparison


@pytest.mark.parametrize(("minutes", "shed"), [(0, [100, 200, 100, 200, 0]), (120, [50, 50, 50, 50, 0])])
def test_an_outage_surprises_all_but_foresight_and_a_dispatch_or_a_clearing_replaces_the_unit(
    tmp_path, minutes, shed
):
    offers = [offer("G", 20, **BANDED), offer("P", 50, no_load=10)]
    state, trip = {"P": {"on": False}}, [outage("G", start=1)]
    case = case_of([unit("G"), unit("P"), load()], offers, forecast(D=[100] * 3), state, trip)
    totals = compare(tmp_path, case_world(case), look_ahead_minutes=minutes).totals
    assert [totals[policy].unserved_mwh for policy in POLICIES] == approx(shed)


def test_a_clearing_starts_from_what_was_known_at_its_gate():
    case = case_of(
        [unit("G", 100), store(), load()], [offer("G", 20)], forecast(D=[100] * 2), {"S": {"mwh": 50}}
    )
    offers = [*case.offers, offer("S", stored_value=30)]
    world = replace(case_world(case, actual=series(30, D=[104, 110, 100, 100])), offers=offers)
    replay = Replay(world, "rolling", settings_of(look_ahead_minutes=0))
    step = next_step(replay.after(next_step(replay)))
    assert step.plan.case.state["S"].mwh == approx(48)
    assert step.dispatches[0].record.state["S"].mwh == approx(43)


def test_a_failed_clearing_falls_back_on_the_last_plan_and_then_holds_the_commitment():
    first = replay = Replay(windy_world(4), "rolling", settings_of(horizon_periods=2))
    steps = []
    while not replay.finished:
        steps.append(next_step(replay))
        replay = replace(replay.after(steps[-1]), settings=settings_of(options={"time_limit_s": 1e-9}))
    run = run_of(first, steps, Valuation(first.world, first.settings))
    assert [period.contracts for period in run.periods] == ["cleared", "cleared", "fallback", "none"]
    assert steps[2].entry.resources == steps[1].plan.result.periods[1].resources
    assert (run.totals.failed_clearings, len(run.periods[3].intervals)) == (2, 2)
    assert "the clearing for 2026-01-05T03:00:00+00:00 failed" in run.warnings[-1]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return without_timings(simulation_in(tmp_path_factory.mktemp("unbroken")).run())


def simulation_in(folder, **given):
    return Simulation([windy_world()], ["rolling", "daily"], settings_of(**given), folder)


def progress_of(simulation, stop_at=None, jobs=1):
    told = []

    def note(done, _):
        told.append(done)
        if done == stop_at:
            raise KeyboardInterrupt

    return without_timings(simulation.run(jobs, note)), told


def test_an_interrupted_simulation_goes_on_where_it_stopped_to_the_same_result(tmp_path, unbroken):
    for stop_at in (2, 4):
        with pytest.raises(KeyboardInterrupt):
            progress_of(simulation_in(tmp_path), stop_at)
    assert progress_of(simulation_in(tmp_path)) == (unbroken, [4, 5, 6])


def test_a_damaged_period_is_solved_again_and_other_inputs_start_anew(tmp_path, unbroken):
    simulation_in(tmp_path).run()
    (second,) = tmp_path.glob("daily-*/*1.json.gz")
    second.write_bytes(second.read_bytes()[:100])
    assert progress_of(simulation_in(tmp_path)) == (unbroken, [4, 5, 6])
    with pytest.raises(KeyboardInterrupt):
        progress_of(simulation_in(tmp_path, scenarios={"seed": 1}), stop_at=0)


@pytest.mark.slow
def test_runs_spread_over_processes_give_the_same_result(tmp_path, unbroken):
    assert progress_of(simulation_in(tmp_path), jobs=2) == (unbroken, list(range(7)))
