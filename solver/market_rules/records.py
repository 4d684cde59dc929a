"""What a market remembers: the hand-over, stage 2 and settlement read nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import Field

from hourahead.solver.market_rules.meters import MeterReading
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import (
    Block,
    BusPrice,
    Offer,
    Outage,
    PlannedPeriod,
    ReserveShare,
    ResourceResult,
    ResourceState,
    UnitOrder,
)
from hourahead.solver.schema.base import Document, Id, Number, Time, below, refuse
from hourahead.solver.schema.case import state_faults
from hourahead.solver.schema.forecast import power_faults


class Telemetry(Document):
    """Measurements: `state` as in a case, and `mw` (available power and demand) as in a scenario."""

    at: Time
    state: dict[Id, ResourceState] = Field(default_factory=dict)
    mw: dict[Id, Number] = Field(default_factory=dict)


def check_telemetry(market: Market, telemetry: Telemetry) -> None:
    """Refuse posted telemetry that does not fit the market, with pointers into it."""
    resources = market.system.resources_by_id()
    state, power = state_faults(telemetry.state, resources), power_faults(telemetry.mw, resources)
    refuse([*below(state, "state"), *below(power, "mw")])


class Party(Document):
    """A resource as it was then, so that a later change to the system leaves its money alone."""

    kind: Literal["generator", "storage", "load"]
    bus: Id
    owner: Id | None = None
    min_mw: float = 0.0
    ramp_up_mw_per_h: float | None = None
    ramp_down_mw_per_h: float | None = None


class Record(Document):
    """What was published for one span of time, with the state and the offers that it was solved on."""

    format: Literal[1] = 1
    start: Time
    end: Time
    state: dict[Id, ResourceState] = Field(default_factory=dict)
    offers: dict[Id, Offer] = Field(default_factory=dict)
    parties: dict[Id, Party] = Field(default_factory=dict)


class Run(Document):
    """A generator's time on, from a start to a stop."""

    seen: Time = Field(description="The start of the last period that knew of it.")
    startup: float = Field(default=0.0, description="What is left of the cap on its `shutdown`.")
    by_itself: bool = Field(default=False, description="The unit began it, as `must_run` or unasked.")
    is_new: bool = Field(default=False, description="It began between clearings, and has had no contract.")
    own_until: Time | None = Field(default=None, description="The end of a minimum up time that it began.")
    floor_mw: float | None = Field(
        default=None, description="How far it could have come down by now, from a period of its own doing."
    )
    given: float = Field(default=0.0, description="$ that it offered to pay for running, less later losses.")
    terms: tuple[Offer, ...] = Field(
        default=(), description="Its offers when the market last had a choice; none for the entry's own."
    )


class Promise(Document):
    """A period's profit by the plan, for whose sake a unit ran at a loss before. In $, for `mw`."""

    start: Time
    mw: float
    cost: float
    profit: float


class OwnStep(Document):
    """A resource's mean step into a period, where that is its own doing."""

    mw: float
    is_forced: bool = Field(description="Its limits made it move, and not only its prices.")


class Entry(Record):
    """One period of a plan, once it binds."""

    resources: dict[Id, ResourceResult]
    buses: dict[Id, BusPrice]
    unavailable: tuple[Id, ...] = Field(default=(), description="Off by an outage or by their own offer.")
    announced: dict[Id, tuple[Time, ...]] = Field(default_factory=dict, description="Starts yet to come.")
    committed_on: dict[Id, tuple[Offer, ...]] = Field(
        default_factory=dict, description="By generator: its offers in the clearing that bound its start."
    )
    outlook: tuple[PlannedPeriod, ...] = Field(default=(), description="The plan's next periods.")
    reserve_shares: dict[Id, tuple[ReserveShare, ...]] = Field(default_factory=dict)
    deviations_mw: dict[Id, dict[Id, float]] = Field(
        default_factory=dict, description="By scenario and resource: its injection less the forecast's mean."
    )
    runs: dict[Id, Run] | None = Field(default=None, description="Each generator's present or last run.")
    self_scheduled: tuple[Id, ...] = Field(default=(), description="On by their own doing.")
    coming_down: tuple[Id, ...] = Field(default=(), description="Stopping, after such a period.")
    held_to: dict[Id, Offer] = Field(
        default_factory=dict, description="By unit that comes down as fast as it can: its earlier offer."
    )
    promises: dict[Id, tuple[Promise, ...]] = Field(default_factory=dict, description="For later periods.")
    forfeits: dict[Id, float] = Field(default_factory=dict, description="$ that count against make-whole.")
    own_steps: dict[Id, OwnStep] = Field(default_factory=dict)
    dear_bids: dict[Id, tuple[Block, ...]] = Field(
        default_factory=dict, description="By load: what is scheduled at a price above its bid."
    )


class View(Document):
    """Where a look-ahead expects the generators and stores to be when its period ends."""

    at: Time
    mw: dict[Id, float] = Field(description="Without the generators that are off.")
    mwh: dict[Id, float]
    switched: dict[Id, Time] = Field(description="By generator, its last start or stop until then.")


class Dispatch(Record):
    """One interval. It has `offers` and `parties` only for resources without a contract."""

    mw: dict[Id, float]
    off: tuple[Id, ...] = ()
    available_mw: dict[Id, float] = Field(
        default_factory=dict, description="Of the generators that are out or have a measured limit."
    )
    lmp: dict[Id, float] = Field(default_factory=dict)
    commits: bool = Field(default=False, description="Units could start and stop apart from their contracts.")
    starts: tuple[UnitOrder, ...] = Field(default=(), description="The orders that it gave.")
    committed_on: dict[Id, tuple[Offer, ...]] = Field(
        default_factory=dict, description="By generator that it ordered to start: its offers."
    )
    view: View | None = None
    ordered: tuple[Id, ...] = Field(default=(), description="The generators that had an order to be on.")
    reach_mw: dict[Id, tuple[float, float]] = Field(
        default_factory=dict, description="Of the stores that are too full or too empty for their power."
    )


@dataclass(frozen=True)
class History:
    """Current versions, in any order. Of two readings at one time, the later in the list stands."""

    entries: Sequence[Entry] = ()
    dispatches: Sequence[Dispatch] = ()
    telemetry: Sequence[Telemetry] = ()
    outages: Sequence[Outage] = ()
    orders: Sequence[UnitOrder] = ()
    """The operator's, oldest first."""
    starts: Sequence[UnitOrder] = ()
    """The dispatches' own orders."""
    meters: Sequence[MeterReading] = ()
    """No two of one resource overlap."""

    def entry_at(self, moment: datetime) -> Entry | None:
        return next((entry for entry in self.entries if entry.start <= moment < entry.end), None)

    def entry_before(self, moment: datetime) -> Entry | None:
        earlier = (entry for entry in self.entries if entry.start < moment)
        return max(earlier, key=lambda entry: entry.start, default=None)
