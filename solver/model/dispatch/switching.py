"""Starts and stops between clearings, and what they cost beyond the look-ahead's end."""

from datetime import datetime, timedelta

from hourahead.solver.model.commitment import switch_units
from hourahead.solver.model.dispatch.duties import duty_of
from hourahead.solver.model.parts import Ledger, Model
from hourahead.solver.model.starts import cold_parts, possible_stops
from hourahead.solver.model.timetable import Timetable
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator, LookAhead, Offer

_HOUR = timedelta(hours=1)
_TIE_BREAK = 0.05
"""$ for each step in which a unit is not as planned, so that it switches only for a reason."""


def start_and_stop(model: Model, ledger: Ledger, look_ahead: LookAhead) -> None:
    """Every start is charged. One that the plan needs anyway gets its money back at the end."""
    switch_units(model, _timetable)
    last = model.periods[-1].period
    end = last.start + last.hours * _HOUR
    for choice in model.choices:
        generator = model.horizon.resources[choice.index]
        assert isinstance(generator, Generator)
        for period in model.periods:
            unit, at = period.units[choice.index], period.period.start
            is_planned = generator.id in look_ahead.planned_at(at).mw
            ledger.charge("startup", _TIE_BREAK, 1 - period.on[unit] if is_planned else period.on[unit])
            rest = _unplanned_hours(look_ahead, generator, end, at + generator.min_up_h * _HOUR)
            cost = _offer(unit).startup + _offer(unit).shutdown + rest * _least_running_cost(unit)
            start, earlier = (
                period.switch[Direction.UP][unit],
                possible_stops(model, period, choice.timetable),
            )
            ledger.charge("startup", cost, start)
            for rise, colder in cold_parts(model, earlier, period, unit, start, _offer(unit)):
                ledger.charge("startup", rise, colder)
            missed = _missed_start_mw(look_ahead, generator, end, at + generator.min_down_h * _HOUR)
            penalty = model.horizon.case.system.rules.out_of_band_penalty
            ledger.charge("shutdown", penalty * missed, period.switch[Direction.DOWN][unit])
        coming = look_ahead.planned_at(end)
        if not look_ahead.steps:
            continue
        if generator.id in coming.mw.keys() | look_ahead.planned_at(coming.end).mw.keys():
            ledger.charge("startup", -_offer(unit).startup - _offer(unit).shutdown, choice.on[-1])
            # A unit that is off at the end has the plan's start still to make, and is colder by then.
            due = end if generator.id in coming.mw else max(end, coming.end)
            parts = cold_parts(model, model.periods, period, unit, 1 - choice.on[-1], _offer(unit), due)
            for rise, colder in parts:
                ledger.charge("startup", rise, colder)
        elif coming.end > end and model.horizon.initial(generator).on:
            # Otherwise a stop that takes some trouble would be put off from one dispatch to the next.
            hours = (coming.end - coming.start) / _HOUR
            ledger.charge("no_load", hours * _least_running_cost(unit), choice.on[-1])


def _timetable(_: Generator, units: list[Unit]) -> Timetable:
    timetable = duty_of(units[0]).timetable
    assert timetable is not None
    return timetable


def _offer(unit: Unit) -> Offer:
    return unit.duty.offer if unit.duty else unit.offer


def _least_running_cost(unit: Unit) -> float:
    """In $/h."""
    offer, mw = unit.offer, max(unit.low[0], 0.0)
    price = offer.energy[0].price if offer.energy else 0.0
    return max(offer.no_load + mw * (price + offer.quadratic * mw), 0.0)


def _unplanned_hours(look_ahead: LookAhead, generator: Generator, start: datetime, end: datetime) -> float:
    """Of this span, those in which the plan does not have the unit on. Past its end it stays as it was."""
    if generator.id in (last := look_ahead.plan[-1]).mw:
        end = min(end, last.end)
    planned = (period for period in look_ahead.plan if generator.id in period.mw)
    covered = sum(max((min(end, p.end) - max(start, p.start)) / _HOUR, 0.0) for p in planned)
    return max((end - start) / _HOUR - covered, 0.0)


def _missed_start_mw(look_ahead: LookAhead, generator: Generator, end: datetime, back: datetime) -> float:
    """The most that the plan wants after the `end`, in periods that the unit is `back` too late for."""
    missed = (p for p in look_ahead.plan if end <= p.start + (p.end - p.start) / 2 < back)
    return max((max(period.mw.get(generator.id, 0.0), 0.0) for period in missed), default=0.0)
