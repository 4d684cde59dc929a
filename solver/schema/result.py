"""The result of a clearing or dispatch. Every MW of output is a signed injection."""

from typing import Literal

from pydantic import Field

from hourahead.solver.schema.base import Document, Id, Time

SOLVED_MW = 0.1
"""An AC state is solved if the plan and its power flow differ by less, summed over its buses."""


class ResourceResult(Document):
    """One resource in one period. Prices are null where pricing failed."""

    on: bool
    contract_mw: float
    expected_mw: float
    reserve_up_mw: float
    reserve_down_mw: float
    ramp_up_mw: float
    ramp_down_mw: float
    reserve_up_price: float | None
    reserve_down_price: float | None
    ramp_up_price: float | None
    ramp_down_price: float | None
    reserve_offline_mw: float | None = Field(default=None, description="If offered: its largest use.")
    reserve_offline_price: float | None = None
    expected_unserved_mw: float | None = Field(default=None, description="Loads: mean over the base states.")
    expected_declined_mw: float | None = Field(
        default=None, description="Loads that bid: the part of that which they give up at their own prices."
    )
    expected_mvar: float | None = Field(default=None, description="AC: mean over the base states.")
    initial_mwh: float | None = Field(default=None, description="Storage, in the first period.")
    min_mwh: float | None = Field(default=None, description="Storage, at the period's end.")
    expected_mwh: float | None = None
    max_mwh: float | None = None
    stored_energy_price: float | None = None
    out_of_band_mw: float | None = Field(
        default=None, description="Stage 2: how far the base state is above (+) or below (-) the band."
    )
    held_up_mw: float | None = Field(default=None, description="Stage 2: the offered reserve that it has.")
    held_down_mw: float | None = None


class BusPrice(Document):
    """In $/MWh; `lmp` is the sum of the other three."""

    lmp: float
    energy: float
    congestion: float
    loss: float


class BindingConstraint(Document):
    """A limit that binds. `shadow_price` is its dual / (Δ·γ): summed over states it explains the `lmp`."""

    branch: Id = Field(description="A branch or an interface.")
    scenario: Id
    contingency: Id | None
    flow_mw: float
    shadow_price: float
    at: Literal["min", "max"] | None = Field(default=None, description="An interface: the end that binds.")
    overload_mw: float = Field(default=0.0, description="How far it is passed at its `overload_price`.")


class StateResult(Document):
    """`probability` is ψ. A state of weight zero has no prices."""

    scenario: Id
    contingency: Id | None
    probability: float
    mw: dict[str, float]
    lmp: dict[str, float]
    flow_mw: dict[str, float] = Field(description="From bus to bus, at the sending end; 0 if it is out.")
    cycled_mw: dict[str, float] = Field(
        default_factory=dict, description="By store: what it both charges and discharges, beyond its net mw."
    )
    counterflow_mw: dict[str, float] = Field(
        default_factory=dict, description="By lossy DC link: what it sends both ways, beyond its net flow."
    )
    losses_mw: float = Field(default=0.0, description="In all branches; 0 on the plain DC network.")
    loss_mw: dict[str, float] = Field(default_factory=dict, description="DC with losses: drawn at each bus.")
    mvar: dict[str, float] = Field(default_factory=dict, description="AC: by resource, as an injection.")
    voltage_pu: dict[str, float] = Field(default_factory=dict, description="AC: 0 in a dead island.")
    angle_deg: dict[str, float] = Field(default_factory=dict)
    flow_mvar: dict[str, float] = Field(
        default_factory=dict, description="AC: into a branch at its from bus."
    )


class StateOutline(Document):
    """A state in brief. `mw` has only the resources that are not at their `contract_mw`."""

    scenario: Id
    contingency: Id | None
    probability: float
    mw: dict[str, float]
    lmp: dict[str, float]


class ReserveShare(Document):
    """The part of a reserve's payment that one cause accounts for. A product's shares sum to 1."""

    product: Literal["reserve_up", "reserve_down", "reserve_offline"]
    cause: Literal["contingency", "branch", "forecast", "requirement"]
    share: float
    scenario: Id | None = Field(default=None, description="With `forecast`.")
    contingency: Id | None = Field(default=None, description="With `contingency` and `branch`.")
    resource: Id | None = Field(default=None, description="With `contingency`: the one that is lost.")


