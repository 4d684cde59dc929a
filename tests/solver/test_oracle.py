"""The oracle is itself held to the reference answers, on the cases that it solves quickly."""

import pytest

from tests.oracle import optimal_cost
from tests.solver.reference import reference

ON_PAPER = ["dc-link", "fractional-min-up", "negative-price", "quarter-hour", "shortage", "start-above-ramp"]


@pytest.mark.parametrize(
    "name", [*ON_PAPER, "three-bus-markov", "mixed-2", "mixed-7", "mixed-11", "mixed-13"]
)
def test_the_oracle_gives_the_reference_cost(name):
    case, expected = reference(name)
    assert optimal_cost(case) == (pytest.approx(expected["expected_cost"], rel=1e-6), False)
