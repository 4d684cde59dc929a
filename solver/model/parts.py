"""What the pieces of the formulation share: a ledger of costs, and the variables that others use."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import pyomo.core as pyo
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.var import IndexedVar

from hourahead.solver.model.horizon import Horizon, Period, State
from hourahead.solver.model.timetable import Timetable
from hourahead.solver.model.units import Direction, Unit
from hourahead.solver.schema import DcLink
from hourahead.solver.schema.result import ViolationKind

Expr = Any
"""A number, or a linear Pyomo expression. Pyomo ships no types."""
Block = Any
Row = Any

CostPart = Literal[
    "energy",
    "no_load",
    "redispatch",
    "unserved",
    "reserves",
    "reserve_shortage",
    "ramp_wear",
    "ramp_reserves",
    "storage",
    "startup",
    "shutdown",
    "overloads",
    "dc_links",
    "out_of_band",
    "look_ahead",
    "violations",
]


class Infeasible(Exception):
    """No plan meets every limit."""


@dataclass(frozen=True)
class Slack:
    """How far a limit gave way. `state` is None for a whole period's limit."""

    kind: ViolationKind
    location: str
    period: int
    state: State | None
    amount: Expr


class Ledger:
    """The objective, by part. With a `penalty` in $/MWh, limits may give way at that price."""

    def __init__(self, block: Block, penalty: float | None) -> None:
        self.penalty = penalty
        self.costs: dict[CostPart, list[tuple[float, Expr]]] = defaultdict(list)
        self.squares: list[tuple[CostPart, list[tuple[float, Expr]]]] = []
        self.slacks: list[Slack] = []
        self.seldom_used: list[Expr] = []
        """Variables that are 0 in almost every plan, which a method may leave out until they pay."""
        self.guesses: list[Expr] = []
        """Variables that pay a penalty which steers a dispatch, and which must set no price."""
        self._slack = variables(block, "slack")

    def charge(self, part: CostPart, price: float, quantity: Expr) -> None:
        if price:
            self.costs[part].append((price, quantity))

    def charge_squares(self, part: CostPart, terms: Iterable[tuple[float, Expr]]) -> None:
        """Charge the sum of price × quantity². A method may approximate each such sum as a whole."""
        if priced := [(price, quantity) for price, quantity in terms if price]:
            self.squares.append((part, priced))

    def slack(self, kind: ViolationKind, location: str, where: State | Period, weight: float) -> Expr:
        """A variable by which a limit gives way, or 0 while limits are strict."""
        if self.penalty is None:
            return 0.0
        amount = self._slack.add()
        self.charge("violations", weight * self.penalty, amount)
        period, state = (where.period, where) if isinstance(where, State) else (where.index, None)
        self.slacks.append(Slack(kind, location, period, state, amount))
        return amount


class LaterLedger(Ledger):
    """For a dispatch's later steps. All their costs are one part, and no limit of theirs is a violation."""

    def __init__(self, whole: Ledger, lost_load: float) -> None:
        self._whole, self.penalty, self._slack = whole, lost_load, whole._slack
        self.slacks, self.seldom_used, self.guesses = [], whole.seldom_used, whole.guesses

    def charge(self, part: CostPart, price: float, quantity: Expr) -> None:
        self._whole.charge("look_ahead", price, quantity)

    def charge_squares(self, part: CostPart, terms: Iterable[tuple[float, Expr]]) -> None:
        self._whole.charge_squares("look_ahead", terms)

    def shortfall(self, price: float) -> Expr:
        """A variable by which an expectation is missed, at so many $ each."""
        self.guesses.append(amount := self._slack.add())
        self.charge("look_ahead", price, amount)
        return amount


def by_direction() -> dict[Direction, dict[Unit, Any]]:
    return {direction: {} for direction in Direction}