class PeriodResult(Document):
    """`buses` is empty where pricing failed."""

    start: Time
    resources: dict[str, ResourceResult]
    buses: dict[str, BusPrice]
    constraints: tuple[BindingConstraint, ...]
    flow_mw: dict[str, float] = Field(
        default_factory=dict, description="By branch and DC link: the mean over the base states."
    )
    network: Literal["dc", "dc_losses", "ac"] = "dc"
    losses_mw: float = Field(default=0.0, description="Mean over the base states.")
    voltage_pu: dict[str, float] = Field(default_factory=dict, description="AC: mean over the base states.")
    states: tuple[StateResult, ...] | None = None
    outlines: tuple[StateOutline, ...] = Field(default=(), description="The states of the period that binds.")
    reserve_shares: dict[str, tuple[ReserveShare, ...]] = Field(
        default_factory=dict, description="Stage 1, by seller: what its reserves are held for."
    )


ViolationKind = Literal[
    "unserved_demand",
    "surplus",
    "rating",
    "angle",
    "interface",
    "reactive",
    "ramp_up",
    "ramp_down",
    "reserve_up",
    "reserve_down",
    "requirement_up",
    "requirement_down",
    "storage_min",
    "storage_max",
    "storage_target",
]


class Violation(Document):
    """A limit that a relaxed plan breaks. `amount` is positive: MWh for storage, otherwise MW.

    On the AC network a rating is in MVA, an angle in degrees, and `reactive` in Mvar.
    """

    kind: ViolationKind
    location: Id = Field(description="The bus, branch, interface, resource or zone (`system` for all zones).")
    start: Time = Field(description="The start of the period.")
    scenario: Id | None = Field(description="Null for a limit that holds for the whole period.")
    contingency: Id | None
    amount: float


class Costs(Document):
    """The parts of `expected_cost`, in $."""

    energy: float = 0.0
    no_load: float = 0.0
    redispatch: float = 0.0
    unserved: float = 0.0
    reserves: float = 0.0
    reserve_shortage: float = 0.0
    ramp_wear: float = 0.0
    ramp_reserves: float = 0.0
    storage: float = 0.0
    startup: float = 0.0
    shutdown: float = 0.0
    overloads: float = 0.0
    dc_links: float = 0.0
    out_of_band: float = 0.0
    look_ahead: float = 0.0
    violations: float = 0.0


class Iteration(Document):
    """One round of the AC coordination.

    The mismatch is the worst state's, summed over its buses, and null if some state had no flow.
    """

    method: Literal["linearised", "paper", "extensive"]
    mismatch_mw: float | None
    cost: float
    elapsed_s: float


class UnsolvedState(Document):
    """An AC state whose power flow does not match the plan. `mismatch_mw` is null if it has none at all."""

    start: Time
    scenario: Id
    contingency: Id | None
    mismatch_mw: float | None


class StepResult(Document):
    """One later step of a dispatch, as it stands in the step's first interval. It binds nothing."""

    start: Time
    mw: dict[str, float] = Field(description="By resource, without the generators that are off.")
    mwh: dict[str, float] = Field(description="By store, at the step's end.")
    short_mw: float = Field(description="Demand that is expected to go unserved, or (-) a surplus.")
    losses_mw: float = 0.0


class LookAheadResult(Document):
    fallback: bool = Field(description="The look-ahead failed, so the interval was dispatched alone.")
    starts: dict[str, Time] = Field(description="By generator: the start that has to be ordered now.")
    steps: tuple[StepResult, ...]


class Result(Document):
    """`lower_bound` and `gap` are null where no bound is proven: time ran out first, or the network is AC."""

    format: Literal[1]
    status: Literal["optimal", "feasible", "relaxed", "unsolved"]
    expected_cost: float
    lower_bound: float | None
    gap: float | None
    costs: Costs
    warnings: tuple[str, ...]
    violations: tuple[Violation, ...]
    timings: dict[str, float]
    periods: tuple[PeriodResult, ...]
    iterations: tuple[Iteration, ...] = ()
    unsolved: tuple[UnsolvedState, ...] = ()
    look_ahead: LookAheadResult | None = None

    @property
    def has_prices(self) -> bool:
        return all(period.buses for period in self.periods)
