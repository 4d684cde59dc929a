"""POUNCE, for nonlinear programs."""

import io
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import sparse

from hourahead.solver.arrays import Floats, Ints, Sparse
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.model.parts import Block, Expr, Row

_SOLVED = (0, 1)
"""Ipopt's statuses for optimal, and for optimal to its looser tolerance."""
_OPTIONS = {"tol": 1e-8, "max_iter": 400, "mu_strategy": "adaptive", "bound_relax_factor": 0.0}
_CAUTIOUS = {"mu_strategy": "monotone", "max_iter": 1500}


def require_solver() -> Any:
    os.environ.setdefault("RUST_LOG", "error")  # It has no other way to stay quiet.
    try:
        import pounce
    except ImportError:
        cause = "the AC network needs the extra 'ac': install it with pip install 'hourahead[ac]'"
        raise InputError([Problem("", cause)]) from None
    return pounce


@dataclass(frozen=True)
class Instance:
    """One use of a nonlinear program: its bounds, and where the solver starts."""

    program: "Nonlinear"
    lower: Floats
    upper: Floats
    start: Floats


@dataclass(frozen=True)
class LocalOptimum:
    """A multiplier is the saving from raising a row's or a column's bounds."""

    x: Floats
    of_rows: Floats
    of_columns: Floats


class Nonlinear:
    """A Pyomo model, compiled once. Its instances differ in their bounds only."""

    def __init__(self, model: Block) -> None:
        text = io.StringIO()
        written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
        self.problem = require_solver().parse_nl_text(text.getvalue())
        self._column = {id(variable): n for n, variable in enumerate(written.variables)}
        self._row = {id(row): n for n, row in enumerate(written.constraints)}
        self._model = model  # The ids above are only good while its components live.
        self.lower, self.upper = np.array(self.problem.x_l), np.array(self.problem.x_u)
        self._structure = self.problem.jacobian_structure()

    def columns(self, variables: Iterable[Expr]) -> Ints:
        """-1 for a variable that nothing uses."""
        return np.array([self._column.get(id(variable), -1) for variable in variables], dtype=np.intp)

    def rows(self, constraints: Iterable[Row]) -> Ints:
        return np.array([self._row[id(row)] for row in constraints], dtype=np.intp)

    def jacobian(self, x: Floats) -> Sparse:
        return sparse.csr_array((self.problem.jacobian(x), self._structure), shape=(len(self._row), len(x)))

    def activity(self, x: Floats) -> Floats:
        return np.array(self.problem.constraints(x))


def solve_all(instances: Sequence[Instance], clock: Clock) -> list[LocalOptimum | None]:
    """Solve on all cores. None stands for an instance that did not converge, even at a second try."""
    found: list[LocalOptimum | None] = [None] * len(instances)
    for options in (_OPTIONS, _OPTIONS | _CAUTIOUS):
        left = [n for n, optimum in enumerate(found) if optimum is None]
        problems = [
            own.program.problem.variant(x0=own.start.clip(own.lower, own.upper), x_l=own.lower, x_u=own.upper)
            for own in map(instances.__getitem__, left)
        ]
        limit = {"max_wall_time": min(clock.left(), 1e9)}
        for n, (x, info) in zip(
            left, require_solver().solve_nlp_batch(problems, options=options | limit), strict=True
        ):
            if info["status"] in _SOLVED:
                found[n] = LocalOptimum(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
    return found
