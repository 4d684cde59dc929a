"""What the tests ask of every result: it verifies, and the oracle agrees with its cost and prices."""

import pytest

from hourahead.solver.schema import Options, Storage
from hourahead.solver.solving import solve
from hourahead.solver.verification import verify
from tests.oracle import optimal_cost, pricing_oracle

METHODS = ["decomposed", "extensive"]
GAP = 1e-6
PRICE_TOLERANCE = 0.02


def verified(case, method="decomposed", on_progress=None, **options):
    result = solve(case, Options(**{"gap": GAP, "method": method, "states": True} | options), on_progress)
    assert [str(finding) for finding in verify(case, result).findings] == []
    return result


def same_cost(cost):
    return pytest.approx(cost, rel=1e-5, abs=0.02)


def assert_optimal(case, *results):
    cost, relaxed = optimal_cost(case)
    for result in results:
        assert result.status == ("relaxed" if relaxed else "optimal")
        assert result.expected_cost == same_cost(cost)


def reported_prices(case, result):
    """Every price, by the label of its rows in the oracle."""
    prices = {}
    for t, period in enumerate(result.periods):
        prices |= {("lmp", t, bus): price.lmp for bus, price in period.buses.items()}
        if case.contracts is not None:
            continue
        for r, unit in enumerate(case.system.resources):
            products = ["reserve_up", "reserve_down", "ramp_up", "ramp_down"]
            products += ["stored_energy"] * isinstance(unit, Storage)
            products += ["reserve_offline"] * (period.resources[unit.id].reserve_offline_mw is not None)
            prices |= {(name, t, r): getattr(period.resources[unit.id], f"{name}_price") for name in products}
    return prices


def assert_marginal_prices(case, *results):
    """Each price lies between the one-sided finite differences of the cost at the result's commitment."""
    for result in results:
        assert result.has_prices
        oracle = pricing_oracle(case, result)
        outside = {}
        for label, price in reported_prices(case, result).items():
            low, high = oracle.price_range(*label)
            if not low - PRICE_TOLERANCE <= price <= high + PRICE_TOLERANCE:
                outside[label] = (low, price, high)
        assert outside == {}
