"""Hot, warm and cold starts, in the tight form of Morales-España, Latorre and Ramos (2013).

A start pays `startup`, and the rise to each tier of `startup_after` unless the unit stopped more recently:

    colder ≥ v − Σ the stops within the tier's off_h

No row looks ahead, so a method can settle the periods one by one.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from math import inf

from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import Expr, Model, PeriodModel, rows, total, variables
from hourahead.solver.model.timetable import Timetable
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Offer, Resource

_HOUR = timedelta(hours=1)


def longest_off_h(horizon: Horizon, resource: Resource, at: datetime) -> float:
    """How long a unit can have been off by then."""
    state = horizon.initial(resource)
    before = 0.0 if state.on else inf if state.hours is None else state.hours
    return before + (at - horizon.case.forecast.start) / _HOUR


def pay_for_cold_starts(model: Model) -> None:
    """Stage 1."""
    timetables = {choice.index: choice.timetable for choice in model.choices}
    for period in model.periods:
        for unit, start in period.switch[Direction.UP].items():
            earlier = possible_stops(model, period, timetables.get(unit.index))
            for rise, colder in cold_parts(model, earlier, period, unit, start, unit.offer):
                model.ledger.charge("startup", period.period.chance * rise, colder)


def possible_stops(model: Model, period: PeriodModel, timetable: Timetable | None) -> Sequence[PeriodModel]:
    """The periods in which a unit that starts in this one can have stopped."""
    t = period.period.index
    return model.periods[: min(t, timetable.window(t, on=False).start) if timetable else t]


def cold_parts(
    model: Model,
    earlier: Sequence[PeriodModel],
    period: PeriodModel,
    unit: Unit,
    start: Expr,
    offer: Offer,
    at: datetime | None = None,
) -> Iterator[tuple[float, Expr]]:
    """Each tier's rise in $, with what is 1 if the start pays it. `at` is by default the period's start."""
    paid, at = offer.startup, at or period.period.start
    for tier in offer.startup_after:
        rise, paid = tier.cost - paid, tier.cost
        if not rise or not tier.holds_after(longest_off_h(model.horizon, unit.resource, at)):
            continue
        stops = [
            own.switch[Direction.DOWN][own.units[unit.index]]
            for own in earlier
            if not tier.holds_after((at - own.period.start) / _HOUR)
        ]
        if isinstance(start, float):
            yield rise, max(start - sum(stops), 0.0)
        elif not stops:
            yield rise, start
        else:
            block = period.block
            if block.component("colder") is None:
                variables(block, "colder"), rows(block, "start_tier")
            colder = block.colder.add()
            row = block.start_tier.add(start - colder - total(stops) <= 0)
            model.start_tiers.setdefault(unit.index, {}).setdefault(tier.off_h, []).append(row)
            yield rise, colder
