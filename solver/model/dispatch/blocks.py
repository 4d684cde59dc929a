"""A unit's minimum output comes and goes as a block, within one interval, however long the step is.

Without this a long step would make every start and stop look easy, so each dispatch would put it off.
"""

from hourahead.solver.model.dispatch.limits import switch_step
from hourahead.solver.model.parts import LaterLedger, Model, PeriodModel, rows, total, variables
from hourahead.solver.model.units import Direction
from hourahead.solver.schema import Generator, Load


def absorb_blocks(model: Model, ledger: LaterLedger, period: PeriodModel) -> None:
    """In one interval the other units and the demand can make up for each block that goes, or make way."""
    horizon, before = model.horizon, model.periods[period.period.index - 1]
    if before.period.hours <= horizon.hours:
        return
    rise = (_demand(period) - _demand(before)) * horizon.hours / before.period.hours
    units = [unit for unit in period.units if not isinstance(unit.resource, Load)]
    price = horizon.hours * horizon.case.system.rules.value_of_lost_load
    made, within = variables(period.block, "made_up", signed=True), rows(period.block, "blocks")
    for way in Direction:
        # The others move this way when a unit switches the opposite way.
        switches = period.switch[way.opposite]
        moves = {unit: min(unit.ramp_rate(way) * horizon.hours, unit.high[0] - unit.low[0]) for unit in units}
        sure = sum(mw * on for unit, mw in moves.items() if isinstance(on := period.on[unit], float))
        large = [u for u in switches if _may(switches[u]) and u.low[0] > sure - way.sign * rise]
        if not large:
            continue
        parts = {unit: mw * period.on[unit] for unit, mw in moves.items()}
        for unit in filter(lambda own: isinstance(own.resource, Generator), units):
            jump = min(switch_step(horizon, unit, way), unit.high[0])
            parts[unit] += (jump - moves[unit] * (way is Direction.UP)) * period.switch[way][unit]
        within.add((whole := made.add()) == total(parts.values()))
        for unit in large:
            block = (unit.low[0] + way.sign * rise) * switches[unit]
            within.add(block <= whole - parts[unit] + ledger.shortfall(price))


def _demand(period: PeriodModel) -> float:
    return -sum(unit.low[0] for unit in period.units if isinstance(unit.resource, Load))


def _may(switch: object) -> bool:
    return not isinstance(switch, float) or switch > 0
