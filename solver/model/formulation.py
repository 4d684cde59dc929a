"""The whole problem, as a list of its pieces."""

from dataclasses import replace

import pyomo.core as pyo

from hourahead.solver.model import (
    balance,
    commitment,
    energy,
    losses,
    offline,
    ramping,
    reserves,
    starts,
    storage,
)
from hourahead.solver.model.dispatch import blocks, interval, plan, room, steps, switching
from hourahead.solver.model.horizon import Horizon, State
from hourahead.solver.model.parts import (
    Envelope,
    LaterLedger,
    Ledger,
    Model,
    PeriodModel,
    StateModel,
    add_block,
)
from hourahead.solver.schema import LookAhead


def build_model(horizon: Horizon, penalty: float | None) -> Model:
    """All but the contingency states. With a `penalty` in $/MWh, limits may give way at that price."""
    block = pyo.ConcreteModel()
    periods = [PeriodModel(add_block(block, f"period_{period.index}"), period) for period in horizon.periods]
    model = Model(block, Ledger(block, penalty), horizon, periods)
    if horizon.case.contracts is None:
        _clear(model)
    else:
        _dispatch(model)
    return model


def _clear(model: Model) -> None:
    """Stage 1."""
    commitment.commit_units(model)
    starts.pay_for_cold_starts(model)
    offline.buy_offline_reserve(model)
    for period in model.periods:
        commitment.pay_no_load(model.ledger, period)
        reserves.buy_reserves(model, period)
        for state in period.period.bases:
            reserves.meet_requirements(model, _add_base(model, period, state))
        reserves.anchor_contracts(model, period)
        ramping.limit_ramps(model, period)
        ramping.pay_for_wear(model, period)
    storage.track_energy(model)
    storage.forbid_cycling(model)


def _dispatch(model: Model) -> None:
    """Stage 2."""
    look_ahead, period = model.horizon.case.look_ahead, model.periods[0]
    later = LaterLedger(model.ledger, model.horizon.case.system.rules.value_of_lost_load)
    if look_ahead is None:
        interval.hold_commitment(model)
    else:
        switching.start_and_stop(model, later, look_ahead)
    interval.hold_contracts(model)
    commitment.pay_no_load(model.ledger, period)
    base = _add_base(model, period, period.period.bases[0])
    base.given.offline |= room.offline_room(model, period)
    interval.stay_within_reach(base)
    interval.limit_imbalance(model, base)
    room.hold_requirements(period, room.Rooms(base))
    storage.track_energy(replace(model, periods=[period]))
    storage.forbid_cycling(model)
    interval.stay_in_energy_bands(model, base)
    if look_ahead is not None and look_ahead.steps:
        _look_ahead(model, later, look_ahead)


def _look_ahead(model: Model, ledger: LaterLedger, look_ahead: LookAhead) -> None:
    """The steps after the interval."""
    for period in model.periods[1:]:
        commitment.pay_no_load(ledger, period)
        rooms = room.Rooms(steps.add_step(model, ledger, period))
        steps.ramp_with_margin(model, ledger, rooms, look_ahead.margin)
        blocks.absorb_blocks(model, ledger, period)
        room.hold_requirements(period, rooms)
        room.cover_contingencies(model, rooms, ledger)
    plan.carry_energy(model, ledger, look_ahead)
    plan.end_within_reach(model, ledger, look_ahead)


def _add_base(model: Model, period: PeriodModel, state: State) -> StateModel:
    j, units = state.scenario, period.units
    loads = [unit for unit in units if unit.resource.kind == "load"]
    given = Envelope(
        on=period.on,
        contract=period.contract,
        demand={unit: -unit.low[j] for unit in loads},
        sheddable={unit: unit.high[j] - unit.low[j] for unit in loads},
        firm={unit: max(-unit.high[j], 0.0) for unit in loads},
    )
    block = add_block(period.block, f"scenario_{j}")
    base = StateModel(
        block, model.ledger, model.horizon, state, units, given, state.weight, state.penalty_weight
    )
    given.losses = losses.loss_variables(block, model.horizon, state)
    period.bases.append(base)
    offline.serve_scenario(period, base)
    operate(base)
    reserves.let_offers_give_way(period, base)
    reserves.leave_room(model, period, base)
    return base


def operate(state: StateModel) -> None:
    """What base and contingency states have in common."""
    energy.generate(state)
    energy.serve_demand(state)
    storage.charge_and_discharge(state)
    energy.pay_for_deviation(state)
    if state.horizon.case.contracts is not None:
        interval.stay_in_bands(state)
    balance.draw_shunts(state)
    losses.draw_losses(state)
    balance.use_dc_links(state)
    balance.let_buses_give_way(state)
    balance.balance_islands(state)
