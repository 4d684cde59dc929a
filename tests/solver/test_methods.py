"""What only large cases use (windows, sleeping columns, the first plan), forced on small ones."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hourahead import SolveError
from hourahead.solver.methods.backends import program
from hourahead.solver.methods.backends.clock import Clock, OutOfTime
from hourahead.solver.methods.backends.highs import Highs
from hourahead.solver.methods.backends.matrices import Rows
from hourahead.solver.methods.backends.presolve import Presolved
from hourahead.solver.methods.benders import starting_basis
from hourahead.solver.methods.search import search
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.timetable import Timetable
from tests.oracle import optimal_cost
from tests.solver.build import case as build_case
from tests.solver.build import generator, load, offer, series
from tests.solver.checks import same_cost, verified
from tests.solver.reference import reference

pytestmark = pytest.mark.slow

NAMES = ["three-bus-secure", "mixed-2", "mixed-5", "mixed-7", "mixed-13"]


def assert_bounds_hold(seen, optimum):
    assert max(own.lower_bound or -np.inf for own in seen) <= optimum + 1e-6 * abs(optimum) + 1e-3


@pytest.mark.parametrize("is_priced", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_large_method_gives_the_reference_cost_and_prices(as_if_large, monkeypatch, name, is_priced):
    monkeypatch.setattr(starting_basis, "_ENTANGLED", -1 if is_priced else np.inf)
    (case, expected), seen = reference(name), []
    result = verified(case, on_progress=seen.append)
    assert result.expected_cost == same_cost(expected["expected_cost"])
    assert_bounds_hold(seen, expected["expected_cost"])
    for bus, ranges in expected["lmp_range"].items():
        for period, (low, high) in zip(result.periods, ranges, strict=True):
            assert low is None or period.buses[bus].lmp >= low - 0.02
            assert high is None or period.buses[bus].lmp <= high + 0.02


@pytest.mark.parametrize("name", NAMES)
def test_the_first_plan_is_valid_when_the_search_finds_none_in_time(as_if_large, monkeypatch, name):
    def too_slow(_):
        raise OutOfTime

    monkeypatch.setattr(search.Search, "_commit", too_slow)
    case, expected = reference(name)
    result = verified(case, time_limit_s=300)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.expected_cost >= expected["expected_cost"] - 0.01
    assert result.has_prices


def test_a_failure_of_the_quadratic_solver_keeps_the_plan(as_if_large, monkeypatch):
    def fail(*_):
        raise SolveError("Clarabel ended with the status 'NumericalError'")

    monkeypatch.setattr(program, "solve_quadratic", fail)
    offers = [offer("G", 10, ramp_wear=0.1, no_load=1), offer("P", 30)]
    resources = [generator("G", min_mw=10), generator("P"), load("D", 0)]
    case = build_case(resources, offers, periods=series("D", 20, 180, 90))
    result = verified(case, gap=1e-4)
    assert result.expected_cost == pytest.approx(optimal_cost(case)[0], rel=1e-3)
    assert any("prices are approximate" in warning for warning in result.warnings)


@given(st.integers(0, 10_000))
def test_presolve_keeps_the_optimum_and_gives_back_duals_that_prove_it(seed):
    draw = np.random.default_rng(seed)
    matrix = sparse.csr_array(draw.integers(-2, 3, (12, 7)) * (draw.random((12, 7)) < 0.3).astype(float))
    inside, cost = draw.integers(0, 3, 7).astype(float), draw.normal(size=7)
    lower, upper = inside - draw.integers(0, 2, 7), inside + draw.integers(0, 3, 7)
    below, above = (draw.choice([0.0, 1.0, np.inf], 12) for _ in range(2))
    rows = Rows(matrix, matrix @ inside - below, matrix @ inside + above)
    smaller = Presolved(rows, lower, upper)
    x, of_kept = Highs.of(cost, smaller.lower, smaller.upper, rows.pick(smaller.kept)).solve(Clock())
    assert cost @ x == pytest.approx(cost @ Highs.of(cost, lower, upper, rows).solve(Clock())[0], abs=1e-7)
    duals = smaller.all_duals(of_kept, cost).round(10)
    reduced = cost - matrix.T @ duals
    ends = np.where(duals > 0, rows.lower, np.where(duals < 0, rows.upper, 0.0))
    assert duals @ ends + reduced @ np.where(reduced > 0, lower, upper) == pytest.approx(cost @ x, abs=1e-7)


def keeps_minimum_times(timetable, schedule):
    before = [timetable.was_on, *schedule]
    return all(
        schedule[s] == before[s] or schedule[s] != (not on)
        for t, on in enumerate(schedule)
        for s in timetable.window(t, not on)
    )


@given(st.booleans(), st.integers(1, 4), st.integers(1, 4), st.data())
def test_no_schedule_within_the_minimum_times_gains_more_than_the_best(was_on, min_up, min_down, data):
    gain = np.array(data.draw(st.lists(st.integers(-5, 5), min_size=6, max_size=6)), dtype=float)
    forced = tuple(
        data.draw(st.lists(st.sampled_from([None, None, None, True, False]), min_size=6, max_size=6))
    )
    timetable = Timetable(was_on, forced, forced, min_up, min_down, 0)
    allowed = [
        schedule
        for schedule in product(*([False, True] if own is None else [own] for own in forced))
        if keeps_minimum_times(timetable, schedule)
    ]
    best = best_schedule(timetable, gain)
    assert best in allowed
    assert gain @ best == max(gain @ schedule for schedule in allowed)
