"""Steps from one period to the next: limits, ramp reserves and wear (eq. 5, 6, 15 to 18)."""

from dataclasses import dataclass
from math import inf

from hourahead.solver.arrays import Floats
from hourahead.solver.model.availability import forced_steps
from hourahead.solver.model.horizon import Horizon, Period
from hourahead.solver.model.parts import Expr, Model, PeriodModel, rows, variables
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import Generator
from hourahead.solver.schema.result import ViolationKind

RAMP: dict[Direction, ViolationKind] = {Direction.UP: "ramp_up", Direction.DOWN: "ramp_down"}


@dataclass(frozen=True)
class Step:
    """A unit's step into a period, in one direction. Limits that can never bind are infinite."""

    unit: Unit
    way: Direction
    price: float
    cap: float
    switch_mw: float
    """The limit for a start (up) or a stop (down)."""
    span: float
    """The largest step that the unit's own limits allow."""
    least_mw: float | None
    """A generator's least output before a step up, or after a step down; None if it can be below 0."""
    forced: Floats | None
    """[j, j']: the least step that its availability leaves it, if any of them is beyond a limit."""

    @property
    def is_limited(self) -> bool:
        return min(self.cap, self.switch_mw) < inf

    def excused(self, pair: tuple[int, int], stays_on: Expr, stops: Expr) -> Expr:
        """The part of a forced step that is beyond the limit. It is no ramp: neither limited nor paid for."""
        if self.forced is None:
            return 0.0
        mw = float(self.forced[pair])
        stopping = max(mw - self.switch_mw, 0.0) if self.way is Direction.DOWN else 0.0
        return max(mw - self.cap, 0.0) * stays_on + stopping * stops


def step_into(horizon: Horizon, period: Period, unit: Unit, way: Direction) -> Step | None:
    """None where the step is unknown: in the first period, for a unit whose state gives no `mw`."""
    if period.index:
        before = horizon.periods[period.index - 1].units[unit.index]
        low, high = min(before.low), max(before.high)
    elif (mw := horizon.initial_mw(unit.resource)) is not None:
        before, low, high = unit, mw, mw
    else:
        return None
    is_generator = isinstance(unit.resource, Generator)
    top, bottom = (max(unit.high), low) if way is Direction.UP else (high, min(unit.low))
    span = max(top, 0.0) - min(bottom, 0.0)
    cap = switch_mw = unit.ramp_cap(way, horizon.hours)
    if is_generator:
        stated = unit.switch_mw(way)
        switch_mw = max(cap, (unit if way is Direction.UP else before).min_mw) if stated is None else stated
    if unit.out or (before.out and not is_generator):
        cap = switch_mw = inf
    product = unit.ramp(way)
    return Step(
        unit,
        way,
        price=product.price if product else 0.0,
        cap=inf if cap >= span else cap,
        switch_mw=inf if switch_mw >= span else switch_mw,
        span=span,
        least_mw=bottom if is_generator and min(low, *unit.low) >= 0 else None,
        forced=forced_steps(horizon, period, unit, way, min(cap, switch_mw)),
    )


def limit_ramps(model: Model, period: PeriodModel) -> None:
    """Each step is covered by the ramp reserve δ, which the unit's rate and offer limit."""
    horizon, weight = model.horizon, model.horizon.hours * period.period.chance
    reserve, capped = variables(period.block, "ramp_reserve"), rows(period.block, "ramp_cap")
    covered = rows(period.block, "ramp")
    pairs = horizon.followed_pairs(period.period)
    for unit in period.units:
        for way in Direction:
            step = step_into(horizon, period.period, unit, way)
            if step is None or not (step.price or step.is_limited):
                continue
            allowed = None
            if step.is_limited:
                allowed = _limit(period, step) + model.ledger.slack(RAMP[way], unit.id, period.period, weight)
            if step.price:
                limit, allowed = allowed, reserve.add()
                model.ledger.charge("ramp_reserves", weight * step.price, allowed)
                if limit is not None:
                    capped.add(allowed <= limit)
            spare, moves = _spare(period, step), _moves(model, period, step, pairs)
            period.ramp_rows[way][unit] = [covered.add(move + spare <= allowed) for move in moves]


