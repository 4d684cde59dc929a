import pytest

from tests.solver.build import case
from tests.solver.checks import METHODS, assert_optimal, verified


@pytest.fixture(params=METHODS)
def clear(request):
    """Build a small case, solve it by each method, and hold the result to the verifier and the oracle."""

    def solve(*args, **parts):
        built = case(*args, **parts)
        result = verified(built, request.param)
        assert_optimal(built, result)
        return result

    return solve
