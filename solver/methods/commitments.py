"""The master's integer columns: fixing them, freeing them, and diving to a whole commitment."""

from math import inf

import numpy as np

from solver.arrays import Floats
from solver.methods.master import Master
from solver.methods.schedules import best_schedule
from solver.model.parts import Infeasible

WHOLE = 1e-6
_THRESHOLDS = (0.5, 0.2, 0.01)


class Commitments:
    """`on` has a row of columns for each generator whose commitment is open."""

    def __init__(self, master: Master) -> None:
        self._master, model, matrices = master, master.model, master.matrices
        self.choices, periods = model.choices, model.horizon.periods
        self.on = matrices.columns(on for c in self.choices for on in c.on).reshape(-1, len(periods))
        self._modes = matrices.columns(mode for mode, _ in model.modes)
        self._store_mw = matrices.linear(mw for _, mw in model.modes)
        self.columns = np.concatenate([self.on.ravel(), self._modes])
        self.size_mw = np.array([max(max(p.units[c.index].high) for p in periods) + 1 for c in self.choices])

    def fix(self, values: Floats) -> None:
        self._master.program.set_bounds(self.columns, values, values)

    def free(self) -> None:
        matrices = self._master.matrices
        self._master.program.set_bounds(
            self.columns, matrices.lower[self.columns], matrices.upper[self.columns]
        )

    def rounded(self, x: Floats) -> Floats:
        """The integer columns at exact 0 and 1, for an x whose commitment is whole."""
        return np.concatenate([np.round(x[self.on.ravel()]), self._store_mw.at(x) < 0])

    def dive(self, x: Floats) -> Floats:
        """Take the largest fractional unit, keep the best of a few whole schedules, and solve again.

        Raises Infeasible if no schedule of some unit fits.
        """
        while True:
            on = x[self.on]
            fraction = np.minimum(on, 1 - on)
            if fraction.max(initial=0.0) <= WHOLE:
                return self.rounded(x)
            unit = int(np.argmax(self.size_mw * np.where(fraction > WHOLE, fraction, 0.0).sum(axis=1)))
            x = self._fix_unit(unit, on[unit])

    def _fix_unit(self, unit: int, on: Floats) -> Floats:
        master, timetable = self._master, self.choices[unit].timetable
        best, best_cost = None, inf
        for schedule in dict.fromkeys(best_schedule(timetable, on - level) for level in _THRESHOLDS):
            values = np.array(schedule, dtype=float)
            master.program.set_bounds(self.on[unit], values, values)
            try:
                solution = master.solve_within_limits()
            except Infeasible:
                continue
            if solution.objective < best_cost:
                best, best_cost = solution.x, solution.objective
        if best is None:
            raise Infeasible
        master.program.set_bounds(self.on[unit], np.round(best[self.on[unit]]), np.round(best[self.on[unit]]))
        return best
