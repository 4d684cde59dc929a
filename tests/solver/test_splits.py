"""The tree of splits proves true bounds, and spares a warm start the branching of HiGHS."""

import os

import pytest

from hourahead.solver.methods.backends.highs import Highs
from hourahead.solver.methods.benders import core
from hourahead.solver.methods.search import commitments, search
from hourahead.solver.methods.search.splits import Splits
from hourahead.solver.schema import WarmStart
from tests.oracle import optimal_cost
from tests.random_cases import random_long_case
from tests.random_fleets import random_fleet_case
from tests.solver.build import case, generator, load, offer
from tests.solver.checks import same_cost, verified


@pytest.fixture
def proven(as_if_large, monkeypatch):
    """Each bound that the splits give."""
    real, seen = Splits.bounds, []

    def bounds(splits):
        for bound in real(splits):
            seen.append(bound)
            yield bound

    monkeypatch.setattr(Splits, "bounds", bounds)
    monkeypatch.setattr(search, "_EARLY_REDIVES", 0)
    monkeypatch.setattr(commitments, "_STIFF", (1e9, 1e9))
    return seen


def all_on(cold):
    units = [own.id for own in cold.system.resources if own.kind == "generator"]
    on = dict.fromkeys(units, (True,) * len(cold.forecast.periods))
    return cold.model_copy(update={"warm_start": WarmStart(on=on)})


@pytest.mark.parametrize("draw", [random_long_case, random_fleet_case])
@pytest.mark.parametrize("seed", range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 4))))
def test_no_split_proves_more_than_the_optimum(proven, monkeypatch, record_property, draw, seed):
    monkeypatch.setattr(core, "_SPARE", -1e6 if seed % 2 else 0.5)
    drawn = draw(seed)
    result, (optimum, _) = verified(all_on(drawn), gap=1e-5), optimal_cost(drawn)
    record_property("splits", len(proven))
    assert all(bound <= optimum + 1e-6 * abs(optimum) + 1e-3 for bound in proven)
    assert result.expected_cost == pytest.approx(optimum, rel=1e-4, abs=0.02)


def test_splits_close_the_gap_of_a_unit_that_is_half_on(proven, monkeypatch):
    """The relaxation pays half of G's start, 3,500 in all. Whole, G costs 4,000 and P 4,500."""
    monkeypatch.setattr(Highs, "solve_integer", lambda *_: pytest.fail("HiGHS branched"))
    resources = [generator("G", max_mw=100, min_mw=10), generator("P", max_mw=100), load("D", 50)]
    offers = [offer("G", 20, startup=1000), offer("P", 30)]
    result = verified(all_on(case(resources, offers, periods=3, state={"G": {"on": False}})), gap=1e-4)
    assert (result.expected_cost, proven[-1]) == (same_cost(4000), same_cost(4000))
