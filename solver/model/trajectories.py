"""What ramp limits imply just after a start and just before a stop.

These rows cut off no plan. They stop the relaxation from ramping faster, or staying in a cheaper block, by
starting or stopping a fraction of a unit in every period. A method asks for them only for a unit that is
partly on. They follow Pan and Guan (2016), and Knueven, Ostrowski and Watson (2020).
"""

from collections.abc import Iterator
from math import inf

from hourahead.solver.model.parts import Choice, Expr, Model, total
from hourahead.solver.model.ramping import Step, step_into
from hourahead.solver.model.units import Direction

Reaches = list[tuple[float, Expr]]
"""Starts (or stops), nearest first, each with the most that the unit can then give."""


def trajectory_rows(model: Model, choice: Choice) -> Iterator[Expr]:
    """Expressions that are at most 0 in every plan."""
    steps = _steps(model, choice)
    for t, period in enumerate(model.periods if steps else ()):
        unit, span = period.units[choice.index], choice.timetable.min_up
        starts, stops = (list(_reaches(model, span, steps[way], t)) for way in Direction)
        for base in period.bases:
            mw, most, on = base.injection[unit], unit.high[base.state.scenario], period.on[unit]
            for short in _shortfalls(most, starts, stops, span):
                yield mw - most * on + short
            if (room := base.shared_room.get(unit)) is not None:
                # A stop limits this room in the period before it, and no sooner.
                for short in _shortfalls(most, starts, stops[:1], span):
                    yield mw + room - most * on + short
            for edge, excess in base.excess.get(unit, ()):
                for short in _shortfalls(edge, starts, stops, span):
                    yield mw - edge * on + short - excess


def _steps(model: Model, choice: Choice) -> dict[Direction, list[Step | None]]:
    """Empty where ramp limits or minimum times may not hold, since the rows rest on both."""
    horizon = model.horizon
    units = [period.units[choice.index] for period in horizon.periods]
    if model.ledger.penalty is not None or horizon.case.contracts is not None:
        return {}
    if any(len(horizon.followed_pairs(period)) < period.transition.size for period in horizon.periods):
        return {}
    if False in choice.timetable.forced or any(unit.min_mw < 0 for unit in units):
        return {}
    steps = {
        way: [step_into(horizon, period, period.units[choice.index], way) for period in horizon.periods]
        for way in Direction
    }
    # Lost availability can move a unit faster than its limits.
    return {} if any(step and step.forced is not None for own in steps.values() for step in own) else steps


def _reaches(model: Model, span: int, steps: list[Step | None], t: int) -> Iterator[tuple[float, Expr]]:
    """Each start (or stop) whose minimum up time covers t."""
    last, ramped = steps[-1], 0.0
    if last is None:
        return
    nearest_first = range(t, t - span, -1) if last.way is Direction.UP else range(t + 1, t + 1 + span)
    for s in nearest_first:
        step = steps[s] if 0 <= s < len(steps) else None
        if step is None or ramped == inf:
            return
        yield step.switch_mw + ramped, model.periods[s].switch[step.way][step.unit]
        ramped += step.cap


def _shortfalls(level: float, starts: Reaches, stops: Reaches, span: int) -> list[Expr]:
    """How far below `level` a start or a stop keeps the unit.

    A start and a stop count together only if the run between them would be shorter than the minimum.
    """
    starts, stops = (own[: _last_below(level, own)] for own in (starts, stops))
    choices = [(starts, stops[: span - len(starts)])]
    if len(starts) + len(stops) > span:
        choices.append((starts[: span - len(stops)], stops))
    return [
        total((level - mw) * switch for mw, switch in (*before, *after) if mw < level)
        for before, after in choices
        if before or after
    ]


def _last_below(level: float, reaches: Reaches) -> int:
    return max((n + 1 for n, (mw, _) in enumerate(reaches) if mw < level), default=0)
