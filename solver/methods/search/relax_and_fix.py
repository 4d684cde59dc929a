"""A quick first plan: go through the periods in order, and settle each with a short look ahead."""

from collections.abc import Callable
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.backends.highs import NO_BASIS
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.tightening import WHOLE
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.model.parts import Infeasible

_LOOK_AHEAD = 2
_MISSED, _CHECKS = 0.05, 1
"""A period whose contingencies add more than this part of its cost is solved again, so many times."""


class RelaxAndFix:
    """Stores take part for the whole horizon, so that their targets stay within reach."""

    def __init__(self, master: Master) -> None:
        self._master, self._program = master, master.program
        self._commitments = Commitments(master)
        self._x, self._basis = np.zeros(0), NO_BASIS

    def run(self, between: Callable[[], None]) -> tuple[Floats, float]:
        """A plan that holds in every state, and its cost. Raises Infeasible if it runs into a dead end."""
        missed = 0.0
        for period in range(len(self._master.model.periods)):
            between()
            missed += self._settle(period)
        x = self._master.with_all_room(self._x)
        return x, self._program.value(self._program.with_true_squares(x)) + missed

    def _settle(self, period: int) -> float:
        self._solve(period)
        on = self._x[self._commitments.on[:, period]]
        try:
            self._fix(period, np.ceil(on - WHOLE))
        except Infeasible:
            self._fix(period, np.round(on))
        own = self._program.period[: len(self._x)] == period
        allowed = _MISSED * abs(float(self._program.cost[: len(own)][own] @ self._x[own]))
        for _ in range(_CHECKS):
            if (missed := self._master.check_period(self._x, period)) <= allowed:
                return missed
            self._solve(period)
        while (missed := self._master.check_period(self._x, period)) == inf:
            self._solve(period)
        return missed

    def _fix(self, period: int, on: Floats) -> None:
        compiled = self._master.compiled
        self._program.set_bounds(self._commitments.on[:, period], on, on)
        if not period:
            charging = compiled.charging(self._x)
            self._program.set_bounds(compiled.modes, charging, charging)
        self._solve(period)

    def _solve(self, period: int) -> None:
        while True:
            try:
                self._solve_window(period, with_sleepers=False)
            except Infeasible:
                self._solve_window(period, with_sleepers=True)
            if not self._master.watch_limits(self._x, period):
                return

    def _solve_window(self, period: int, with_sleepers: bool) -> None:
        program = self._program
        x = np.pad(self._x, (0, program.width - len(self._x)))
        past, later = program.period < period, program.period >= period + _LOOK_AHEAD
        later[self._master.compiled.store_columns] = False
        x[~past] = 0.0
        # A row whose columns are all asleep must hold too, such as the balance of an island of loads.
        window = program.arrays.subprogram(~past & ~later, program.is_awake | with_sleepers, held=past)
        self._basis = self._basis.grown(program.width, program.height)
        x[window.columns], *_ = window.solve(self._basis, program.clock, x)
        self._x = x
