"""The paper's coordination (eq. 34 to 37): an augmented Lagrangian, with no network in the centre.

The sign of the c term in (35) is corrected, step 6 returns to step 2, and b, c and β scale with the
state's weight. They are b = 2c and β = c, and c doubles in a state whose plan rests while it is off.
"""

from math import inf

import numpy as np

from hourahead.solver.ac.coordination import MISMATCH_MW, Agreement, Coordination
from hourahead.solver.methods.backends.matrices import Linear, Rows, Squares, summing, widened
from hourahead.solver.methods.backends.program import Program
from hourahead.solver.methods.power_flow import Request

MOST_ROUNDS = 2000
_PROXY_BALANCE = 0.1
_STIFFNESS = 0.0005
"""The first c, as a part of the mean price for each 1 / 5,000 of the demand."""
_RESTING, _PATIENCE, _STIFFEST = 0.1, 5, 1e4


class _Terms:
    """One state's coordination terms, in the central problem and in its power flow."""

    def __init__(self, program: Program, own: Agreement) -> None:
        self._program, self._own, count = program, own, len(own.mw)
        # The network's own draw, by losses and shunts, can be large beside the net demand.
        demand, draw = float(np.maximum(-own.mw, 0.0).sum()), abs(float(own.mw.sum()))
        own.state.balance_within(max(_PROXY_BALANCE * demand, 2 * draw))
        columns, free = (
            program.add_columns(np.zeros(count), -inf, inf, own.state.state.period),
            np.full(count, inf),
        )
        self._step = Linear(summing(columns, program.width).T.tocsr(), np.zeros(count))
        self._rows = program.add_rows(
            Rows(widened(own.state.mw.matrix, program.width) - self._step.matrix, -free, free)
        )
        self._first_c, self._c = _STIFFNESS * own.level / own.scale_mw, 0.0
        self._stiffen(self._first_c)
        self._old, self._rested = own.mw, 0

    def _stiffen(self, more: float) -> None:
        count, self._c = len(self._rows), self._c + more
        self._program.add_squares(
            Squares(np.full(count, self._own.state.weight * more), self._step, np.zeros(count, np.intp))
        )

    @property
    def moved(self) -> float:
        return float(np.abs(self._own.mw - self._old).sum())

    def next_round(self) -> Request:
        """Update the multipliers (36) and the central problem's terms (35), and ask for the flow (34)."""
        own, state = self._own, self._own.state
        self._rested = self._rested + 1 if own.mismatch > max(MISMATCH_MW, self.moved / _RESTING) else 0
        if self._rested >= _PATIENCE and self._c < _STIFFEST * self._first_c:
            self._stiffen(self._c)
            self._rested = 0
        network_mw = own.mw if state.flow is None else state.flow.injection[: len(own.mw)]
        own.prices = own.prices + self._c * (network_mw - own.mw)
        price, self._old = own.prices + self._c * (network_mw - own.mw), own.mw
        state.set_value(np.r_[price, np.zeros(len(price))])
        self._program.set_row_bounds(self._rows, own.mw - state.mw.constant, own.mw - state.mw.constant)
        return Request(state.site, price, network_mw, 2 * self._c, own.mvar, state.flow)

    def lift(self) -> None:
        self._program.set_row_bounds(self._rows, -inf, inf)


def coordinate_as_in_paper(coordination: Coordination) -> None:
    """Leaves the central problem free of the terms that it added."""
    terms = [_Terms(coordination.master.program, own) for own in coordination.agreements]
    coordination.solve_flows()
    for _ in range(MOST_ROUNDS):
        coordination.take_flows(coordination.agreements, [own.next_round() for own in terms])
        coordination.solve_central()
        coordination.record("paper")
        if max(coordination.mismatch, *(own.moved for own in terms)) < MISMATCH_MW:
            break
    for own in terms:
        own.lift()
