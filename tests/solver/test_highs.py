"""What HiGHS answers is heard, and a program's own use of highspy does not get in the way."""

import subprocess
import sys
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hourahead import SolveError
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.dense import DenseProgram
from hourahead.solver.methods.backends.highs import Basis, Highs
from hourahead.solver.methods.backends.matrices import Linear, Rows, Squares
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.model.parts import Infeasible
from tests.support import REFERENCE

NONE, TWICE, ONES = np.zeros(0, dtype=np.intp), np.array([0, 0]), np.ones(2)


def row(*entries, lower=-inf):
    return Rows(sparse.csr_array([entries]), np.array([lower]), np.array([3.0]))


@pytest.fixture
def highs():
    return Highs.of(np.array([-2.0, -1.0]), np.zeros(2), 2 * ONES, row(2.0, 2.0))


@pytest.mark.parametrize(
    "call",
    [
        lambda highs: highs.add_rows(row(1e16, 1.0)),
        lambda highs: highs.add_rows(row(1.0, 1.0, lower=1e21)),
        lambda highs: highs.add_columns(ONES, inf * ONES, inf * ONES),
        lambda highs: highs.add_columns(ONES, ONES, ONES, sparse.csr_array([[1e16, 1.0]])),
        lambda highs: highs.set_bounds(TWICE, ONES, ONES),
        lambda highs: highs.set_costs(TWICE, ONES),
        lambda highs: highs.set_row_bounds(np.array([0, 7]), ONES, ONES),
        lambda highs: setattr(highs, "basis", Basis(NONE, NONE)),
        lambda highs: highs.solve_integer(Clock(), np.array([7]), None, 0.0),
        lambda highs: highs.solve_integer(Clock(), np.array([0]), None, -1.0),
    ],
)
def test_a_refused_call_raises_and_so_does_every_later_solve(highs, call):
    with pytest.raises(SolveError, match="HiGHS refused"):
        call(highs)
    with pytest.raises(SolveError, match="HiGHS refused"):
        highs.solve(Clock())


def test_an_entry_too_small_to_matter_is_no_error(highs):
    highs.add_rows(row(1e-12, 1.0))
    assert highs.solve(Clock())[0] == pytest.approx([1.5, 0])


@pytest.mark.parametrize(("integers", "bound"), [([], -3), ([0], -2.5), ([0, 1], -2)])
def test_the_bound_is_the_optimum_with_any_number_of_integer_columns(highs, integers, bound):
    outcome = highs.solve_integer(Clock(), np.array(integers, dtype=np.intp), np.zeros(len(integers)), 0.0)
    assert outcome.bound == pytest.approx(bound)


TURNS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import highspy
from hourahead import Case, Options, solve

def theirs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addIntegral(0, 2.5, obj=-1)
    assert (highs.run(), highs.getObjectiveValue()) == (highspy.HighsStatus.kOk, -2)

def ours():
    case = Case.model_validate_json(Path(sys.argv[1]).read_text())
    assert solve(case, Options(gap=1e-6)).status == "optimal"

def turns(order):
    for turn in order:
        ours() if turn == "ours" else theirs(int(turn))

turns(sys.argv[2:])
ThreadPoolExecutor(1).submit(turns, sys.argv[2:]).result()
"""


@pytest.mark.parametrize("order", ["3 ours 3", "ours 3 ours"])
def test_a_program_may_use_highspy_with_its_own_thread_count(order):
    command = [sys.executable, "-c", TURNS, REFERENCE / "start-above-ramp.case.json", *order.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr


@given(st.integers(0, 10_000))
def test_the_dense_solver_agrees_with_clarabel(seed):
    draw, found = np.random.default_rng(seed), []
    cost, most = draw.uniform(-5, 40, 6), draw.choice([0.0, 50.0, 100.0], 6)
    matrix = sparse.csr_array(np.vstack([np.ones(6), draw.normal(size=(2, 6))]))
    rows = Rows(matrix, np.array([120.0, -60, -inf]), np.array([120.0, 60, 40]))
    squares = Squares(
        draw.uniform(0.001, 0.1, 4), Linear(sparse.eye_array(4, 6, format="csr"), np.zeros(4)), np.arange(4)
    )
    for program in (DenseProgram(Clock()), Program(Clock())):
        program.add_columns(cost, 0.0, most)
        program.add_squares(squares)
        program.add_rows(rows)
        try:
            found.append(program.solve(exact=True).objective)
        except Infeasible:
            found.append(None)
    assert found[0] == pytest.approx(found[1], abs=1e-4)
