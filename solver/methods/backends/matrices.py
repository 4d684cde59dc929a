"""A Pyomo block as arrays, so that the methods never restate the model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn
from scipy import sparse

from hourahead.solver.arrays import Flags, Floats, Ints, Sparse
from hourahead.solver.model.parts import Block, CostPart, Expr, Infeasible, Ledger, Row

ROUNDING = 1e-9


@dataclass(frozen=True)
class Linear:
    """Affine functions of the first columns of a program: matrix·x + constant."""

    matrix: Sparse
    constant: Floats

    def at(self, x: Floats) -> Floats:
        values: Floats = self.matrix @ x[: self.matrix.shape[1]] + self.constant
        return values

    def mixed(self, weights: Sparse) -> "Linear":
        """Weighted sums of these functions."""
        return Linear(sparse.csr_array(weights @ self.matrix), weights @ self.constant)

    def pick(self, which: Ints | Flags) -> "Linear":
        return Linear(self.matrix[which], self.constant[which])

    def after(self, inner: "Linear") -> "Linear":
        """These functions of columns that are themselves functions of others."""
        return Linear(self.matrix @ inner.matrix, self.matrix @ inner.constant + self.constant)


@dataclass(frozen=True)
class Rows:
    """lower ≤ matrix·x ≤ upper."""

    matrix: Sparse
    lower: Floats
    upper: Floats

    @classmethod
    def between(cls, lower: Floats | float, body: Linear, upper: Floats | float) -> "Rows":
        return cls(body.matrix, lower - body.constant, upper - body.constant)

    def pick(self, which: Ints | Flags) -> "Rows":
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def after(self, inner: Linear) -> "Rows":
        shift = self.matrix @ inner.constant
        return Rows(self.matrix @ inner.matrix, self.lower - shift, self.upper - shift)


@dataclass(frozen=True)
class Squares:
    """The cost Σ price·quantity². `group` numbers the sums that were charged together, from 0."""

    price: Floats
    quantity: Linear
    group: Ints

    def __len__(self) -> int:
        return len(self.price)

    def at(self, x: Floats) -> Floats:
        return self.price * self.quantity.at(x) ** 2

    def slope(self, x: Floats) -> Floats:
        """Of their sum, by column."""
        slope: Floats = widened(self.quantity.matrix, len(x)).T @ (2 * self.price * self.quantity.at(x))
        return slope


def widened(matrix: Sparse, width: int) -> Sparse:
    """The same rows with more columns."""
    matrix = matrix.tocsr()
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def stacked(parts: Sequence[Rows]) -> Rows:
    width = max(part.matrix.shape[1] for part in parts)
    matrix = sparse.vstack([widened(part.matrix, width) for part in parts], "csr")
    return Rows(matrix, np.concatenate([p.lower for p in parts]), np.concatenate([p.upper for p in parts]))


def summing(group: Ints, count: int) -> Sparse:
    """The matrix that sums entries by their group."""
    entries = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, entries)), shape=(count, len(group)))


class Matrices:
    """Columns are the block's variables, with the `parameters` last.

    A row of one variable becomes its bound, unless it is `priced`: those keep their duals.
    """

    def __init__(
        self, block: Block, ledger: Ledger, priced: Iterable[Row], parameters: Sequence[Expr] = ()
    ) -> None:
        last = set(map(id, parameters))
        variables = [v for v in block.component_data_objects(pyo.Var) if id(v) not in last]
        self.free_count = len(variables)
        variables += parameters
        self.width = len(variables)
        self._column = {id(variable): n for n, variable in enumerate(variables)}
        self.lower, self.upper = _bounds([variable.bounds for variable in variables])
        self._compile_rows(block, set(map(id, priced)))
        self._compile_costs(ledger)

    def columns(self, variables: Iterable[Expr]) -> Ints:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.intp)

    def columns_in(self, block: Block) -> Ints:
        return self.columns(block.component_data_objects(pyo.Var))

    def row(self, constraint: Row) -> int | None:
        """None if it became a bound."""
        return self._row.get(id(constraint))

    def linear(self, expressions: Iterable[Expr]) -> Linear:
        constants, starts = [], [0]
        indices: list[int] = []
        values: list[float] = []
        for expression in expressions:
            constants.append(self._collect(expression, 1.0, indices, values))
            starts.append(len(indices))
        data = (np.array(values, dtype=float), np.array(indices, dtype=np.int32), np.array(starts, np.int32))
        matrix = sparse.csr_array(data, shape=(len(constants), self.width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Linear(matrix, np.array(constants, dtype=float))

    def _collect(self, expression: Expr, factor: float, indices: list[int], values: list[float]) -> float:
        """Append the terms of factor × expression, and return its constant.

        Plain sums and multiples are read directly, in a third of the time that Pyomo's own walk takes.
        """
        column, constant, kind = self._column, 0.0, type(expression)
        for term in expression.args if kind is LinearExpression or kind is SumExpression else (expression,):
            own, kind = factor, type(term)
            if (kind is MonomialTermExpression or kind is ProductExpression) and type(
                (args := term.args)[0]
            ) in (float, int):
                own, term = factor * args[0], args[1]
                kind = type(term)
            if (place := column.get(id(term))) is not None:
                indices.append(place)
                values.append(own)
            elif kind is LinearExpression or kind is SumExpression:
                constant += self._collect(term, own, indices, values)
            elif kind is NegationExpression:
                constant += self._collect(term.args[0], -own, indices, values)
            elif isinstance(term, (float, int)):
                constant += own * term
            else:
                terms = generate_standard_repn(term, quadratic=False)
                indices += [column[id(variable)] for variable in terms.linear_vars]
                values += [own * value for value in terms.linear_coefs]
                constant += own * float(terms.constant)
        return constant

    def costs_at(self, x: Floats) -> dict[CostPart, float]:
        costs = dict(zip(self.parts, self.part_costs.at(x).tolist(), strict=True))
        for part, cost in zip(self._square_parts, self.squares.at(x).tolist(), strict=True):
            costs[part] = costs.get(part, 0.0) + cost
        return costs

    def _compile_rows(self, block: Block, priced: set[int]) -> None:
        constraints = list(block.component_data_objects(pyo.Constraint))
        stated = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
        lower, upper = _bounds([(low, high) for low, _, high in stated])
        rows = Rows.between(lower, self.linear(body for _, body, _ in stated), upper)
        size = np.diff(rows.matrix.indptr)
        is_priced = np.array([id(constraint) in priced for constraint in constraints], dtype=bool)
        if np.any((size == 0) & ((rows.lower > ROUNDING) | (rows.upper < -ROUNDING))):
            raise Infeasible
        single = np.flatnonzero((size == 1) & ~is_priced)
        column, low, high = as_bounds(rows.pick(single))
        np.maximum.at(self.lower, column, low)
        np.minimum.at(self.upper, column, high)
        if np.any(self.lower > self.upper + ROUNDING):
            raise Infeasible
        self.upper = np.maximum(self.lower, self.upper)
        kept = np.flatnonzero((size > 1) | is_priced)
        self.rows = rows.pick(kept)
        self._row = {id(constraints[n]): row for row, n in enumerate(kept.tolist())}

    def _compile_costs(self, ledger: Ledger) -> None:
        self.parts = list(ledger.costs)
        terms = [(n, *term) for n, part in enumerate(self.parts) for term in ledger.costs[part]]
        part = np.array([n for n, _, _ in terms], dtype=np.intp)
        weights = summing(part, len(self.parts)).multiply(np.array([price for _, price, _ in terms]))
        self.part_costs = self.linear(quantity for _, _, quantity in terms).mixed(weights.tocsr())
        self.cost: Floats = self.part_costs.matrix.sum(axis=0)
        self.offset = float(self.part_costs.constant.sum())
        squares = [(n, name, *term) for n, (name, group) in enumerate(ledger.squares) for term in group]
        self._square_parts = [name for _, name, _, _ in squares]
        self.squares = Squares(
            np.array([price for _, _, price, _ in squares]),
            self.linear(quantity for _, _, _, quantity in squares),
            np.array([n for n, _, _, _ in squares], dtype=np.intp),
        )


def as_bounds(rows: Rows) -> tuple[Ints, Floats, Floats]:
    """Rows of one entry each, as their columns and the bounds that they put on them."""
    ends = rows.lower / rows.matrix.data, rows.upper / rows.matrix.data
    return rows.matrix.indices, np.minimum(*ends), np.maximum(*ends)


def _bounds(pairs: Sequence[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = np.array([-inf if low is None else low for low, _ in pairs], dtype=float)
    return lower, np.array([inf if high is None else high for _, high in pairs], dtype=float)
