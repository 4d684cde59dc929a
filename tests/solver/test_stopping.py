"""A solve that stops early, or cannot price, still tells the truth about its plan."""

import time
from contextlib import closing
from math import inf
from queue import Queue
from threading import Event

import highspy
import pytest

from hourahead import Options, SolveError, solve, verify
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.highs import IntegerOutcome
from hourahead.solver.methods.search.branching import Batch
from hourahead.solver.methods.search.search import Search
from tests.random_fleets import random_slow_fleet
from tests.solver.build import column
from tests.solver.checks import METHODS, assert_marginal_prices, verified
from tests.solver.reference import reference

NAMES = ["mixed-2", "mixed-7", "mixed-13"]
BOTH = pytest.mark.parametrize("method", METHODS)


def assert_honest(cost, lower_bound, optimum):
    slack = 1e-6 * abs(optimum)
    assert cost is None or cost >= optimum - slack
    assert lower_bound is None or lower_bound <= optimum + slack


@pytest.mark.parametrize("name", NAMES)
@BOTH
def test_a_loose_gap_and_all_progress_bracket_the_optimum(method, name):
    (case, expected), seen = reference(name), []
    result = verified(case, method, seen.append, gap=0.2)
    assert result.status == "optimal"
    assert result.gap <= 0.2
    assert_honest(result.expected_cost, result.lower_bound, expected["expected_cost"])
    assert any(progress.cost is not None for progress in seen)
    for progress in seen:
        assert_honest(progress.cost, progress.lower_bound, expected["expected_cost"])


@BOTH
def test_a_time_limit_returns_the_first_plan_with_its_true_gap_and_prices(method, monkeypatch):
    case, expected = reference("mixed-2")
    real, first = time.monotonic, []

    def use_up_the_time(progress):
        if progress.cost is not None and not first:
            first.append(progress)
            monkeypatch.setattr(time, "monotonic", lambda: real() + 500)

    result = verified(case, method, use_up_the_time, time_limit_s=500)
    assert result.status == "feasible"
    assert result.gap > 1e-6
    assert result.expected_cost <= first[0].cost + 0.01
    assert_honest(result.expected_cost, result.lower_bound, expected["expected_cost"])
    assert_marginal_prices(case, result)


@pytest.mark.parametrize("time_limit_s", [1e-6, 0.2, 0.6])
@BOTH
def test_wherever_the_time_runs_out_there_is_an_honest_plan_or_a_refusal(method, time_limit_s):
    case, expected = reference("mixed-13")
    try:
        result = verified(case, method, time_limit_s=time_limit_s)
    except SolveError as error:
        assert "time" in str(error)
    else:
        assert_honest(result.expected_cost, result.lower_bound, expected["expected_cost"])
        assert (result.status == "optimal") == (result.gap is not None and result.gap <= 1.01e-6)


def test_if_pricing_fails_the_plan_is_kept_and_says_that_prices_are_missing(monkeypatch):
    """The largest linear program fails from the moment that pricing begins."""
    case, expected = reference("mixed-2")
    real, phases, sizes = highspy.Highs.getModelStatus, [], [0]

    def status(highs):
        if "prices" not in phases:
            sizes.append(highs.getNumCol())
        elif highs.getNumCol() > max(sizes) / 2:
            return highspy.HighsModelStatus.kSolveError
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", status)
    result = verified(case, on_progress=lambda progress: phases.append(progress.phase), gap=0.2)
    assert_honest(result.expected_cost, result.lower_bound, expected["expected_cost"])
    assert not result.has_prices
    assert set(column(result, case.system.resources[0].id, "reserve_up_price")) == {None}
    assert any("price" in warning.lower() for warning in result.warnings)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("known", ["lower_bound", "cost"])