@dataclass
class Envelope:
    """All that a state's dispatch depends on. A base state fills one in for its contingency states."""

    on: dict[Unit, Expr]
    contract: dict[Unit, Expr]
    demand: dict[Unit, Expr]
    sheddable: dict[Unit, Expr]
    firm: dict[Unit, Expr]
    """The part of a load's demand that cannot be shed."""
    floor: dict[Unit, Expr] = field(default_factory=dict)
    ceiling: dict[Unit, Expr] = field(default_factory=dict)
    spare_below: dict[Unit, Expr] = field(default_factory=dict)
    """The MWh that a store can still lose, and `spare_above` those that it can still take."""
    spare_above: dict[Unit, Expr] = field(default_factory=dict)
    offline: dict[Unit, Expr] = field(default_factory=dict)
    """The most that a unit which is off can give."""
    losses: dict[int, Expr] = field(default_factory=dict)
    """By island of the base state."""

    def edge(self, direction: Direction) -> dict[Unit, Expr]:
        return self.ceiling if direction is Direction.UP else self.floor


@dataclass(eq=False)
class StateModel:
    """One state's variables. A cost in $/h is charged at `hours` × `weight`."""

    block: Block
    ledger: Ledger
    horizon: Horizon
    state: State
    units: tuple[Unit, ...]
    given: Envelope
    weight: float
    penalty_weight: float
    injection: dict[Unit, Expr] = field(default_factory=dict)
    offline: dict[Unit, Expr] = field(default_factory=dict)
    """What units that are off give from their offline reserve. It is no part of their `injection`."""
    charge: dict[Unit, Expr] = field(default_factory=dict)
    discharge: dict[Unit, Expr] = field(default_factory=dict)
    excess: dict[Unit, list[tuple[float, Expr]]] = field(default_factory=dict)
    """Each edge between a generator's blocks, with the MW beyond it."""
    shared_room: dict[Unit, Expr] = field(default_factory=dict)
    """Stage 1: the upward room that a unit's ramp limits."""
    lost_load: list[Expr] = field(default_factory=list)
    """Demand that goes unserved at the value of lost load, or dearer."""
    other_injections: list[tuple[int, Expr]] = field(default_factory=list)
    """By bus: shunts, DC links and slack."""
    drawn_losses: dict[int, Expr] = field(default_factory=dict)
    """Those of the `given` losses that something is left to supply."""
    sent: dict[DcLink, tuple[Expr, Expr]] = field(default_factory=dict)
    """What each DC link sends forward and backward."""
    balance: dict[int, Row] = field(default_factory=dict)
    """By island. One that holds nothing has no row."""
    shortages: list[tuple[str, Direction, Expr]] = field(default_factory=list)
    """By zone, the MW that a requirement with a shortage price lacks. Room to spare makes them negative."""
    beyond_offer: dict[Direction, dict[Unit, Expr]] = field(default_factory=by_direction)
    """Stage 1: in a base state, how far the `mw` of a reserve offer gave way."""
    band_rows: dict[Direction, dict[Unit, Row]] = field(default_factory=by_direction)
    """In a base state, what keeps it and its contingencies within each edge of a unit's band."""
    required_rows: list[tuple[Direction, list[Unit], Row]] = field(default_factory=list)
    """Stage 1: each requirement, with its providers."""
    required_room: list[tuple[Direction, list[Unit], list[Expr], float]] = field(default_factory=list)
    """Stage 1: each requirement's providers, the room that each of them has for it, and its MW."""
    beyond_band: dict[tuple[int, str], Expr] = field(default_factory=dict)
    """Stage 2: by unit index and edge, how far the band gave way."""

    @property
    def hours(self) -> float:
        return self.horizon.periods[self.state.period].hours


@dataclass(frozen=True)
class OfflineSale:
    """The offline reserve that is bought from a unit. `idle` is 1 if the unit is off and free to start."""

    mw: Expr
    idle: Expr
    cap: Row
    is_capped_by_offer: bool


