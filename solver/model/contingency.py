"""A contingency state, stated once for all states that differ only in their numbers.

It sees its base state through an envelope of parameters. A lost resource is one whose parameters are 0.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields

import pyomo.core as pyo

from hourahead.solver.model.energy import bid_mw
from hourahead.solver.model.formulation import operate
from hourahead.solver.model.horizon import Horizon, State
from hourahead.solver.model.losses import lossy_parts
from hourahead.solver.model.offline import serve_contingency
from hourahead.solver.model.parts import Envelope, Expr, Ledger, StateModel, rows, total, variables
from hourahead.solver.model.reserves import stay_in_envelope
from hourahead.solver.model.storage import survive_contingency
from hourahead.solver.model.units import Unit
from hourahead.solver.schema import Load


@dataclass(frozen=True)
class Parameter:
    """One entry of the envelope: the name of its field, and the index of its unit, or -1 if it has none."""

    name: str
    unit: int
    variable: Expr
    island: int = -1

    def given_by(self, base: StateModel) -> Expr:
        given = getattr(base.given, self.name)
        return given[self.island] if self.unit < 0 else given[base.units[self.unit]]


@dataclass(frozen=True)
class Template:
    """Its costs are those of a state of weight 1.

    `prepaid` is one more parameter: lost load that a master problem has paid for already. The state loses
    at least that much and gets the money back, which keeps the value of lost load out of its cuts.
    """

    model: StateModel
    parameters: list[Parameter]
    prepaid: Expr


def template_key(horizon: Horizon, state: State) -> Hashable:
    """States with equal keys share a template."""
    topology, lossy = state.topology, tuple(lossy_parts(horizon, state).items())
    return horizon.periods[state.period].terms, topology.island.tobytes(), topology.links, lossy


def build_template(horizon: Horizon, state: State, penalty: float | None) -> Template:
    block = pyo.ConcreteModel()
    parameters: list[Parameter] = []
    given = variables(block, "given", signed=True)
    by_unit = (field.name for field in fields(Envelope) if field.name != "losses")
    envelope = Envelope(**{name: _Parameters(name, given, parameters) for name in by_unit}, losses={})
    for island in lossy_parts(horizon, state):
        envelope.losses[island] = given.add()
        parameters.append(Parameter("losses", -1, envelope.losses[island], island))
    units = horizon.periods[state.period].units
    model = StateModel(block, Ledger(block, penalty), horizon, state, units, envelope, 1.0, 1.0)
    serve_contingency(model)
    operate(model)
    stay_in_envelope(model)
    survive_contingency(model)
    prepaid, unused = given.add(), variables(block, "unused_prepayment").add()
    rows(block, "loses_prepaid").add(total(model.lost_load) + unused >= prepaid)
    model.ledger.charge(
        "unserved", horizon.hours * horizon.case.system.rules.value_of_lost_load, unused - prepaid
    )
    return Template(model, parameters, prepaid)


class _Parameters(dict[Unit, Expr]):
    """Makes each parameter when a piece first asks for it."""

    def __init__(self, name: str, source: Expr, made: list[Parameter]) -> None:
        super().__init__()
        self._name, self._source, self._made = name, source, made

    def __missing__(self, unit: Unit) -> Expr:
        self[unit] = variable = self._source.add()
        self._made.append(Parameter(self._name, unit.index, variable))
        return variable


def most_without_loss(base: StateModel, unit: Unit) -> Expr:
    """The most that a unit injects in a contingency while no load is lost. Their sum seeds the first cut."""
    if isinstance(unit.resource, Load):
        bids = bid_mw(unit.offer.energy, base.horizon.case.system.rules.value_of_lost_load)
        return min(bids, base.given.sheddable[unit]) - base.given.demand[unit]
    most = base.given.ceiling[unit] if unit.is_boxed else unit.high[base.state.scenario]
    return most + base.given.offline[unit]
