"""What only a dispatch reports: bands, the reserve that is held, its later steps and the starts to order."""

from collections.abc import Iterator
from datetime import datetime

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.model.dispatch.duties import duty_of
from hourahead.solver.model.dispatch.room import (
    counts_toward,
    most_held_mw,
    priced_requirements,
    reach_in_period,
)
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.parts import PeriodModel, total
from hourahead.solver.model.storage import stores
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.results.plan import PeriodPlan, tidy
from hourahead.solver.results.prices import Prices
from hourahead.solver.schema.result import LookAheadResult, StepResult


def dispatch_figures(
    horizon: Horizon, plan: PeriodPlan, unit: Unit, mw: float, prices: Prices | None
) -> dict[str, float | None]:
    """Fields of a resource's result. Its reserve price is that of the requirements that it counts toward."""
    on, (low, high) = bool(plan.on[unit.index]), duty_of(unit).band
    figures: dict[str, float | None] = {"out_of_band_mw": on * (mw - min(max(mw, low), high))}
    served = [own for own in priced_requirements(horizon) if counts_toward(horizon, unit, *own[1:])]
    for way in Direction:
        shares_ramp = any(requirement.shares_ramp for _, requirement, asked in served if asked is way)
        limit = reach_in_period(horizon, unit, way) if shares_ramp else unit.limit(way)[0]
        room = max(way.sign * (limit - mw), 0.0)
        figures[f"held_{way.word}_mw"] = on * min(room, most_held_mw(unit, way) or 0.0)
    for n, _, way in served:
        if prices and on:
            name = f"reserve_{way.word}_price"
            figures[name] = (figures.get(name) or 0.0) + prices.of_requirement(n, way)
    return figures


def look_ahead_result(master: Master, x: Floats) -> LookAheadResult:
    running = master.compiled.running(x)
    steps = [_step(master, x, *own) for own in zip(master.model.periods[1:], running[1:], strict=True)]
    return LookAheadResult(fallback=False, starts=dict(_starts(master, running)), steps=tuple(steps))


def _step(master: Master, x: Floats, period: PeriodModel, on: Flags) -> StepResult:
    (state,), own = period.bases, stores(period.units)
    units = [unit for unit in period.units if on[unit.index]]
    mw = [state.injection.get(unit, unit.low[0]) for unit in units]
    rest = [
        *(master.model.stored_mwh[unit] for unit in own),
        total(state.lost_load),
        total(state.given.losses.values()),
    ]
    *mwh, short_mw, losses_mw = tidy(master.matrices.linear(rest).at(x))
    return StepResult.model_construct(
        start=period.period.start,
        mw=dict(zip((unit.id for unit in units), tidy(master.matrices.linear(mw).at(x)), strict=True)),
        mwh=dict(zip((unit.id for unit in own), mwh, strict=True)),
        short_mw=short_mw,
        losses_mw=losses_mw,
    )


def _starts(master: Master, running: list[Flags]) -> Iterator[tuple[str, datetime]]:
    periods = master.model.horizon.periods
    for unit in periods[0].units:
        timetable = duty_of(unit).timetable
        first = next((t for t, on in enumerate(running) if on[unit.index]), None)
        if timetable is not None and first is not None and timetable.needs_order[first]:
            yield unit.id, periods[first].start
