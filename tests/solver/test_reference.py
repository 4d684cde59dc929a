"""Both methods give the known cost and prices, and the verifier tells their results from changed ones."""

from math import inf

import pytest

from hourahead.solver.schema import Result
from hourahead.solver.verification import verify
from tests.solver.build import column, lmps
from tests.solver.checks import METHODS, PRICE_TOLERANCE, assert_marginal_prices, verified
from tests.solver.reference import NAMES, reference

# The mixed cases are many and alike, so the quick run takes one of them.
CASES = [
    pytest.param(name, marks=[pytest.mark.slow] * (name.startswith("mixed") and name != "mixed-2"))
    for name in NAMES
]


def more_output(result):
    mw = result["periods"][-1]["states"][-1]["mw"]
    mw[max(mw, key=mw.get)] += 0.5


def other_commitment(result):
    resources = result["periods"][0]["resources"].values()
    max(resources, key=lambda resource: resource["expected_mw"])["on"] = False


def lower_cost(result):
    """Consistently, so that only recomputing the cost can show it."""
    saving = 1e-4 * abs(result["expected_cost"])
    result["costs"]["energy"] -= saving
    result["expected_cost"] -= saving
    result |= {"lower_bound": result["expected_cost"], "gap": 0}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name, method):
    case, expected = reference(name)
    result = verified(case, method)
    assert result.status == "optimal"
    assert result.expected_cost == pytest.approx(expected["expected_cost"], rel=1e-5)

    if all(column(result, unit, "on") == on for unit, on in expected["on"].items()):
        for bus, ranges in expected["lmp_range"].items():
            for lmp, (low, high) in zip(lmps(result, bus), ranges, strict=True):
                assert (-inf if low is None else low) - PRICE_TOLERANCE <= lmp, bus
                assert lmp <= (inf if high is None else high) + PRICE_TOLERANCE, bus
    else:
        # Another commitment of the same cost is right too, and has prices of its own.
        assert_marginal_prices(case, result)

    for tamper in (more_output, other_commitment, lower_cost):
        data = result.model_dump(mode="json")
        tamper(data)
        assert not verify(case, Result.parse(data)).ok, tamper.__name__
