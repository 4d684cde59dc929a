"""The interval that binds: its commitment, each unit's reach, and the bands."""

from math import inf

from hourahead.solver.model.dispatch.duties import duty_of
from hourahead.solver.model.parts import Expr, Model, StateModel, rows, total, variables
from hourahead.solver.model.storage import stores
from hourahead.solver.model.units import Direction, Unit


def hold_commitment(model: Model) -> None:
    """Without a look-ahead nothing is left to choose."""
    (period,) = model.periods
    for unit in period.units:
        period.on[unit] = float(duty_of(unit).on)


def hold_contracts(model: Model) -> None:
    """p_c is fixed, for a unit that is on."""
    for period in model.periods:
        for unit in period.units:
            if unit.duty is not None:
                period.contract[unit] = (unit.duty.contract_mw or 0.0) * period.on[unit]


def stay_within_reach(base: StateModel) -> None:
    """Each unit moves from its last output by at most its rate."""
    within = rows(base.block, "within_reach")
    hair: Expr = 0.0
    if base.horizon.case.look_ahead is not None:
        # A look-ahead leads units to just where their ramp still suffices. Pricing widens the reach by a
        # hair, so that such an interval has the price of its last MW, and not that of a shortage.
        hair = variables(base.block, "hair").add()
        hair.setub(0.0)
        base.ledger.guesses.append(hair)
    for unit in base.units:
        (lowest, highest), on = duty_of(unit).reach, base.given.on[unit]
        if lowest != unit.low[0]:
            within.add(base.injection[unit] >= lowest * on - hair)
        if highest != unit.high[0]:
            within.add(base.injection[unit] <= highest * on + hair)


def limit_imbalance(model: Model, base: StateModel) -> None:
    """A guess never outweighs a fact: the later steps add no shed load and no surplus to the interval."""
    if (most := model.horizon.most_imbalance_mw) is not None:
        model.imbalance.append(mw := variables(base.block, "imbalance").add())
        mw.setub(most)
        surplus = [slack.amount for slack in model.ledger.slacks if slack.kind == "surplus"]
        rows(base.block, "within_imbalance").add(total([*base.lost_load, *surplus]) <= mw)


def stay_in_bands(state: StateModel) -> None:
    """A band gives way at the penalty, which is below the value of lost load."""
    bands = _SoftRanges(state, "band", state.hours * state.weight)
    for unit in state.units:
        bands.hold(unit, state.injection[unit], duty_of(unit).band)


def stay_in_energy_bands(model: Model, base: StateModel) -> None:
    """Stored energy is held as softly as a band."""
    bands = _SoftRanges(base, "energy_band", 1.0)
    for unit in stores(base.units):
        bands.hold(unit, model.stored_mwh[unit], duty_of(unit).band_mwh)


class _SoftRanges:
    def __init__(self, state: StateModel, name: str, weight: float) -> None:
        self._state, self._name = state, name
        self._price = weight * state.horizon.case.system.rules.out_of_band_penalty
        self._beyond, self._within = variables(state.block, f"beyond_{name}"), rows(state.block, name)

    def hold(self, unit: Unit, quantity: Expr, edges: tuple[float, float]) -> None:
        # A store that is out keeps its energy, but a unit that is lost has no band.
        on = self._state.given.on[unit] if self._name == "band" else 1.0
        for way, edge in zip((Direction.DOWN, Direction.UP), edges, strict=True):
            if abs(edge) < inf:
                beyond = self._state.beyond_band[unit.index, f"{self._name}_{way.word}"] = self._beyond.add()
                self._within.add(way.sign * (quantity - edge * on) <= beyond)
                self._state.ledger.charge("out_of_band", self._price, beyond)
