"""How far a unit moves in one interval when it starts or stops."""

from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.units import Direction, Unit

ROUNDING_MW = 1e-6


def switch_step(horizon: Horizon, unit: Unit, way: Direction) -> float:
    """A start (up) or a stop may jump the unit's min, and the interval's share of its start or stop limit."""
    contracts = horizon.case.contracts
    assert contracts is not None
    share = horizon.hours * 3600 / (contracts.end - contracts.start).total_seconds()
    return max(unit.ramp_rate(way) * horizon.hours, unit.low[0], (unit.switch_mw(way) or 0.0) * share)
