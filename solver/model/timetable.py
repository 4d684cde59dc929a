"""What is settled about a generator's commitment before anything is optimised."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf

from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, ResourceState


@dataclass(frozen=True)
class Timetable:
    """Times are in periods.

    `forced` holds what overrides minimum times. `fixed` adds what the initial state implies.
    """

    was_on: bool
    forced: tuple[bool | None, ...]
    fixed: tuple[bool | None, ...]
    min_up: int
    min_down: int
    notice: int
    has_down_time: bool = False
    down_left: int = 0
    """What the initial state has left of its minimum down time."""

    @property
    def is_settled(self) -> bool:
        return None not in self.fixed

    def may_start(self, t: int) -> bool:
        return self.fixed[t] is not False and (t >= self.notice or self.forced[t] is True)

    def may_stand_by(self, t: int) -> bool:
        """Whether the unit can be off at t, and yet is not held off."""
        is_resting = t < self.down_left and True not in self.forced[:t]
        return self.forced[t] is None and self.fixed[t] is not True and not is_resting

    def resting_window(self, t: int) -> range:
        """The periods in which a stop keeps the unit from starting even within period t."""
        return self.window(t, on=False) if self.has_down_time else range(0)

    def window(self, t: int, on: bool) -> range:
        """The periods in which a start (or stop) keeps the unit on (or off) at t.

        A forced change cancels the rest of a minimum time, so the window ends at the last one.
        """
        first = self._first_within(t, on)
        cancelled = [s for s in range(first, t + 1) if self.forced[s] is (not on)]
        return range(cancelled[-1] + 1 if cancelled else first, t + 1)

    def _first_within(self, t: int, on: bool) -> int:
        return max(0, t + 1 - (self.min_up if on else self.min_down))


def timetable_of(generator: Generator, units: Sequence[Unit], horizon: Horizon) -> Timetable:
    """From strongest to weakest: an outage, `unavailable`, `locked`, `must_run`, minimum times."""
    state, hours = horizon.initial(generator), horizon.hours
    forced = tuple(_forced(unit, state, t) for t, unit in enumerate(units))
    fixed = list(forced)
    notice = _periods(generator.notice_h, hours)
    minimum_h = generator.min_up_h if state.on else generator.min_down_h
    left = 0 if state.hours is None else _periods(minimum_h - state.hours, hours)
    for t in range(min(len(units), left if state.on else max(left, notice))):
        if forced[t] is (not state.on):
            break
        fixed[t] = state.on
    min_up, min_down = (max(1, _periods(h, hours)) for h in (generator.min_up_h, generator.min_down_h))
    if all(_is_free_to_run(unit, hours) for unit in units):
        free_to_switch = (
            min_down == 1
            and not notice
            and not any(u.offer.startup_cost(None) or u.offer.shutdown for u in units)
        )
        if free_to_switch or (state.on and False not in fixed):
            fixed = [on is not False for on in fixed]
    has_down_time, down_left = _periods(generator.min_down_h, hours) > 0, 0 if state.on else left
    return Timetable(state.on, forced, tuple(fixed), min_up, min_down, notice, has_down_time, down_left)


def _periods(duration_h: float, hours: float) -> int:
    """Rounded up, but twelve times five minutes is one hour."""
    return max(0, ceil(duration_h / hours - 1e-6))


def _forced(unit: Unit, state: ResourceState, t: int) -> bool | None:
    if unit.out:
        return False
    if t < len(state.locked) and state.locked[t] is not None:
        return state.locked[t]
    return True if unit.offer.commitment == "must_run" else None


def _is_free_to_run(unit: Unit, hours: float) -> bool:
    """On at 0 MW costs nothing and can do all that off can, so wind and hydro are never switched off."""
    switches_faster = any((unit.switch_mw(way) or 0.0) > unit.ramp_cap(way, hours) for way in Direction)
    is_free = unit.min_mw <= 0 and unit.offer.no_load == 0
    return is_free and not switches_faster and unit.offline_minutes == inf