@dataclass(eq=False)
class PeriodModel:
    """One period's variables, and the rows whose duals are its prices."""

    block: Block
    period: Period
    bases: list[StateModel] = field(default_factory=list)
    on: dict[Unit, Expr] = field(default_factory=dict)
    switch: dict[Direction, dict[Unit, Expr]] = field(default_factory=by_direction)
    """Starts (up) and stops (down)."""
    contract: dict[Unit, Expr] = field(default_factory=dict)
    reserve: dict[Direction, dict[Unit, Expr]] = field(default_factory=by_direction)
    reserve_cap: dict[Direction, dict[Unit, Row]] = field(default_factory=by_direction)
    offline: dict[Unit, OfflineSale] = field(default_factory=dict)
    extreme: dict[Direction, dict[Unit, Expr]] = field(default_factory=by_direction)
    """The highest and the lowest base dispatch."""
    ramp_rows: dict[Direction, dict[Unit, list[Row]]] = field(default_factory=by_direction)
    requirement_rows: dict[tuple[int, Direction], Row] = field(default_factory=dict)
    """Stage 2: by the requirement's place in the rules."""
    windfall: dict[Unit, Expr] = field(default_factory=dict)
    """Energy that a store is given for nothing. It is held at 0, and its reduced cost is a price."""

    @property
    def units(self) -> tuple[Unit, ...]:
        return self.period.units


@dataclass(frozen=True)
class Choice:
    """The on-or-off variables of a generator whose commitment is open, one for each period."""

    index: int
    timetable: Timetable
    on: list[Expr]


@dataclass(eq=False)
class Model:
    """Everything but the contingency states, which are stated once, as templates."""

    block: Block
    ledger: Ledger
    horizon: Horizon
    periods: list[PeriodModel]
    choices: list[Choice] = field(default_factory=list)
    modes: list[tuple[Expr, Expr]] = field(default_factory=list)
    """Binaries that say whether a store charges, each with the store's injection."""
    rooms: list[Expr] = field(default_factory=list)
    guards: list[tuple[Expr, Row]] = field(default_factory=list)
    """Variables that are seldom used, each with a row that the others imply while it is 0."""
    stored_mwh: dict[Unit, Expr] = field(default_factory=dict)
    """Each store's expected energy at a period's end."""
    initial_mwh: dict[int, Expr] = field(default_factory=dict)
    start_tiers: dict[int, dict[float, list[Row]]] = field(default_factory=dict)
    """Stage 1: by unit index and `off_h`, the rows start − colder − stops ≤ 0 in the order of time."""
    imbalance: list[Expr] = field(default_factory=list)
    """Stage 2: the variable whose bound is `most_imbalance_mw`, if there is one."""

    @property
    def bases(self) -> list[StateModel]:
        return [base for period in self.periods for base in period.bases]


def add_block(parent: Block, name: str) -> Block:
    block = pyo.Block(concrete=True)
    parent.add_component(name, block)
    return block


class _Variables(IndexedVar):  # type: ignore[misc]
    """As Pyomo's VarList, but without a set of its indices, whose upkeep is a third of a model's building."""

    def add(self) -> Expr:
        return self._getitem_when_not_present(len(self) + 1)


class _Rows(IndexedConstraint):  # type: ignore[misc]
    def add(self, relation: Expr) -> Row:
        return self._setitem_when_not_present(len(self) + 1, relation)


def variables(block: Block, name: str, *, signed: bool = False) -> Any:
    """A named list of variables, not negative unless `signed`; `.add()` makes one."""
    block.add_component(
        name, _Variables(pyo.Any, dense=False, domain=pyo.Reals if signed else pyo.NonNegativeReals)
    )
    return block.component(name)


def rows(block: Block, name: str) -> Any:
    """A named list of constraints; `.add(inequality)` states one."""
    block.add_component(name, _Rows(pyo.Any))
    return block.component(name)


def total(terms: Any) -> Expr:
    return pyo.quicksum(terms)
