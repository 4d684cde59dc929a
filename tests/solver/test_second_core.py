"""What the two cores of a search do about each other."""

import time
from math import inf

import pytest

from hourahead.solver.methods.backends.clock import Clock, OutOfTime
from hourahead.solver.methods.backends.dense import DenseProgram
from hourahead.solver.methods.backends.highs import Highs
from hourahead.solver.methods.search import commitments, search
from hourahead.solver.methods.search.redives import Redives
from hourahead.solver.methods.search.search import Search
from tests.solver.build import case, generator, line, load, offer
from tests.solver.checks import same_cost, verified

BEST = 3 * 850


def lumpy(**parts):
    """Half of `big` would cost 700 an hour. All of it costs 400 + 50 × 10, and `small` 100 + 50 × 15."""
    resources = [generator("big", max_mw=100), generator("small", max_mw=60), load("L", 50)]
    offers = [offer("big", 10, no_load=400), offer("small", 15, no_load=100)]
    if parts:
        resources, offers = [*resources, generator("far", "B")], [*offers, offer("far", 1)]
    return case(resources, offers, periods=3, **parts)


@pytest.fixture
def supple(as_if_large, monkeypatch):
    monkeypatch.setattr(commitments, "_STIFF", (1e9, 1e9))


@pytest.fixture
def slow_dive(supple, monkeypatch):
    monkeypatch.setattr(search, "_LARGE_ROWS", 0)
    monkeypatch.setattr(search, "_SLOW_DIVE", (-1, -1))


def first_plan_and_result(gap, **parts):
    seen = []
    result = verified(lumpy(**parts), on_progress=seen.append, gap=gap)
    return next(own.phase for own in seen if own.cost is not None), result


@pytest.mark.parametrize(("gap", "phase"), [(0.25, "improving"), (0.01, "dive")])
def test_a_slow_dive_gives_way_only_to_a_neighbourhood_that_meets_the_gap(slow_dive, gap, phase):
    first, result = first_plan_and_result(gap)
    assert first == phase
    assert result.expected_cost <= BEST / (1 - gap)


def test_a_dive_does_not_wait_once_a_branch_limit_has_bound(slow_dive):
    assert first_plan_and_result(0.5, branches=[line("AB", rating_mw=5)])[0] == "dive"


def test_the_dive_is_made_after_all_if_the_neighbourhoods_plan_does_not_hold(slow_dive, monkeypatch):
    monkeypatch.setattr(Search, "_try", lambda *_: None)
    assert first_plan_and_result(0.25)[0] == "dive"


@pytest.mark.parametrize("slow", [(Highs, "solve_integer"), (Redives, "try_one")])
def test_the_dives_end_with_the_branching_whichever_core_is_slower(supple, monkeypatch, slow):
    monkeypatch.setattr(search, "_PATIENCE", inf)
    real = getattr(*slow)
    unhindered = verified(lumpy(), gap=0.01)
    monkeypatch.setattr(*slow, lambda *args: time.sleep(0.05) or real(*args))
    result = verified(lumpy(), gap=0.01)
    assert result.expected_cost == same_cost(BEST)
    assert (result.lower_bound, result.periods) == (unhindered.lower_bound, unhindered.periods)


def test_a_dense_solve_heeds_the_clock():
    with pytest.raises(OutOfTime):
        DenseProgram(Clock(-1.0))._solve_quadratic()
