"""No bound lies above the optimum, on any path. HOURAHEAD_TEST_SEEDS asks for more random cases."""

import os
from collections import Counter
from itertools import dropwhile
from math import inf

import pytest

from hourahead.solver.formats import read_case
from hourahead.solver.methods.backends import linear, program
from hourahead.solver.methods.backends.clock import OutOfTime
from hourahead.solver.methods.backends.highs import Highs, IntegerOutcome
from hourahead.solver.methods.benders import core, starting_basis
from hourahead.solver.methods.benders.tightening import Tightening
from hourahead.solver.methods.benders.windows import Windows, widths
from hourahead.solver.methods.search import commitments, search
from hourahead.solver.methods.search.first_plan import FirstPlan
from hourahead.solver.methods.search.lagrangian_bound import WindowBranching
from hourahead.solver.methods.search.redives import Redives
from hourahead.solver.methods.search.search import Search
from tests.oracle import optimal_cost
from tests.random_cases import random_anchored_case, random_long_case, random_offline_case
from tests.random_fleets import random_fleet_case
from tests.solver.build import case, generator, load, offer
from tests.solver.checks import assert_marginal_prices, same_cost, verified
from tests.solver.reference import reference
from tests.support import ROOT

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 6)))


@pytest.fixture
def first_plans(as_if_large, monkeypatch):
    """The search waits for the first plan, which a small one would outrun. None stands for a dead end."""
    start, plans = FirstPlan.__init__, []

    def start_and_wait(first, *args):
        start(first, *args)
        first.stop(wait_for_plan=True)
        plans.append(first.incumbent)

    monkeypatch.setattr(FirstPlan, "__init__", start_and_wait)
    return plans


@pytest.fixture
def taken(first_plans, monkeypatch):
    """Counts the large-case paths that a solve takes."""
    paths = Counter()

    def count(owner, method, path):
        real = getattr(owner, method)

        def counted(*args, **named):
            answer = real(*args, **named)
            paths[path(answer, *args)] += 1
            return answer

        monkeypatch.setattr(owner, method, counted)

    count(WindowBranching, "finish", lambda found, *_: found.bound > -inf and "window bound")
    count(Highs, "solve_integer", lambda _, __, ___, integers, *rest: not len(integers) and "linear window")
    count(Windows, "solve", lambda _, windows, width: len(windows._priced) > 0 and "priced windows")
    count(linear.LinearProgram, "wake", lambda woke, *_: woke and "sleeping columns")
    count(linear.LinearProgram, "_with_blocks", lambda found, *_: "unit woke" if found[1] else "units slept")
    count(Tightening, "watch", lambda added, *_: added and "tightening")
    count(Redives, "try_one", lambda *_: "redive")
    count(Search, "_near", lambda *_: "neighbourhood")
    count(FirstPlan, "stop", lambda _, first: first.incumbent is not None and "first plan")

    # A small search often closes its gap before it needs the windows.
    commit = Search._commit

    def commit_and_branch(search):
        commit(search)
        for width in widths(len(search.master.model.periods)) if search.root and search.bound > -inf else ():
            plan = search.master.compiled.commitment(search.incumbent.best.x)
            search._commitments.free()
            search._prove(search._begin_windows(plan, width).finish().bound, "branching")

    monkeypatch.setattr(Search, "_commit", commit_and_branch)
    return paths


def assert_brackets_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(starting_basis, "_ENTANGLED", -1 if seed % 4 < 2 else inf)
    monkeypatch.setattr(program, "_VERTEX_ROWS", 0 if seed % 8 < 4 else inf)
    monkeypatch.setattr(commitments, "_STIFF", (-1, -1) if seed % 3 == 1 else (1e9, 1e9))
    monkeypatch.setattr(search, "_LARGE_ROWS", 0 if seed % 3 == 2 else inf)
    monkeypatch.setattr(search, "_SLOW_DIVE", (-1, -1) if seed % 2 else (inf, inf))
    drawn, seen, gap = random_long_case(seed), [], 0.02 if seed % 5 == 4 else 1e-4
    result = verified(drawn, on_progress=seen.append, gap=gap, time_limit_s=1e4)
    optimum, is_relaxed = optimal_cost(drawn)
    rounding = 1e-6 * abs(optimum) + 1e-3
    assert (result.status == "relaxed") == is_relaxed
    assert result.lower_bound <= optimum + rounding
    assert result.expected_cost <= optimum + 2 * gap * abs(optimum) + 0.02
    assert min(own.cost for own in seen if own.cost is not None) >= optimum - rounding - 0.02
    # Until the strict problem turns out to have no plan, the progress shows bounds on that one.
    shown = dropwhile(lambda own: is_relaxed and own.cost is None, seen)
    assert max(own.lower_bound or -inf for own in shown) <= optimum + rounding
    return optimum


