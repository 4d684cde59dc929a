"""Room that counts toward a requirement with `shares_ramp`: the unit must be able to ramp there.

    p + s ≤ its band and max        p + s − p(t−1) ≤ its ramp or start limit        p + s ≤ its stop limit

The first two hold downward too. Contingencies keep the unit's whole room.
"""

from collections.abc import Iterator
from math import inf

from hourahead.solver.model.parts import Expr, Model, StateModel, rows, variables
from hourahead.solver.model.ramping import Step, ramp_left, step_into
from hourahead.solver.model.timetable import Timetable
from hourahead.solver.model.units import Direction, Unit

HAIR_MW = 0.01
"""Room may be this far below 0, so that its row never takes the dual of the unit's own ramp limit."""


class SharedRooms:
    """One base state's. In a relaxed plan, what a unit ramps beyond its limit is negative room."""

    def __init__(self, model: Model, base: StateModel) -> None:
        self._model, self._base, self._period = model, base, model.periods[base.state.period]
        self._room = variables(base.block, "shared_room", signed=True)
        self._within = rows(base.block, "shares_ramp")
        self._timetables = {choice.index: choice.timetable for choice in model.choices}
        self._made: dict[tuple[Unit, Direction], Expr] = {}

    def of(self, unit: Unit, way: Direction, whole: Expr) -> Expr:
        """The part of its `whole` room that the unit's ramp leaves it."""
        if (unit, way) not in self._made:
            self._made[unit, way] = self._limited(unit, way, whole)
        return self._made[unit, way]

    def _limited(self, unit: Unit, way: Direction, whole: Expr) -> Expr:
        model, period, j = self._model, self._period, self._base.state.scenario
        step = step_into(model.horizon, period.period, unit, way)
        ramps = ramp_left(model, period, step, j) if step and step.is_limited else []
        switches = []
        if way is Direction.UP:
            switches = list(self._left_by_switches(unit, step.switch_mw if step and ramps else inf))
        if not ramps and not switches:
            return whole
        # The rows of starts and stops hold the unit's max too, which is all that limits a free offer.
        is_implied = bool(switches) and unit not in period.reserve[way] and unit.response[way] == inf
        room = self._room.add()
        room.setlb(-HAIR_MW if model.ledger.penalty is None else None)
        model.rooms.append(room)
        if way is Direction.UP and ramps:
            self._base.shared_room[unit] = room
        for most in (*ramps, *switches, *([] if is_implied else [whole])):
            self._within.add(room <= most)
        return room

    def _left_by_switches(self, unit: Unit, start_mw: float) -> Iterator[Expr]:
        """The limits of a start and of the next period's stop, in the rows of Gentile et al. (2017)."""
        period, j, t = self._period, self._base.state.scenario, self._base.state.period
        most, start = unit.high[j], period.switch[Direction.UP][unit]
        start_mw, stop_mw, stop = min(start_mw, most), most, 0.0
        if t + 1 < len(self._model.periods):
            after = self._model.periods[t + 1]
            step = step_into(self._model.horizon, after.period, after.units[unit.index], Direction.DOWN)
            assert step is not None
            stop_mw, stop = min(self._stop_limit(step), most), after.switch[Direction.DOWN][step.unit]
        if start_mw == stop_mw == most:
            return
        free = most * period.on[unit] - self._base.injection[unit]
        if most in (start_mw, stop_mw) or _outlasts_period(self._timetables.get(unit.index), t):
            yield free - (most - start_mw) * start - (most - stop_mw) * stop
        else:
            yield free - (most - start_mw) * start - max(start_mw - stop_mw, 0.0) * stop
            yield free - (most - stop_mw) * stop - max(stop_mw - start_mw, 0.0) * start

    def _stop_limit(self, step: Step) -> float:
        """Lost availability lifts it, as it does for the output."""
        horizon, j = self._model.horizon, self._base.state.scenario
        pairs = horizon.followed_pairs(horizon.periods[self._base.state.period + 1])
        limits = (step.switch_mw + step.excused(pair, 0.0, 1.0) for pair in pairs if pair[1] == j)
        return float(min(limits, default=inf))


def _outlasts_period(timetable: Timetable | None, t: int) -> bool:
    """Whether a unit that starts in period t is still on in the next."""
    return timetable is not None and t in timetable.window(t + 1, on=True)
