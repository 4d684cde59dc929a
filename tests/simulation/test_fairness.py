"""A fair comparison: no foresight, a noon gate, the same failures, a warm-up and an end state."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import ttest_rel

from hourahead.solver.formats.rts_gmlc.equipment import Reliability
from hourahead.solver.schema import ResourceState
from hourahead.solver.schema.system import Loss
from hourahead.solver.simulation.comparison import POLICIES
from hourahead.solver.simulation.differences import difference
from hourahead.solver.simulation.end_states import Valuation
from hourahead.solver.simulation.failures import drawn_failures
from hourahead.solver.simulation.replays import Replay
from hourahead.solver.simulation.steps import next_step
from hourahead.solver.simulation.summary import summary
from hourahead.solver.simulation.world import case_world
from tests.market.builders import at, forecast, load, offer, outage, store, unit
from tests.simulation.worlds import HOUR, case_of, compare, series, settings_of, windy_case, windy_series


def steps_of(world, policy, hours, **given):
    replay, steps = Replay(world, policy, settings_of(**given)), []
    while len(steps) < hours:
        steps.append(next_step(replay))
        replay = replay.after(steps[-1])
    return steps


def decisions(world, policy):
    """From 10:00 to 13:00: every contract, dispatch and plan, tomorrow's among them."""
    steps = steps_of(replace(world, start=at(10), end=at(26)), policy, 3)
    clearings = [own for step in steps for own in (step, *step.upcoming, step.tomorrow) if own and own.plan]
    dispatches = [own.record for step in steps for own in step.dispatches]
    return [step.entry for step in steps], dispatches, [own.plan.result.periods for own in clearings]


@pytest.mark.parametrize("policy", POLICIES)
def test_only_foresight_decides_otherwise_when_only_the_future_changes(policy):
    """After 13:00 the wind drops, demand rises and moves within the hour, G fails, and P is repaired late."""
    point, actual = windy_series()
    mw = np.column_stack([actual.mw, point.mw[:, 1].repeat(2)])
    later, actual = mw.copy(), replace(actual, names=("W", "D"), mw=mw)
    future = later[len(actual.before(at(13))) :]
    future[:, 0], future[::2, 1] = 0, 170
    worlds = [
        replace(case_world(windy_case(), "UTC", point, replace(actual, mw=own)), failures=failures)
        for own, failures in (
            (mw, [outage("P", start=11, end=13.5)]),
            (later, [outage("P", start=11, end=20), outage("G", start=13, end=15)]),
        )
    ]
    assert (decisions(worlds[0], policy) == decisions(worlds[1], policy)) == (policy != "perfect")


@pytest.mark.parametrize("policy", ["daily", "daily_deterministic"])
def test_a_daily_clearing_knows_what_noon_did_and_no_more(policy):
    def tomorrow(trips_at):
        offers = [offer("G", 20), offer("P", 50, no_load=10)]
        case = case_of([unit("G"), unit("P"), load()], offers, forecast(D=[50] * 25), {"P": {"on": False}})
        failures = [outage("G", start=trips_at, end=30)]
        world = replace(case_world(case), start=at(11), failures=failures, requirements=())
        return steps_of(world, policy, 14, dispatch_minutes=60, look_ahead_minutes=0)[-1].entry.resources

    assert [tomorrow(hour)["G"].contract_mw for hour in (12, 13)] == approx([0, 50])


def test_noon_is_notice_enough_for_a_slow_unit_at_midnight():
    """Only the newer plan sees the long peak that pays for C's start."""
    resources = [unit("G", 200), unit("C", 100, min_mw=50, notice_h=4), load()]
    offers = [offer("G", 50), offer("C", 10, startup=10_000)]
    case = case_of(resources, offers, forecast(D=[10] * 24 + [55] * 12), {"C": {"on": False}})
    steps = steps_of(replace(case_world(case), start=at(11)), "daily", 14, dispatch_minutes=60)
    assert not steps[0].plan.result.periods[-1].resources["C"].on
    assert [step.start for step in steps if "C" in step.entry.announced] == [at(n) for n in range(20, 24)]
    assert steps[-1].dispatches[0].record.mw["C"] == approx(55)


def test_a_warm_up_is_run_and_not_counted(tmp_path):
    offers = [offer("G", 20, startup=900)]
    case = case_of([unit("G"), load()], offers, forecast(D=[10, 20, 30]), {"G": {"on": False}})
    (run,) = compare(tmp_path, replace(case_world(case), warm_up=HOUR), "rolling").runs
    assert (run.start, run.warm_up_hours, len(run.periods)) == (at(1), 1, 2)
    assert (run.totals.valued_cost, run.payments.by_load, run.payments.make_whole) == approx((1000, 1000, 0))


def test_where_the_data_end_every_unit_that_is_left_off_and_an_empty_store_are_paid_for(tmp_path):
    resources = [unit("G", 200), unit("P"), store(discharge_efficiency=0.5), load()]
    offers = [offer("G", 20), offer("P", 50, no_load=100, startup=700), offer("S")]
    case = case_of(resources, offers, forecast(D=[100]), {"P": {"on": True}, "S": {"mwh": 10}})
    totals = compare(tmp_path, case_world(case), "rolling").totals["rolling"]
    assert (totals.cost, totals.end_state, totals.valued_cost) == approx((1900, 700 + 100, 2700))


