"""Commit more where a state cannot hold its voltages or its reactive limits."""

from collections.abc import Iterator

import numpy as np

from hourahead.solver.ac.coordination import Coordination
from hourahead.solver.arrays import Floats
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.ac import mvar_range
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import Choice

_STRAINED = 0.02
"""A reactive price above this part of the value of lost load means that load is shed, or worse."""
_UNLIMITED_MVAR = 1e4
_KEEP, _WANT = 1.0, 1000.0


def commitments_for_voltage(coordination: Coordination) -> Iterator[Floats]:
    """The present commitment with one more unit on where it is needed, the most promising first."""
    master, commitments = coordination.master, Commitments(coordination.master)
    horizon, present = master.model.horizon, master.compiled.commitment(coordination.point.x)
    on, worth = present[: commitments.on.size].reshape(commitments.on.shape), np.zeros(commitments.on.shape)
    for own in coordination.agreements:
        flow, state = own.state.flow, own.state.state
        prices = None if flow is None else flow.prices[len(own.prices) :]
        if (
            prices is not None
            and np.abs(prices).max() < _STRAINED * horizon.case.system.rules.value_of_lost_load
        ):
            continue
        for n, choice in enumerate(commitments.choices):
            unit = horizon.periods[state.period].units[choice.index]
            if not on[n, state.period] and unit.index not in state.lost:
                # A state with no flow has no prices, so any reactive power may help it.
                price = coordination.penalty if prices is None else prices[unit.bus]
                mvar = np.clip(mvar_range(unit), -_UNLIMITED_MVAR, _UNLIMITED_MVAR)
                worth[n, state.period] += own.state.weight * (price * mvar).max()
    for n in np.argsort(-worth.sum(axis=1), kind="stable").tolist():
        choice = commitments.choices[n]
        gain = np.where(worth[n] > 0, _WANT, _KEEP * (2 * on[n] - 1))
        schedule = np.array(best_schedule(choice.timetable, gain), dtype=float)
        if worth[n] @ (schedule - on[n]) > max(
            _fixed_cost(horizon, choice, schedule) - _fixed_cost(horizon, choice, on[n]), 0.0
        ):
            commitment = present.copy()
            commitment[n * len(schedule) : (n + 1) * len(schedule)] = schedule
            yield commitment


def _fixed_cost(horizon: Horizon, choice: Choice, on: Floats) -> float:
    """No-load and start-up: a unit is tried only if its reactive power could be worth more."""
    starts = np.diff(on, prepend=choice.timetable.was_on) > 0
    offers = [(period.chance, period.units[choice.index].offer) for period in horizon.periods]
    no_load, startup = np.array([(chance * own.no_load, chance * own.startup) for chance, own in offers]).T
    return float(horizon.hours * no_load @ on + startup @ starts)
