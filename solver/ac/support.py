"""Change the commitment where a state cannot hold its voltages, or breaks a limit."""

from collections.abc import Iterator, Sequence

import numpy as np

from hourahead.solver.ac.coordination import Coordination
from hourahead.solver.arrays import Floats
from hourahead.solver.methods.search.commitments import Commitments
from hourahead.solver.methods.search.schedules import best_schedule
from hourahead.solver.model.ac import mvar_range
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import Choice
from hourahead.solver.model.starts import longest_off_h

_STRAINED = 0.02
"""A price above this part of the value of lost load means that load is shed, or worse."""
_UNLIMITED_MVAR = 1e4
_KEEP, _WANT = 1.0, 1000.0


def commitments_to_try(coordination: Coordination) -> Iterator[Floats]:
    """The present commitment with one unit's schedule changed, the most promising first.

    A change must be worth its fixed costs, unless the plan is relaxed: limits come before cost.
    """
    master, commitments = coordination.master, Commitments(coordination.master)
    horizon, present = master.model.horizon, master.compiled.commitment(coordination.point.x)
    on = present[: commitments.on.size].reshape(commitments.on.shape)
    worth = _worth(coordination, commitments.choices)
    worth = np.where(on, np.minimum(worth, 0.0) * (coordination.violation_cost > 0), np.maximum(worth, 0.0))
    for n in np.argsort(-np.abs(worth).sum(axis=1), kind="stable").tolist():
        choice = commitments.choices[n]
        gain = np.where(worth[n], _WANT * np.sign(worth[n]), _KEEP * (2 * on[n] - 1))
        schedule = np.array(best_schedule(choice.timetable, gain), dtype=float)
        fixed = _fixed_cost(horizon, choice, schedule) - _fixed_cost(horizon, choice, on[n])
        if worth[n] @ (schedule - on[n]) > (0.0 if coordination.violation_cost else max(fixed, 0.0)):
            commitment = present.copy()
            commitment[n * len(schedule) : (n + 1) * len(schedule)] = schedule
            yield commitment


def _worth(coordination: Coordination, choices: Sequence[Choice]) -> Floats:
    """By choice and period, the most that the unit earns at strained prices while it is on.

    Its active power counts only in a relaxed plan. Otherwise the DC plan has weighed that already.
    """
    horizon = coordination.master.model.horizon
    strained = _STRAINED * horizon.case.system.rules.value_of_lost_load
    worth = np.zeros((len(choices), len(horizon.periods)))
    for own in coordination.agreements:
        flow, state, count = own.state.flow, own.state.state, len(own.prices)
        # A state with no flow has no prices, so any reactive power may help it.
        reactive = np.full(count, coordination.penalty) if flow is None else flow.prices[count:]
        reactive = reactive * (np.abs(reactive).max() >= strained)
        active = (own.prices - own.prices.clip(-strained, strained)) * (coordination.violation_cost > 0)
        for n, choice in enumerate(choices):
            unit = horizon.periods[state.period].units[choice.index]
            if unit.index not in state.lost:
                mvar = np.clip(mvar_range(unit), -_UNLIMITED_MVAR, _UNLIMITED_MVAR)
                mw = np.array([unit.low[state.scenario], unit.high[state.scenario]])
                earned = (reactive[unit.bus] * mvar).max() + (active[unit.bus] * mw).max()
                worth[n, state.period] += own.state.weight * earned
    return worth


def _fixed_cost(horizon: Horizon, choice: Choice, on: Floats) -> float:
    """No-load and start-up: a unit is tried only if its reactive power could be worth more."""
    cost, was_on, periods = 0.0, choice.timetable.was_on, horizon.periods
    off_h = longest_off_h(horizon, horizon.resources[choice.index], periods[0].start)
    for period, is_on in zip(periods, (on > 0.5).tolist(), strict=True):
        offer = period.units[choice.index].offer
        if is_on:
            start = 0.0 if was_on else offer.startup_cost(off_h)
            cost += period.chance * (horizon.hours * offer.no_load + start)
        was_on, off_h = is_on, 0.0 if is_on else off_h + period.hours
    return cost
