"""The rows that tie an island's losses to its flows.

While energy has a positive price, losses sink onto the tangents of Σ r·flow², and the problem is convex. At a
negative price they would rise above them, to burn power that no line takes. They are then *pinned*: held on
the tangent at the last solution, which moves until it is true.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.matrices import Linear, Rows, stacked
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.benders.master_states import PresentState, PriceRow

_TIE_BREAK = 1e-4
"""In $/MWh. At a price of 0, it makes spilling energy cheaper than burning it."""
_CLEAR_PRICE = 1e-2
"""In $/MWh. A pin whose dual is smaller tells nothing about the price's sign."""
_MOST_MOVES = 60
"""Of one pin in a row. It settles in a few, unless the price swings about 0."""


@dataclass(frozen=True)
class Accuracy:
    """By how much an island's losses may miss the true ones: a share of those, and some MW."""

    share: float
    mw: float

    def allows(self, miss: float, losses: float) -> bool:
        return miss <= self.share * losses + self.mw


BEFORE_AC = Accuracy(0.03, 0.05)
"""The AC rounds only start from these."""
ORDINARY = Accuracy(1e-3, 1e-3)
FINE = Accuracy(1e-8, 1e-7)
"""A marginal loss is as exact as the square root of this, so a small case's prices take it."""


class IslandLosses:
    """Of one island in one base state."""

    def __init__(self, base: PresentState, island: int, column: int) -> None:
        self.base, self.island, self.column = base, island, column
        self.weight = base.view.model.hours * base.state.penalty_weight
        self.tangents: dict[int, float] = {}
        """By row: its lower end."""
        self.pin: int | None = None
        self.pin_price, self.moves, self.would_burn = -inf, 0, False

    def tangent(self, injection: Floats, losses: float, slope: Floats) -> tuple[Rows, Floats]:
        slope = slope * (self.base.state.topology.island == self.island)
        plane = self.base.buses.mixed(sparse.csr_array(slope[None, :]))
        drawn = sparse.csr_array(([1.0], ([0], [self.column])), shape=plane.matrix.shape)
        return Rows.between(
            losses - slope @ injection, Linear(drawn - plane.matrix, -plane.constant), inf
        ), -slope

    def hold(self, program: Program) -> None:
        """On the last tangent. Far from where it touches it is below 0, and so the losses may be for now."""
        row = max(self.tangents)
        program.set_row_bounds(np.array(list(self.tangents)), -inf, inf)
        program.set_row_bounds(np.array([row]), self.tangents[row], self.tangents[row])
        program.set_bounds(np.array([self.column]), -inf, inf)
        self.pin, self.moves = row, self.moves + 1

    def release(self, program: Program) -> None:
        program.set_row_bounds(np.array(list(self.tangents)), np.array(list(self.tangents.values())), inf)
        program.set_bounds(np.array([self.column]), 0.0, inf)
        self.pin, self.pin_price = None, -inf

    def reconsider(self, program: Program, duals: Floats) -> bool:
        """Release the pin if losses have come to cost money."""
        if self.pin is None or self.pin >= len(duals):
            return False
        self.pin_price = float(duals[self.pin]) / self.weight
        self.would_burn |= self.pin_price < -_CLEAR_PRICE
        if self.pin_price < _CLEAR_PRICE or self.moves >= _MOST_MOVES / 2:
            return False
        self.release(program)
        return True


class LossRows:
    def __init__(self, program: Program, bases: list[PresentState], before_ac: bool) -> None:
        self._program, self._before_ac = program, before_ac
        self._islands = {
            base: [
                IslandLosses(base, island, int(base.view.matrices.columns([losses])[0]))
                for island, losses in base.view.model.given.losses.items()
            ]
            for base in bases
        }
        self._every = every = [own for islands in self._islands.values() for own in islands]
        if every and not before_ac:
            columns = np.array([own.column for own in every])
            program.set_costs(columns, _TIE_BREAK * np.array([own.weight for own in every]))

    def watch(self, states: list[PresentState], x: Floats, accuracy: Accuracy, duals: Floats | None) -> bool:
        """Add a tangent where x has the losses wrong. Only an optimum of the master, with `duals`, pins."""
        accuracy, may_pin = (BEFORE_AC, False) if self._before_ac else (accuracy, duals is not None)
        found, changed = [], False
        for base in (state for state in states if state.is_dc and self._islands.get(state)):
            injection = base.buses.at(x)
            by_island, slope = base.state.topology.losses(injection)
            for own in self._islands[base]:
                changed |= duals is not None and own.reconsider(self._program, duals)
                losses = float(by_island[own.island])
                burns = may_pin and not ORDINARY.allows(x[own.column] - losses, losses)
                if (burns or not accuracy.allows(losses - x[own.column], losses)) and own.moves < _MOST_MOVES:
                    found.append((own, burns, *own.tangent(injection, losses, slope)))
        if found:
            added = self._program.add_rows(stacked([rows for _, _, rows, _ in found]))
            for row, (own, burns, rows, slope) in zip(added.tolist(), found, strict=True):
                own.tangents[row] = float(rows.lower[0])
                own.base.price_rows.append(PriceRow(row, slope, is_balance=True))
                if burns or own.pin is not None:
                    own.hold(self._program)
        elif not changed:
            for own in self._every:
                own.moves = 0
        return changed or bool(found)

    def tie_break(self, x: Floats) -> float:
        """The part of the objective that is no cost, and so no part of a bound."""
        return float(sum(self._program.cost[own.column] * x[own.column] for own in self._every))

    @property
    def is_convex(self) -> bool:
        """Once a pin has mattered, no objective is a bound."""
        return not any(own.would_burn for own in self._every)

    def prepare_search(self) -> None:
        """A search over commitments must not count on burning, and keeps its bound where none would."""
        for own in self._every:
            own.would_burn |= own.pin is not None and own.pin_price < -_CLEAR_PRICE
            if own.would_burn:
                own.hold(self._program)
            elif own.pin is not None:
                own.release(self._program)
