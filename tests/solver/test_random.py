"""Properties of seeded random cases. HOURAHEAD_TEST_SEEDS asks for more of them."""

import os
import random

import pytest

from hourahead.solver.schema import Case
from tests.random_cases import random_case, random_dispatch
from tests.solver.build import column
from tests.solver.checks import (
    METHODS,
    PRICE_TOLERANCE,
    assert_marginal_prices,
    assert_optimal,
    reported_prices,
    same_cost,
    verified,
)

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 30)))


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_optimum_and_its_marginal_prices(seed):
    case = random_case(seed)
    results = [verified(case, method) for method in METHODS]
    assert_optimal(case, *results)
    assert_marginal_prices(case, *results)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_optimal_dispatch(seed):
    case = random_dispatch(seed)
    results = [verified(case, method) for method in METHODS]
    assert_optimal(case, *results)
    assert_marginal_prices(case, *results)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_reference_bus_changes_nothing(seed):
    case, results = random_case(seed), []
    for position in (0, -1):
        data = case.to_data()
        data["system"]["network"]["buses"][position]["reference"] = True
        results.append(verified(Case.parse(data)))
    assert results[0].expected_cost == same_cost(results[1].expected_cost)
    first, second = (reported_prices(case, result) for result in results)
    assert first == pytest.approx(second, abs=PRICE_TOLERANCE)


@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_the_order_of_resources_and_equipment_changes_nothing(seed):
    case = random_case(seed)
    data = case.to_data()
    system = data["system"]
    for items in (system["resources"], system["contingencies"], *system["network"].values()):
        random.Random(seed).shuffle(items)
    results = verified(case), verified(Case.parse(data))
    assert results[0].expected_cost == same_cost(results[1].expected_cost)
    for unit in case.system.resources:
        assert column(results[0], unit.id, "on") == column(results[1], unit.id, "on")
    first, second = (reported_prices(case, result) for result in results)
    assert first == pytest.approx(second, abs=PRICE_TOLERANCE)
