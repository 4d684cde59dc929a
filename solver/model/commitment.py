"""Which generators are on (eq. 8, 29 to 31)."""

from collections.abc import Callable, Sequence

from hourahead.solver.model.parts import Choice, Expr, Ledger, Model, PeriodModel, rows, total, variables
from hourahead.solver.model.timetable import Timetable, timetable_of
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator


def commit_units(model: Model) -> None:
    """One commitment serves all states of a period."""
    switch_units(model, lambda generator, units: timetable_of(generator, units, model.horizon))
    for period in model.periods:
        chance = period.period.chance
        for unit, start in period.switch[Direction.UP].items():
            model.ledger.charge("startup", chance * unit.offer.startup, start)
            model.ledger.charge("shutdown", chance * unit.offer.shutdown, period.switch[Direction.DOWN][unit])


def switch_units(model: Model, timetable_for: Callable[[Generator, list[Unit]], Timetable]) -> None:
    """Each generator starts and stops within its timetable. A settled one is numbers, not variables."""
    groups = [[variables(period.block, name) for period in model.periods] for name in ("on", "start", "stop")]
    logic = rows(model.block, "commitment")
    for index, resource in enumerate(model.horizon.resources):
        units = [period.units[index] for period in model.periods]
        if not isinstance(resource, Generator):
            for period, unit in zip(model.periods, units, strict=True):
                period.on[unit] = 0.0 if unit.out else 1.0
            continue
        timetable = timetable_for(resource, units)
        if timetable.is_settled:
            on, start, stop = _settled(timetable)
        else:
            on, start, stop = ([own.add() for own in group] for group in groups)
            _follow_timetable(logic, timetable, on, start, stop)
            model.choices.append(Choice(index, timetable, on))
        for t, (period, unit) in enumerate(zip(model.periods, units, strict=True)):
            period.on[unit] = on[t]
            period.switch[Direction.UP][unit], period.switch[Direction.DOWN][unit] = start[t], stop[t]


def _settled(timetable: Timetable) -> tuple[list[Expr], list[Expr], list[Expr]]:
    on = [1.0 if fixed else 0.0 for fixed in timetable.fixed]
    change = [now - before for now, before in zip(on, [float(timetable.was_on), *on], strict=False)]
    return on, [max(step, 0.0) for step in change], [max(-step, 0.0) for step in change]


def _follow_timetable(
    logic: Expr, timetable: Timetable, on: Sequence[Expr], start: Sequence[Expr], stop: Sequence[Expr]
) -> None:
    for t, fixed in enumerate(timetable.fixed):
        on[t].bounds = (0, 1) if fixed is None else (int(fixed), int(fixed))
        start[t].setub(int(timetable.may_start(t)))
        stop[t].setub(int(fixed is not True))
        before = on[t - 1] if t else float(timetable.was_on)
        logic.add(on[t] - before == start[t] - stop[t])
        logic.add(total(start[s] for s in timetable.window(t, on=True)) <= on[t])
        logic.add(total(stop[s] for s in timetable.window(t, on=False)) <= 1 - on[t])


def pay_no_load(ledger: Ledger, period: PeriodModel) -> None:
    """A unit that is on pays its no-load cost in every state in which it is not lost (eq. 3)."""
    states = period.period.states
    for unit in period.units:
        if unit.offer.no_load:
            costs = [unit.offer.no_load_at(mw) for mw in unit.low]
            cost = sum(own.weight * costs[own.scenario] for own in states if unit.index not in own.lost)
            ledger.charge("no_load", period.period.hours * cost, period.on[unit])
