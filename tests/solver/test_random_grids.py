"""The network's features on seeded random cases. HOURAHEAD_TEST_SEEDS asks for more of them."""

import os

import pytest

from tests.oracle.losses import LossyOracle
from tests.random_grids import random_grid_case, random_lossy_case
from tests.solver.checks import (
    METHODS,
    PRICE_TOLERANCE,
    assert_marginal_prices,
    assert_optimal,
    same_cost,
    verified,
)

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 10)))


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


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_both_methods_find_the_optimum_with_losses_and_its_marginal_prices(seed, stage):
    case = random_lossy_case(seed, stage)
    for result in (verified(case, method, network="dc_losses") for method in METHODS):
        relaxed = result.status == "relaxed"
        if result.lower_bound is None:
            assert any("negative price" in warning for warning in result.warnings)
            assert result.expected_cost > LossyOracle(case, relaxed).minimum() - 0.02
            continue
        assert result.expected_cost == same_cost(LossyOracle(case, relaxed).minimum())
        oracle = LossyOracle(case, relaxed, priced=result).hold(result)
        for t, period in enumerate(result.periods):
            for bus, price in period.buses.items():
                low, high = oracle.price_range("lmp", t, bus)
                assert low - PRICE_TOLERANCE <= price.lmp <= high + PRICE_TOLERANCE
