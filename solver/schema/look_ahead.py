"""What a dispatch is told of the time after its interval: orders, expectations and the plan."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import pairwise

from pydantic import Field

from hourahead.solver.schema.base import (
    Document,
    Fault,
    Fraction,
    Id,
    Number,
    Time,
    below,
    empty_span,
    unknown,
)
from hourahead.solver.schema.forecast import power_faults
from hourahead.solver.schema.requirements import PeriodRequirement, repeated_zones
from hourahead.solver.schema.system import Resource


class UnitOrder(Document):
    """A generator has to be on, or off, in the intervals that begin within the span."""

    resource: Id
    on: bool
    start: Time
    end: Time
    issued_at: Time | None = Field(default=None, description="A start time counts from here. Null: long ago.")

    def covers(self, moment: datetime) -> bool:
        return max(self.start, self.issued_at or self.start) <= moment < self.end

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)

    def faults_in(self, resources: Mapping[str, Resource]) -> Iterator[Fault]:
        yield from below(_kind_faults(self.resource, "generator", resources), "resource")


class PlannedStore(Document):
    min_mwh: Number | None = None
    max_mwh: Number | None = None
    stored_energy_price: Number | None = None


class PlannedPeriod(Document):
    """One period of the last clearing's plan."""

    start: Time
    end: Time
    binding: bool = Field(default=False, description="It is published as contracts.")
    mw: dict[Id, Number] = Field(default_factory=dict, description="Of the generators that are on.")
    stores: dict[Id, PlannedStore] = Field(default_factory=dict)

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)


class LookAheadStep(Document):
    """It follows the step before. `mw` is as in a scenario, and is what the step's first interval expects."""

    minutes: float = Field(ge=1 / 60, le=1440)
    mw: dict[Id, Number] = Field(default_factory=dict)
    requirements: tuple[PeriodRequirement, ...] = ()

    def faults(self) -> Iterator[Fault]:
        yield from repeated_zones(self.requirements)


class LookAhead(Document):
    """With it a dispatch starts and stops units. The `plan` begins with the period of its contracts."""

    plan: tuple[PlannedPeriod, ...] = Field(min_length=1)
    steps: tuple[LookAheadStep, ...] = ()
    margin: Fraction = Field(default=0.0, description="Of demand, which later steps keep free both ways.")

    def planned_at(self, moment: datetime) -> PlannedPeriod:
        """Past its end the plan stays as it was last."""
        return next((period for period in self.plan if moment < period.end), self.plan[-1])

    def faults(self) -> Iterator[Fault]:
        for n, (before, period) in enumerate(pairwise(self.plan), 1):
            if period.start != before.end:
                yield ("plan", n, "start"), f"must be the end of the period before, {before.end.isoformat()}"

    def faults_in(self, resources: Mapping[str, Resource]) -> Iterator[Fault]:
        for n, step in enumerate(self.steps):
            yield from below(power_faults(step.mw, resources), "steps", n, "mw")
        for n, period in enumerate(self.plan):
            for part, kind in (("mw", "generator"), ("stores", "storage")):
                for name in getattr(period, part):
                    yield from below(_kind_faults(name, kind, resources), "plan", n, part, name)


def _kind_faults(name: str, kind: str, resources: Mapping[str, Resource]) -> Iterator[Fault]:
    if name not in resources:
        yield (), unknown("resource", name, resources)
    elif resources[name].kind != kind:
        yield (), f"the kind of {name!r} is {resources[name].kind}, not {kind}"