def stopping_world(peak=300, **given):
    """In the run's one hour P is stopped. The day after begins with a peak, and the offers end before it."""
    resources = [unit("G", 200), unit("P", 100, **given), load()]
    offers = [offer("G", 20, end=1), offer("P", 50, no_load=100, startup=700, end=1)]
    return replace(case_world(case_of(resources, offers, forecast(D=[100, peak] + [100] * 23))), end=at(1))


def short_sighted(folder, world, **given):
    return compare(folder, world, "rolling", horizon_periods=1, look_ahead_minutes=0, **given).runs[0]


@pytest.mark.parametrize(("peak", "start"), [(100, 0), (250, 350), (300, 700)])
def test_a_stop_is_paid_for_as_far_as_the_next_day_needs_the_unit(tmp_path, peak, start):
    run = short_sighted(tmp_path, stopping_world(peak, notice_h=8))
    assert (run.totals.cost, run.totals.end_state) == approx((2000, start), abs=0.1)
    assert run.end_state_rule == "next_day"


def test_an_outage_after_the_run_is_no_part_of_its_debt(tmp_path):
    world = replace(stopping_world(100, min_down_h=6), failures=[outage("G", start=1, end=9)])
    assert short_sighted(tmp_path, world).totals.end_state == approx(0, abs=0.1)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "a gap"), (-5, "must not be negative")])
def test_a_bad_value_after_the_run_leaves_the_rule_of_thumb_and_a_warning(tmp_path, value, cause):
    actual = series(D=[100] * 25, G=[200] * 20 + [value] + [200] * 4)
    run = short_sighted(tmp_path, replace(stopping_world(100), actual=actual))
    assert (run.totals.end_state, run.end_state_rule) == (700, "rule_of_thumb")
    assert cause in run.warnings[-1]


def test_the_day_after_may_be_measured_in_steps_that_do_not_add_up_to_a_period(tmp_path):
    world = replace(stopping_world(100), actual=series(40, D=[100] * 39), end=at(2))
    assert short_sighted(tmp_path, world, dispatch_minutes=20).end_state_rule == "next_day"


@pytest.mark.parametrize(
    ("now", "later"), [({}, {}), ({"stored_value": 5}, {"stored_value": 30}), ({}, {"final_min_mwh": 100})]
)
def test_an_emptied_store_is_paid_for_once_at_what_the_next_day_would_have_saved(tmp_path, now, later):
    offers = [offer("G", 20), offer("S", end=1, **now), offer("S", start=1, end=30, **later)]
    case = case_of([unit("G", 200), store(), load()], offers, forecast(D=[100] * 25), {"S": {"mwh": 10}})
    run = short_sighted(tmp_path, replace(case_world(case), end=at(1)))
    assert (run.periods[0].stored_mwh["S"], run.totals.valued_cost) == approx((0, 100 * 20), abs=0.1)


def test_a_unit_that_must_stay_on_is_a_debt_too():
    resources = [unit("G", 200), unit("P", min_mw=50, min_up_h=4), load()]
    world = case_world(case_of(resources, [offer("G", 20), offer("P", 50)], forecast(D=[100] * 25)))
    states = {at(0): {"P": ResourceState(on=False)}, at(1): {"P": ResourceState(mw=50, hours=1)}}
    assert Valuation(world, settings_of()).debts(states, 20).amounts == approx([0, 3 * 50 * 30], abs=0.1)


def test_days_add_up_to_their_run_and_are_compared_one_by_one(tmp_path):
    offers = [offer("G", 20, reserve_up={"price": 2})]
    posted = forecast(D=[50] * 25)
    required = {"reserve_requirements": [{"up_mw": 10}]}
    world = case_world(
        case_of([unit("G"), load()], offers, posted, rules=required), actual=series(D=[50] * 25)
    )
    comparison = compare(tmp_path, replace(world, start=at(22)), "rolling", "perfect", dispatch_minutes=60)
    days = [day.totals for day in comparison.runs[0].days]
    assert [(day.cost, day.payments.by_load) for day in days] == [approx((2040, 2040)), approx((1020, 1020))]
    assert comparison.totals["rolling"].payments.by_load == approx(3060)
    assert comparison.differences["perfect"].by_day == approx((-40, -20))
    assert "95 % interval" in summary(comparison)


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 999)), min_size=2, max_size=20))
def test_the_interval_is_that_of_a_paired_t_test(days):
    own, market = (np.array(costs, dtype=float) for costs in zip(*days, strict=True))
    found = difference(own.tolist(), market.tolist())
    expected = ttest_rel(own, market).confidence_interval() if np.ptp(own - market) else [found.mean] * 2
    assert (found.low, found.high) == approx(tuple(expected), abs=1e-6)


def test_one_day_has_no_interval():
    assert dict(difference([5.0], [3.0])) == {"by_day": (2,), "mean": 2, "low": None, "high": None}


def test_equipment_fails_at_its_own_rates_and_a_seed_repeats():
    fleet = [Reliability(Loss(id=name, resources=(name,)), 90, 10) for name in ("A", "B")]
    end = at(0) + timedelta(hours=100_000)
    drawn = drawn_failures(fleet, at(0), end, seed=1)
    own = [outage for outage in drawn if outage.resources == ("B",)]
    assert len(own) == approx(1000, rel=0.1)
    assert np.mean([(outage.end - outage.start) / HOUR for outage in own]) == approx(10, rel=0.1)
    assert own[0].start != drawn[0].start
    assert drawn_failures(fleet[1:], at(0), own[5].start, seed=1) == own[:5]
    assert drawn_failures(fleet, at(0), end, seed=2) != drawn
