"""What ramp limits imply just after a start and just before a stop.

These rows cut off no plan. They stop the relaxation from ramping faster by starting or stopping a fraction
of a unit in every period. At a fixed commitment they are loosened, or they would take the ramp rows' duals.
"""

from collections.abc import Iterator
from math import inf

from hourahead.solver.model.parts import Choice, Expr, Model, rows, total
from hourahead.solver.model.ramping import Step, extreme, step_into
from hourahead.solver.model.units import Direction


def tighten_trajectories(model: Model) -> None:
    horizon, implied = model.horizon, rows(model.block, "trajectory")
    if model.ledger.penalty is not None:
        return
    if any(len(horizon.followed_pairs(period)) < period.transition.size for period in horizon.periods):
        return
    for choice in model.choices:
        # A forced stop cancels the minimum time that these rows rest on.
        if False in choice.timetable.forced or any(p.units[choice.index].min_mw < 0 for p in model.periods):
            continue
        for way in Direction:
            steps = [
                step_into(horizon, period, period.units[choice.index], way) for period in horizon.periods
            ]
            # Lost availability can move a unit faster than its limits.
            if any(step and step.forced is not None for step in steps):
                continue
            for t, period in enumerate(model.periods):
                unit = period.units[choice.index]
                most = unit.furthest(Direction.UP)
                if short := [
                    (most - mw) * switch for mw, switch in _reaches(model, choice, steps, t) if mw < most
                ]:
                    highest = extreme(period, unit, Direction.UP)
                    model.tightening.append(implied.add(highest <= most * period.on[unit] - total(short)))


def _reaches(model: Model, choice: Choice, steps: list[Step | None], t: int) -> Iterator[tuple[float, Expr]]:
    """Each start (or stop) whose minimum up time covers t, with the most that the unit can then give at t."""
    last = steps[-1]
    if last is None:
        return
    span, ramped = choice.timetable.min_up, 0.0
    nearest_first = range(t, t - span, -1) if last.way is Direction.UP else range(t + 1, t + 1 + span)
    for s in nearest_first:
        step = steps[s] if 0 <= s < len(steps) else None
        if step is None or ramped == inf:
            return
        yield step.switch_mw + ramped, model.periods[s].switch[step.way][step.unit]
        ramped += step.cap
