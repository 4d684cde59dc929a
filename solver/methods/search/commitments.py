"""The master's integer columns: fixing them, freeing them, and diving to a whole commitment."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.highs import CutOff
from hourahead.solver.methods.backends.program import Solution
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.parts import Infeasible

Watch = Callable[[Solution], None]
"""Is shown where a dive stands before each step."""

WHOLE = 1e-6
_ROUND_UP = 0.01
_LEVELS = (0.4, 0.15, _ROUND_UP, 0.75)
"""A schedule is on where the relaxation is above a level, as far as its minimum times allow."""
_STEPS = 6
"""A step of the dive is good enough if it uses at most 1 / _STEPS of what the gap still allows."""
_FEW_STEPS = 500
"""Going back over fewer simplex steps than this is quicker than setting a basis."""


class Commitments:
    """`on` has a row of columns for each generator whose commitment is open."""

    def __init__(self, master: Master) -> None:
        self._master, self.choices, periods = master, master.model.choices, master.model.horizon.periods
        self.on = master.compiled.on.reshape(-1, len(periods))
        self.columns = master.compiled.integers
        self.size_mw = np.array([max(max(p.units[c.index].high) for p in periods) + 1 for c in self.choices])

    def fix(self, values: Floats) -> None:
        self._master.program.set_bounds(self.columns, values, values)
        self._loosen(1.0)

    def free(self) -> None:
        lower, upper = self._master.matrices.lower, self._master.matrices.upper
        self._master.program.set_bounds(self.columns, lower[self.columns], upper[self.columns])
        self._loosen(0.0)
        self._master.losses.prepare_search()

    def _loosen(self, mw: float) -> None:
        rows, stated = self._master.compiled.tightening, self._master.matrices.rows
        self._master.program.set_row_bounds(rows, stated.lower[rows] - mw, stated.upper[rows] + mw)

    def schedules(self, units: Sequence[int] | Ints, on: Floats, level: float) -> Floats:
        return np.array([best_schedule(self.choices[n].timetable, on[n] - level) for n in units], dtype=float)

    def rounded_up(self, x: Floats) -> Floats:
        """A commitment in which each unit is on wherever x has it partly on."""
        x = x.copy()
        x[self.on] = self.schedules(range(len(self.on)), x[self.on], _ROUND_UP).reshape(self.on.shape)
        return self._master.compiled.commitment(x, by_injection=True)

    def dive(self, solution: Solution, target: float, hurry_at: float, watch: Watch | None = None) -> Floats:
        """Fix the largest fractional units to whole schedules and solve again, until none is left.

        `target` is a cost that would close the gap. From `hurry_at` on, the rest are rounded at once.
        Raises Infeasible if no schedule of some unit fits.
        """
        batch = 1
        while True:
            on = solution.x[self.on]
            fraction = np.minimum(on, 1 - on)
            weight = self.size_mw * np.where(fraction > WHOLE, fraction, 0.0).sum(axis=1)
            units = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
            if not len(units):
                return self._master.compiled.commitment(solution.x, by_injection=True)
            if watch is not None:
                watch(solution)
            enough = solution.objective + max(target - solution.objective, 0.0) / _STEPS
            if self._master.clock.now > hurry_at:
                found = self._fix_best(np.arange(len(on)), on, _LEVELS[1:], inf, inf)
            elif batch == 1:
                found = self._fix_best(units[:1], on, _LEVELS, enough, inf)
            else:
                found = self._fix_best(units[:batch], on, _LEVELS[1:2], enough, enough)
            if found is None and (batch == 1 or self._master.clock.now > hurry_at):
                raise Infeasible
            # Steps that cost next to nothing are taken many at a time.
            is_cheap = (
                found is not None and found.objective - solution.objective < (enough - solution.objective) / 4
            )
            if found is not None and not is_cheap:
                # New rows cost the solver its pricing weights, so cheap steps leave them to the end.
                self._master.watch_limits(found.x)
            batch, solution = (2 * batch if is_cheap else max(batch // 2, 1)), found or solution

    def _fix_best(
        self, units: Ints, on: Floats, levels: Sequence[float], enough: float, cutoff: float
    ) -> Solution | None:
        """Fix these units at the first level that costs at most `enough`, or else at the best."""
        master, program, columns = self._master, self._master.program, self.on[units].ravel()
        before, best, basis = (program.lower[columns], program.upper[columns]), None, None
        steps_since_best = 0
        candidates = {
            (values := self.schedules(units, on, level).ravel()).tobytes(): values for level in levels
        }
        for values in candidates.values():
            if best is not None and basis is None:
                basis = program.basis
            program.set_bounds(columns, values, values)
            with suppress(Infeasible, CutOff), master.clock.phase("dive"):
                solution = program.solve(cutoff=cutoff)
                if solution.objective < cutoff:
                    best, basis, cutoff = solution, None, solution.objective
            steps_since_best = 0 if basis is None else steps_since_best + program.steps
            if best is not None and best.objective <= enough:
                break
        if best is None:
            program.set_bounds(columns, *before)
            return None
        program.set_bounds(columns, best.x[columns].round(), best.x[columns].round())
        if basis is not None and steps_since_best > _FEW_STEPS:
            program.basis = basis
        return best
