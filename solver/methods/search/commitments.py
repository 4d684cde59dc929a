"""The master's integer columns: fixing them, freeing them, and diving to a whole commitment."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import inf

import numpy as np

from hourahead.solver.arrays import Floats, Ints
from hourahead.solver.methods.backends.highs import CutOff
from hourahead.solver.methods.backends.linear import Solution
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.tightening import WHOLE
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.parts import Infeasible

Watch = Callable[[Solution], None]
"""Is shown where a dive stands after each step."""

_ROUND_UP = 0.01
_LEVELS = (0.4, 0.15, _ROUND_UP, 0.75)
"""A schedule is on where the relaxation is above a level, as far as its minimum times allow."""
_STEPS, _LEAST_ROOM = 6, 0.5
"""A step is good enough if it uses 1 / _STEPS of the room to the target, which never counts as less
than this part of the first room: care costs the most time where it helps the least."""
_MOST_HEIRS = 2
"""A fraction that is rounded down passes to a twin at no cost. After so many heirs it is rounded up."""
_STIFF = (0.03, 800)
"""The simplex steps of an average fixing in a stiff master: for each row, and at least."""
_CHECKED_GAP = 1e-3
_FEW_STEPS = 500
"""Going back over fewer simplex steps than this is quicker than setting a basis."""


class Commitments:
    """`on` has a row of columns for each generator whose commitment is open."""

    def __init__(self, master: Master) -> None:
        self._master, self.choices, periods = master, master.model.choices, master.model.horizon.periods
        self.on = master.compiled.on.reshape(-1, len(periods))
        self.columns, self.fixings, self._steps = master.compiled.integers, 0, 0
        self.size_mw = np.array([max(max(p.units[c.index].high) for p in periods) + 1 for c in self.choices])

    def fix(self, values: Floats) -> None:
        self._master.program.set_bounds(self.columns, values, values)
        self._master.tightening.loosen(1.0)

    def free(self) -> None:
        lower, upper = self._master.matrices.lower, self._master.matrices.upper
        self._master.program.set_bounds(self.columns, lower[self.columns], upper[self.columns])
        self._master.tightening.loosen(0.0)
        self._master.losses.prepare_search()

    @contextmanager
    def for_a_while(self) -> Iterator[None]:
        """Afterwards the commitment is free again, and the master has the basis that it had."""
        basis = self._master.program.basis
        yield
        self.free()
        self._master.program.basis = basis

    def schedules(self, units: Sequence[int] | Ints, on: Floats, level: float) -> Floats:
        return np.array([best_schedule(self.choices[n].timetable, on[n] - level) for n in units], dtype=float)

    def rounded_up(self, x: Floats) -> Floats:
        """A commitment in which each unit is on wherever x has it partly on."""
        x = x.copy()
        x[self.on] = self.schedules(range(len(self.on)), x[self.on], _ROUND_UP).reshape(self.on.shape)
        return self._master.compiled.commitment(x, by_injection=True)

    def dive(
        self,
        solution: Solution,
        target: float,
        hurry_at: float,
        watch: Watch | None = None,
        draw: np.random.Generator | None = None,
        cutoff: float = inf,
    ) -> Floats:
        """Round the largest fractional units to whole schedules and solve again, until none is left.

        `target` is a cost that would be good. From `hurry_at` on, the rest are rounded at once. A `draw`
        varies the order. Raises Infeasible if no schedule of some unit fits for less than `cutoff`.
        """
        master, batch, is_checked = self._master, 1, False
        least_room = _LEAST_ROOM * max(target - solution.objective, 0.0)
        heirs, passed = np.full(len(self.on), -1), -1
        while True:
            on = solution.x[self.on]
            units, is_late = self._fractional(on, draw), master.clock.now > hurry_at
            if not len(units):
                if is_checked or is_late:
                    return master.compiled.commitment(solution.x, by_injection=True)
                # What happens to be whole is still free, and can answer what this plan breaks.
                *_, point = master.improve(_CHECKED_GAP)
                solution, is_checked = point.solution, True
                continue
            heirs[units[heirs[units] < 0]], is_checked = passed + 1, False
            enough = solution.objective + max(target - solution.objective, least_room) / _STEPS
            chosen = np.arange(len(on)) if is_late else units[:batch]
            passed = int(heirs[chosen].max())
            levels = (WHOLE,) if passed >= _MOST_HEIRS else _LEVELS[1:] if is_late else _LEVELS
            if len(chosen) > 1 and not is_late:
                found = self._fix_best(chosen, on, levels[:2][-1:], enough, min(enough, cutoff))
            else:
                found = self._fix_best(chosen, on, levels, inf if is_late else enough, cutoff)
                others = [level for level in (WHOLE, *_LEVELS) if level not in levels]
                found = found or self._fix_best(chosen, on, others, inf, cutoff)
                if found is None and not is_late:
                    raise Infeasible
                if found is None:
                    hurry_at = inf  # A late plan is better than none.
                    continue
            if watch is not None and found is not None:
                watch(found)
            # Steps that cost next to nothing are taken many at a time.
            is_cheap = (
                found is not None and 4 * (found.objective - solution.objective) < enough - solution.objective
            )
            if found is not None and not is_cheap:
                # New rows cost the solver its pricing weights, so cheap steps leave them to the end.
                master.watch_limits(found.x)
            batch, solution = (2 * batch if is_cheap else max(len(chosen) // 2, 1)), found or solution

    @property
    def is_stiff(self) -> bool:
        """Whether fixing units takes so many simplex steps that only a few solves can be afforded."""
        share, least = _STIFF
        return self._steps > self.fixings * max(share * self._master.program.awake_height, least)

    def _fractional(self, on: Floats, draw: np.random.Generator | None) -> Ints:
        fraction = np.minimum(on, 1 - on)
        weight = self.size_mw * np.where(fraction > WHOLE, fraction, 0.0).sum(axis=1)
        if draw is not None:
            weight *= draw.lognormal(size=len(weight))
        return np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]

    def _solve(self, cutoff: float, enough: float) -> Solution:
        """Asking the units that are asleep takes time, so they are asked only if the others cost too much."""
        program = self._master.program
        with suppress(Infeasible):
            if (solution := program.solve_linear(cutoff, blocks=False)).objective <= enough:
                return solution
        return program.solve_linear(cutoff)

    def _fix_best(
        self, units: Ints, on: Floats, levels: Sequence[float], enough: float, cutoff: float
    ) -> Solution | None:
        """Fix these units at the first level that costs at most `enough`, or else at the best."""
        master, program, columns = self._master, self._master.program, self.on[units].ravel()
        before, best, basis = (program.lower[columns], program.upper[columns]), None, None
        steps_since_best, may_stay_free = 0, not self.is_stiff and len(units) < len(self.on)
        now, wanted = on[units].ravel(), on.copy()
        # An hour that is fixed already outweighs all the others.
        wanted[units] = np.where(before[0] == before[1], on.shape[1] * 2 * (2 * now - 1), now).reshape(
            len(units), -1
        )
        candidates = {
            (values := self.schedules(units, wanted, level).ravel()).tobytes(): values for level in levels
        }
        self.fixings += 1
        for values in candidates.values():
            if best is not None and basis is None:
                basis = program.basis
            # Hours that are whole already stay free, which leaves later steps a way out.
            is_kept = (np.abs(values - now) < WHOLE) & may_stay_free
            bounds = np.where(is_kept, before[0], values), np.where(is_kept, before[1], values)
            program.set_bounds(columns, *bounds)
            steps = program.steps
            with suppress(Infeasible, CutOff), master.clock.phase("dive"):
                solution = self._solve(cutoff, enough)
                if solution.objective < cutoff:
                    best, basis, cutoff, chosen = solution, None, solution.objective, bounds
            self._steps += program.steps - steps
            steps_since_best = 0 if basis is None else steps_since_best + program.steps - steps
            if best is not None and best.objective <= enough:
                break
        if best is None:
            program.set_bounds(columns, *before)
            return None
        program.set_bounds(columns, *chosen)
        if basis is not None and steps_since_best > _FEW_STEPS:
            program.basis = basis
        return best