@pytest.mark.parametrize("seed", SEEDS)
def test_the_large_case_paths_bracket_the_optimum(taken, monkeypatch, record_property, seed):
    record_property("optimum", assert_brackets_the_optimum(seed, monkeypatch))
    record_property("paths", sorted(filter(None, taken)))


@pytest.mark.parametrize("draw", [random_anchored_case, random_offline_case, random_fleet_case])
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_core_of_one_unit_finds_the_optimum_and_its_prices(as_if_large, monkeypatch, draw, seed):
    monkeypatch.setattr(core, "_SPARE", -1e6)
    drawn = draw(seed)
    result = verified(drawn)
    assert result.expected_cost == same_cost(optimal_cost(drawn)[0])
    assert_marginal_prices(drawn, result)


def test_branching_goes_on_if_a_dive_beside_it_has_added_the_rows_that_it_lacked(as_if_large):
    assert verified(random_anchored_case(192)).expected_cost == same_cost(1989.731)


def test_a_case_with_a_negative_cost_takes_every_large_case_path(taken, monkeypatch):
    assert assert_brackets_the_optimum(105, monkeypatch) < 0
    assert set(taken) >= {"window bound", "linear window", "priced windows", "sleeping columns", "first plan"}


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_the_first_plan_holds_in_every_state(first_plans, monkeypatch, seed):
    run = Search._run

    def too_slow_to_beat_it(search):
        if first_plans[-1] is not None:
            raise OutOfTime
        run(search)

    monkeypatch.setattr(Search, "_run", too_slow_to_beat_it)
    result = verified(random_long_case(seed), time_limit_s=1e4, gap=0.01)
    assert (result.lower_bound is None) == (first_plans[-1] is not None)


def test_the_first_plan_pays_for_an_island_that_has_only_load(first_plans):
    resources = [generator("G", min_mw=5), load("near", 50), load("far", 10, "B")]
    result = verified(case(resources, [offer("G", 20)], periods=3), time_limit_s=1e4)
    assert (first_plans[0].cost, result.expected_cost) == (same_cost(303_000), same_cost(303_000))


def test_a_master_whose_columns_are_all_asleep_still_keeps_its_rows(as_if_large):
    assert verified(case([load("D", 10)])).expected_cost == same_cost(100_000)


@pytest.mark.slow
def test_no_bound_of_the_fault_case_lies_above_the_known_plan():
    result = verified(read_case(ROOT / "tests/cases/faults/false-bound.json"), gap=0.005)
    assert result.lower_bound <= -137_722
    assert (result.status, result.expected_cost) == ("optimal", pytest.approx(-137_722, rel=0.005))


@pytest.fixture
def spoil_branching(monkeypatch):
    """Make each branching end with this bound."""

    def spoil(bound):
        monkeypatch.setattr(Highs, "solve_integer", lambda *_: IntegerOutcome(None, bound))

    return spoil


@pytest.mark.parametrize("is_large", [False, True])
def test_a_bound_above_the_plan_is_dropped_and_reported(spoil_branching, request, is_large):
    if is_large:
        request.getfixturevalue("as_if_large")
    spoil_branching(1e7)
    seen = []
    result = verified(reference("mixed-2")[0], on_progress=seen.append)
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    assert (seen[-1].lower_bound, seen[-1].gap) == (None, None)
    assert sum("This is a bug" in warning for warning in result.warnings) == 1
    assert result.has_prices


def test_a_claim_that_no_plan_exists_takes_no_plan_away(spoil_branching):
    spoil_branching(inf)
    given, expected = reference("mixed-2")
    result = verified(given)
    assert (result.status, result.violations) == ("feasible", ())
    assert result.lower_bound < expected["expected_cost"]
    assert any("stopped early" in warning for warning in result.warnings)


@pytest.mark.parametrize(("bound", "warning"), [(1e7, "This is a bug"), (inf, "stopped early")])
def test_a_false_bound_is_not_clipped_to_a_plan_that_was_found_meanwhile(
    as_if_large, spoil_branching, monkeypatch, bound, warning
):
    def with_everything_on(own, start, phase, watch=None):
        x = start.x.copy()
        x[own._commitments.on] = 1
        own.incumbent.try_commitment(own._commitments.rounded_up(x), phase)

    monkeypatch.setattr(Search, "_dive", with_everything_on)
    monkeypatch.setattr(search, "_EARLY_REDIVES", 0)
    spoil_branching(bound)
    result = verified(reference("mixed-2")[0], gap=1e-4)
    assert result.status == "feasible"
    assert any(warning in own for own in result.warnings)