def _spare(period: PeriodModel, step: Step) -> Expr:
    """A unit that stops cannot step up, nor can one that starts step down: it moves by its min."""
    return (step.least_mw or 0.0) * period.switch[step.way.opposite].get(step.unit, 0.0)


def _limit(period: PeriodModel, step: Step) -> Expr:
    # Where only one of the two limits exists, the other becomes a number that is never reached.
    cap, switch_mw = min(step.cap, step.span + 1), min(step.switch_mw, step.span + 1)
    switch = period.switch[step.way].get(step.unit, 0.0)
    if step.least_mw is None:
        return cap + (switch_mw - cap) * switch
    return cap * _stays_on(period, step.unit) + switch_mw * switch


def _stays_on(period: PeriodModel, unit: Unit) -> Expr:
    return period.on[unit] - period.switch[Direction.UP].get(unit, 0.0)


def _moves(model: Model, period: PeriodModel, step: Step, pairs: list[tuple[int, int]]) -> list[Expr]:
    """The steps that must be covered. If all pairs count, the one between the extremes stands for them."""
    unit, way = step.unit, step.way
    if len(pairs) < period.period.transition.size or step.forced is not None:
        before = _before(model, period, unit)
        status = _stays_on(period, unit), period.switch[Direction.DOWN].get(unit, 0.0)
        return [
            way.sign * (period.bases[j].injection[unit] - before[origin]) - step.excused((j, origin), *status)
            for j, origin in pairs
        ]
    if not period.period.index:
        return [way.sign * (extreme(period, unit, way) - _before(model, period, unit)[0])]
    earlier = model.periods[period.period.index - 1]
    origin = extreme(earlier, earlier.units[unit.index], way.opposite)
    return [way.sign * (extreme(period, unit, way) - origin)]


def ramp_left(model: Model, period: PeriodModel, step: Step, j: int) -> list[Expr]:
    """What the unit's limit leaves after each step into scenario j that it holds for."""
    unit, way, mw = step.unit, step.way, period.bases[j].injection[step.unit]
    allowed = _limit(period, step) - _spare(period, step)
    pairs = [pair for pair in model.horizon.followed_pairs(period.period) if pair[0] == j]
    if period.period.index and len(pairs) == period.period.transition.shape[1] and step.forced is None:
        earlier = model.periods[period.period.index - 1]
        return [allowed - way.sign * (mw - extreme(earlier, earlier.units[unit.index], way.opposite))]
    before = _before(model, period, unit)
    status = _stays_on(period, unit), period.switch[Direction.DOWN].get(unit, 0.0)
    return [allowed + step.excused(pair, *status) - way.sign * (mw - before[pair[1]]) for pair in pairs]


def extreme(period: PeriodModel, unit: Unit, way: Direction) -> Expr:
    """The unit's highest (up) or lowest (down) base dispatch in the period."""
    if len(period.bases) == 1:
        return period.bases[0].injection[unit]
    if unit not in period.extreme[way]:
        block = period.block
        if block.component("extreme") is None:
            variables(block, "extreme", signed=True), rows(block, "within_extreme")
        period.extreme[way][unit] = mw = block.extreme.add()
        for base in period.bases:
            block.within_extreme.add(
                base.injection[unit] <= mw if way is Direction.UP else base.injection[unit] >= mw
            )
    return period.extreme[way][unit]


def _before(model: Model, period: PeriodModel, unit: Unit) -> list[Expr]:
    """The unit's dispatch in each base state of the period before."""
    if not period.period.index:
        mw = model.horizon.initial_mw(unit.resource)
        return [] if mw is None else [mw]
    earlier = model.periods[period.period.index - 1]
    return [base.injection[earlier.units[unit.index]] for base in earlier.bases]


def pay_for_wear(model: Model, period: PeriodModel) -> None:
    """Every step costs its square, weighted by the chance of taking it."""
    for unit in period.units:
        if unit.offer.ramp_wear:
            price = unit.offer.ramp_wear / model.horizon.hours
            steps = [
                (float(period.period.arrival[j, origin]) * price, base.injection[unit] - before)
                for origin, before in enumerate(_before(model, period, unit))
                for j, base in enumerate(period.bases)
            ]
            model.ledger.charge_squares("ramp_wear", steps)
