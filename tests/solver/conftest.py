import pytest

from hourahead.solver.methods.backends import quadratic
from hourahead.solver.methods.benders import core, master, starting_basis
from hourahead.solver.methods.search import search
from tests.solver.build import case
from tests.solver.checks import METHODS, assert_optimal, verified


@pytest.fixture
def as_if_large(monkeypatch):
    """Lower the size thresholds, so that a small case takes the paths of a large one."""
    monkeypatch.setattr(starting_basis, "_WINDOWED_ROWS", 0)
    monkeypatch.setattr(quadratic, "_PRESOLVED_ROWS", 0)
    for name in ("_SMALL_ROWS", "_MANY_COLUMNS"):
        monkeypatch.setattr(master, name, 0)
    monkeypatch.setattr(search, "_SMALL_ROWS", 0)
    monkeypatch.setattr(search, "_PATIENCE", 2)
    monkeypatch.setattr(core, "_SPARE", 0.5)


@pytest.fixture(params=METHODS)
def clear(request):
    """Build a small case, solve it by each method, and hold the result to the verifier and the oracle."""

    def solve(*args, **parts):
        built = case(*args, **parts)
        result = verified(built, request.param)
        assert_optimal(built, result)
        return result

    return solve
