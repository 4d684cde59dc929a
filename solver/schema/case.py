"""The case: one document that holds a whole clearing or dispatch."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from hourahead.solver.schema.base import (
    Document,
    Fault,
    Id,
    NonNegative,
    Number,
    Text,
    Time,
    below,
    duplicate_ids,
    empty_span,
    misordered,
    unknown,
)
from hourahead.solver.schema.forecast import Forecast
from hourahead.solver.schema.look_ahead import LookAhead, UnitOrder
from hourahead.solver.schema.offers import Offer, offer_faults, offer_in_force
from hourahead.solver.schema.requirements import unknown_zones
from hourahead.solver.schema.system import Generator, Loss, Resource, Storage, System

Bands = Literal["contract", "offers"]
"""The reserve that was bought, or all that was offered."""


class ResourceState(Document):
    """A resource at the start of the first period. Without `hours` it has been so for very long."""

    mw: Number | None = None
    on: bool = True
    hours: NonNegative | None = None
    locked: tuple[bool | None, ...] = ()
    mwh: NonNegative | None = None

    def faults(self) -> Iterator[Fault]:
        if not self.on and self.mw:
            yield ("mw",), f"a unit that is off is at 0 MW, not {self.mw:g}"


class Outage(Loss):
    """Equipment that is out in every period that the span overlaps."""

    start: Time | None = None
    end: Time | None = None

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return (self.start is None or self.start < end) and (self.end is None or start < self.end)

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)


class Contract(Document):
    """What stage 1 bound a resource to. Without `contract_mw` it has a commitment but no band."""

    on: bool = True
    contract_mw: Number | None = None
    reserve_up_mw: NonNegative = 0.0
    reserve_down_mw: NonNegative = 0.0
    min_mwh: Number | None = None
    max_mwh: Number | None = None
    stored_energy_price: Number | None = None

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("min_mwh", "max_mwh"))


class Contracts(Document):
    """The contracts of the period from `start` to `end`. A resource with none holds its commitment."""

    start: Time
    end: Time
    resources: dict[Id, Contract] = Field(default_factory=dict)
    bands: Bands = Field(default="contract", description="What limits a move from `contract_mw`.")

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)


class WarmStart(Document):
    """Where the search begins. It changes how fast a plan is found, and never what is allowed."""

    on: dict[Id, tuple[bool | None, ...]] = Field(
        default_factory=dict,
        description="By generator: its commitment in each of the first periods, or null.",
    )


class Case(Document):
    """A stage-1 clearing or, with `contracts`, a stage-2 dispatch."""

    format: Literal[1] = 1
    name: Text | None = None
    description: Text | None = None
    system: System
    offers: tuple[Offer, ...] = ()
    forecast: Forecast
    state: dict[Id, ResourceState] = Field(default_factory=dict)
    outages: tuple[Outage, ...] = ()
    contracts: Contracts | None = None
    orders: tuple[UnitOrder, ...] = Field(
        default=(), description="Stage 2. Of two that differ, the later wins."
    )
    look_ahead: LookAhead | None = None
    warm_start: WarmStart | None = None

    def to_data(self) -> dict[str, Any]:
        return {"format": self.format, **super().to_data()}

    def faults(self) -> Iterator[Fault]:
        resources = self.system.resources_by_id()
        yield from below(offer_faults(self.offers, self.system), "offers")
        yield from below(self.forecast.faults_in(self.system), "forecast")
        yield from below(state_faults(self.state, resources), "state")
        yield from duplicate_ids("outage", [outage.id for outage in self.outages], "outages")
        names, connections = set(resources), self.system.network.connection_ids
        for n, outage in enumerate(self.outages):
            yield from below(outage.faults_in(names, connections), "outages", n)
        for store in self.system.resources:
            if isinstance(store, Storage):
                yield from self._store_faults(store)
        for name in self.warm_start.on if self.warm_start else ():
            if name not in resources:
                yield ("warm_start", "on", name), unknown("resource", name, resources)
        if self.contracts is not None:
            yield from self._dispatch_faults(self.contracts, resources)
        elif self.orders or self.look_ahead:
            yield ("orders" if self.orders else "look_ahead",), "only a case with contracts takes this"

    def _store_faults(self, store: Storage) -> Iterator[Fault]:
        if store.loss_per_h * self.forecast.period_minutes / 60 >= 2:
            yield ("forecast", "period_minutes"), f"too long for the loss_per_h of store {store.id!r}"
        if self.state.get(store.id, ResourceState()).mwh is not None:
            return
        own = [offer for offer in self.offers if offer.resource == store.id]
        starts = map(self.forecast.period_start, reversed(range(len(self.forecast.periods))))
        latest = next(filter(None, (offer_in_force(own, start) for start in starts)), None)
        if self.contracts is not None or latest is None or not latest.cyclic:
            yield ("state", store.id, "mwh"), f"store {store.id!r} needs its stored energy at the start"

    def _dispatch_faults(self, contracts: Contracts, resources: Mapping[str, Resource]) -> Iterator[Fault]:
        forecast = self.forecast
        if len(forecast.periods) > 1 or len(forecast.periods[0].scenarios) > 1:
            yield ("forecast", "periods"), "a case with contracts has one period with one scenario"
        elif forecast.start < contracts.start or forecast.end > contracts.end:
            yield ("contracts",), "the forecast's period must lie between the contracts' start and end"
        for name in contracts.resources:
            if name not in resources:
                yield ("contracts", "resources", name), unknown("resource", name, resources)
        for n, order in enumerate(self.orders):
            yield from below(order.faults_in(resources), "orders", n)
        if self.look_ahead is not None:
            yield from below(self.look_ahead.faults_in(resources), "look_ahead")
            stated = [step.requirements for step in self.look_ahead.steps]
            yield from unknown_zones(stated, self.system, "look_ahead", "steps")
            if (self.look_ahead.plan[0].start, self.look_ahead.plan[0].end) != (
                contracts.start,
                contracts.end,
            ):
                yield ("look_ahead", "plan", 0), "must have the start and the end of the contracts"


def state_faults(state: Mapping[str, ResourceState], resources: Mapping[str, Resource]) -> Iterator[Fault]:
    """What is wrong with a map of states, given the resources that they describe."""
    for name, given in state.items():
        resource = resources.get(name)
        if resource is None:
            yield (name,), unknown("resource", name, resources)
            continue
        if not isinstance(resource, Generator) and (not given.on or False in given.locked):
            yield (name,), f"{name!r} is always on; use an outage to take it out"
        if given.mwh is None:
            continue
        if not isinstance(resource, Storage):
            yield (name, "mwh"), f"{name!r} is a {resource.kind} and stores no energy"
        elif not resource.min_mwh - 1e-6 <= given.mwh <= resource.max_mwh + 1e-6:
            limits = f"min_mwh {resource.min_mwh:g} and max_mwh {resource.max_mwh:g}"
            yield (name, "mwh"), f"{given.mwh:g} is not between the store's {limits}"
