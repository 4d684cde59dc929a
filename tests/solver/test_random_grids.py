"""The network's features on seeded random cases. HOURAHEAD_TEST_SEEDS asks for more of them."""

import os

import pytest

from tests.random_grids import random_grid_case
from tests.solver.checks import METHODS, assert_marginal_prices, assert_optimal, verified

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 12)))


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_optimum_and_its_marginal_prices(seed, stage):
    case = random_grid_case(seed, stage)
    results = [verified(case, method) for method in METHODS]
    assert_optimal(case, *results)
    assert_marginal_prices(case, *results)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_paths_of_a_large_case_find_the_same_optimum(seed, as_if_large):
    case = random_grid_case(seed)
    result = verified(case)
    assert_optimal(case, result)
