"""In which steps of a dispatch a generator must be on, must be off, or may start."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import inf

from hourahead.solver.model.dispatch.limits import ROUNDING_MW, switch_step
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.timetable import Timetable
from hourahead.solver.model.units import Direction
from hourahead.solver.schema import Generator, LookAhead

_HOUR = timedelta(hours=1)
_MOMENT_H = 1e-6
"""Times that differ by less are the same: twelve times five minutes is an hour."""


@dataclass(frozen=True, kw_only=True)
class StepTimetable(Timetable):
    """Steps differ in length, so minimum times are in hours. `begins` counts them from the interval."""

    begins: tuple[float, ...]
    up_h: float
    down_h: float
    startable: tuple[bool, ...]
    needs_order: tuple[bool, ...]
    """A start in this step has no order yet, and the next dispatch would be too late to give one."""
    stands_by: tuple[bool, ...]
    """Unless it is on by then, it is free to start for a contingency."""

    def may_start(self, t: int) -> bool:
        return self.fixed[t] is not False and self.startable[t]

    def _first_within(self, t: int, on: bool) -> int:
        since = self.begins[t] - (self.up_h if on else self.down_h)
        return min(t, bisect_right(self.begins, since + _MOMENT_H))


def is_ordered(horizon: Horizon, generator: Generator, moment: datetime) -> bool | None:
    """What the orders ask of the unit then. One that is off needs its start time, also after a trip."""
    orders = (own for own in reversed(horizon.case.orders) if own.resource == generator.id)
    if (order := next((own for own in orders if own.covers(moment)), None)) is None:
        return None
    if order.on and not (state := horizon.initial(generator)).on:
        off_h = (inf if state.hours is None else state.hours) + (moment - horizon.case.forecast.start) / _HOUR
        told_h = inf if order.issued_at is None else (moment - order.issued_at) / _HOUR
        return True if _is_past(min(off_h, told_h), (generator.start_minutes or 0.0) / 60) else None
    return order.on


def step_timetable(horizon: Horizon, index: int) -> StepTimetable:
    """From strongest to weakest: an outage, an order, minimum and start times, the plan."""
    return _Times(horizon, index).timetable()


class _Times:
    """One generator. Times are in hours from the interval's start."""

    def __init__(self, horizon: Horizon, index: int) -> None:
        generator, look_ahead = horizon.resources[index], horizon.case.look_ahead
        assert isinstance(generator, Generator) and look_ahead is not None
        self._horizon, self._generator, self._look_ahead = horizon, generator, look_ahead
        self._units, self._state = [p.units[index] for p in horizon.periods], horizon.initial(generator)
        self._begins = [self._hours(period.start) for period in horizon.periods]
        self._since = -inf if self._state.hours is None else -self._state.hours
        self._start_h = inf if generator.start_minutes is None else generator.start_minutes / 60
        # A unit that stops needs its start time too before it is back.
        self._down_h = max(generator.min_down_h, (generator.start_minutes or 0.0) / 60)

    def timetable(self) -> StepTimetable:
        (ordered, too_high), was_on = zip(*self._ordered(), strict=True), self._state.on
        noticed, due = zip(*self._planned(self._look_ahead), strict=True)
        rested = -inf if was_on else self._since + self._generator.min_down_h
        held = self._since + self._generator.min_up_h if was_on else -inf
        forced: list[bool | None] = []
        fixed: list[bool | None] = []
        startable: list[bool] = []
        # The unit can follow this path, on which it is on whenever it may be. Only that much is demanded.
        on, back_at, could_run = was_on, rested, was_on
        for t, begin in enumerate(self._begins):
            is_ready = (noticed[t] or _is_past(begin, self._start_h)) and _is_past(begin, rested)
            startable.append(is_ready or ordered[t] is True)
            can_run = on or (is_ready and _is_past(begin, back_at))
            # An order cancels a minimum down time only where it has to.
            forced.append(None if ordered[t] and can_run else ordered[t])
            if ordered[t] is False:
                held, back_at = -inf, begin + self._down_h if on else back_at
            on = can_run if ordered[t] is None else bool(ordered[t])
            could_run |= startable[t]
            if ordered[t] is not None or not could_run:
                fixed.append(on)
            else:
                fixed.append(True if on and (due[t] or too_high[t] or not _is_past(begin, held)) else None)
        last_call = self._start_h + self._horizon.hours
        needs_order = [
            not (was_on or noticed[t] or ordered[t] or _is_past(begin, last_call))
            for t, begin in enumerate(self._begins)
        ]
        return StepTimetable(
            was_on,
            tuple(forced),
            tuple(fixed),
            min_up=1,
            min_down=1,
            notice=0,
            begins=tuple(self._begins),
            up_h=self._generator.min_up_h,
            down_h=self._down_h,
            startable=tuple(startable),
            needs_order=tuple(needs_order),
            stands_by=tuple(
                not was_on and own is None and _is_past(begin, rested)
                for own, begin in zip(ordered, self._begins, strict=True)
            ),
        )

    def _ordered(self) -> Sequence[tuple[bool | None, bool]]:
        """By step: what outages and orders force, and whether the unit is still too high to stop.

        One that is ordered off comes down at its rate first.
        """
        ordered, mw = [], self._horizon.initial_mw(self._generator) or 0.0
        for t, (period, unit) in enumerate(zip(self._horizon.periods, self._units, strict=True)):
            on = False if unit.out else is_ordered(self._horizon, self._generator, period.start)
            too_high = (
                mw > switch_step(self._horizon, self._units[max(t - 1, 0)], Direction.DOWN) + ROUNDING_MW
            )
            if on is False and not unit.out:
                on = too_high
            ordered.append((on, too_high))
            lowest = min(mw - unit.ramp_rate(Direction.DOWN) * period.hours, unit.high[0])
            mw = 0.0 if on is False else max(lowest, 0.0)
        return ordered

    def _planned(self, look_ahead: LookAhead) -> Sequence[tuple[bool, bool]]:
        """By step: whether a clearing has given notice of a start, and whether the unit has to run."""
        planned, was_due, lost_until = [], self._state.on, None
        for period, unit, begin in zip(self._horizon.periods, self._units, self._begins, strict=True):
            own = look_ahead.planned_at(period.start)
            first, length = self._hours(own.start), (own.end - own.start) / _HOUR
            if unit.out:
                lost_until = own.end
            # A unit that has stopped since the period began needs a new order, and gets one if that pays.
            has_failed = own.end == lost_until or not (self._state.on or _is_past(first, self._since))
            is_wanted = self._generator.id in own.mw and not has_failed
            noticed = is_wanted and (self._state.on or _is_past(begin, self._ready_by_plan()))
            is_urgent = not look_ahead.steps or unit.offer.commitment == "must_run"
            is_late = _is_past(begin, first + length / 2) or (own.binding and self._state.on)
            was_due = noticed and (was_due or is_urgent or is_late)
            planned.append((noticed, was_due))
        return planned

    def _ready_by_plan(self) -> float:
        """No clearing's notice counts from before the unit had stopped."""
        return self._since + (self._generator.start_minutes or 0.0) / 60

    def _hours(self, moment: datetime) -> float:
        return (moment - self._horizon.case.forecast.start) / _HOUR


def _is_past(time: float, moment: float) -> bool:
    return time > moment - _MOMENT_H