def test_a_solve_that_is_stopped_gives_its_best_plan_with_prices_and_a_warning(known, is_large, request):
    if is_large:
        request.getfixturevalue("as_if_large")
    (case, expected), stop, seen = reference("mixed-2"), Event(), []

    def stop_when_known(progress):
        seen.append(progress)
        if progress.phase == "dive" and getattr(progress, known) is not None:
            stop.set()

    result = solve(case, Options(gap=1e-6, states=True), stop_when_known, stop)
    assert verify(case, result).ok and result.has_prices and result.status == "feasible"
    assert result.expected_cost <= min(own.cost or inf for own in seen) + 0.01
    assert_honest(result.expected_cost, result.lower_bound, expected["expected_cost"])
    assert f"proven only to a gap of {100 * result.gap:.3g} %, and 0.0001 %" in " ".join(result.warnings)


def test_with_no_plan_the_error_says_what_to_try():
    stop = Event()
    stop.set()
    with pytest.raises(SolveError, match="stopped before it had a plan; with a time limit"):
        solve(reference("mixed-2")[0], stop=stop)
    with pytest.raises(SolveError, match="try a longer limit"):
        solve(reference("mixed-2")[0], Options(time_limit_s=1e-6))


def test_progress_is_repeated_while_one_step_takes_long(monkeypatch):
    monkeypatch.setattr("hourahead.solver.results.progress.HEARTBEAT_S", 0.01)
    real, heard = highspy.Highs.run, Queue()

    def run_after_three_reports(highs):
        monkeypatch.setattr(highspy.Highs, "run", real)
        while not heard.empty():
            heard.get()
        assert [heard.get(timeout=60).phase for _ in range(3)] == ["relaxation"] * 3
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "run", run_after_three_reports)
    assert solve(reference("mixed-2")[0], Options(gap=0.2), heard.put).status == "optimal"
    assert highspy.Highs.run is real


@pytest.mark.parametrize("seed", range(3))
def test_a_tighter_gap_finds_the_same_first_plan_and_ends_no_worse(as_if_large, seed):
    firsts, costs = [], []
    for gap in (0.3, 0.02, 1e-3):
        seen = []
        costs.append(
            verified(random_slow_fleet(seed, periods=6), on_progress=seen.append, gap=gap).expected_cost
        )
        firsts.append(next(own.cost for own in seen if own.cost is not None))
    assert firsts == [pytest.approx(firsts[0])] * 3
    assert costs[0] >= costs[1] - 0.01 >= costs[2] - 0.02


def test_a_tight_gap_does_not_keep_the_first_plan_waiting_for_cuts(as_if_large):
    before_the_dive = []
    for gap in (0.005, 1e-6):
        seen = []
        verified(reference("mixed-13")[0], on_progress=seen.append, gap=gap)
        first = next(n for n, own in enumerate(seen) if own.phase == "dive")
        before_the_dive.append({own.lower_bound for own in seen[:first]})
    assert before_the_dive[0] == before_the_dive[1]


def test_a_branching_that_hears_nothing_is_left_behind_at_the_limit():
    began, release = Event(), Event()

    def deaf(clock):
        began.set()
        release.wait(60)
        return IntegerOutcome(None, 1.0)

    with closing(batch := Batch([deaf], Clock(0.5))):
        began.wait(1)
        assert batch.outcome(0).bound == -inf
    release.set()


def test_if_the_search_fails_the_first_plan_is_kept_with_a_warning(as_if_large, monkeypatch):
    monkeypatch.setattr("hourahead.solver.methods.search.first_plan._DELAYS", (0.0, 0.0))

    def fail(*_):
        raise SolveError("HiGHS gave up")

    monkeypatch.setattr(Search, "_relax", fail)
    case, expected = reference("mixed-2")
    result = solve(case, Options(time_limit_s=300, states=True))
    assert verify(case, result).ok and result.lower_bound is None
    assert_honest(result.expected_cost, None, expected["expected_cost"])
    assert "stopped early (HiGHS gave up)" in " ".join(result.warnings)
