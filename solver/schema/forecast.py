"""Scenarios for each period, and the Markov transitions between them."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import Discriminator, Field, Tag

from hourahead.solver.schema.base import (
    Document,
    Fault,
    Fraction,
    Id,
    Number,
    Time,
    below,
    duplicate_ids,
    unknown,
)
from hourahead.solver.schema.requirements import PeriodRequirement, repeated_zones, unknown_zones
from hourahead.solver.schema.system import Generator, Resource, Storage, System, certain_contingency

ROUNDING = 2e-3
"""How far from 1 probabilities may sum. Within it they are rescaled."""

Probability = Annotated[
    Annotated[Fraction, Tag("[number]")] | Annotated[dict[Id, Fraction], Tag("[map]")],
    Discriminator(lambda value: "[map]" if isinstance(value, dict) else "[number]"),
]


class Scenario(Document):
    id: Id
    probability: Probability = 1.0
    mw: dict[Id, Number] = Field(default_factory=dict)
    contingencies: dict[Id, Fraction | None] = Field(default_factory=dict)

    def chance_after(self, previous: str | None) -> float:
        """The stated chance of coming here from a scenario of the period before (None: the start)."""
        if isinstance(self.probability, dict):
            return self.probability.get(previous or "", 0.0)
        return self.probability


class ForecastPeriod(Document):
    scenarios: tuple[Scenario, ...] = Field(min_length=1)
    requirements: tuple[PeriodRequirement, ...] = ()

    def faults(self) -> Iterator[Fault]:
        yield from repeated_zones(self.requirements)
        yield from duplicate_ids("scenario", [scenario.id for scenario in self.scenarios], "scenarios")


class Forecast(Document):
    start: Time
    period_minutes: float = Field(default=60, ge=1 / 60, le=1440)
    periods: tuple[ForecastPeriod, ...] = Field(min_length=1)

    @property
    def end(self) -> datetime:
        return self.period_start(len(self.periods))

    def period_start(self, index: int) -> datetime:
        return self.start + index * timedelta(minutes=self.period_minutes)

    def faults(self) -> Iterator[Fault]:
        previous: list[str] = []
        for t, period in enumerate(self.periods):
            yield from below(_transition_faults(period, previous), "periods", t, "scenarios")
            previous = [scenario.id for scenario in period.scenarios]

    def faults_in(self, system: System) -> Iterator[Fault]:
        """What is wrong with this forecast, given the system that it is for."""
        resources = system.resources_by_id()
        chances = {loss.id: None if loss.preventive else loss.probability for loss in system.contingencies}
        yield from unknown_zones([period.requirements for period in self.periods], system, "periods")
        reported: set[str] = set()
        for t, period in enumerate(self.periods):
            for j, scenario in enumerate(period.scenarios):
                place = ("periods", t, "scenarios", j)
                # A misspelt resource is usually misspelt in every scenario; once is enough to say so.
                values = {name: mw for name, mw in scenario.mw.items() if name not in reported}
                reported |= values.keys() - resources.keys()
                yield from below(power_faults(values, resources), *place, "mw")
                yield from below(_override_faults(scenario, chances), *place)


def power_faults(mw: Mapping[str, float], resources: Mapping[str, Resource]) -> Iterator[Fault]:
    """What is wrong with a map of available power and demand."""
    for name, value in mw.items():
        resource = resources.get(name)
        if resource is None:
            yield (name,), unknown("resource", name, resources)
        elif isinstance(resource, Storage):
            yield (name,), f"{name!r} is a store; only generators and loads take a forecast"
        elif isinstance(resource, Generator) and value < 0:
            yield (name,), f"available power must not be negative, but is {value:g}"


def _override_faults(scenario: Scenario, chances: Mapping[str, float | None]) -> Iterator[Fault]:
    for name in scenario.contingencies:
        if name not in chances:
            yield ("contingencies", name), unknown("contingency", name, chances)
    if scenario.contingencies:
        states = {name: chance for name, chance in chances.items() if chance is not None}
        total = sum(scenario.contingencies.get(name, chance) or 0.0 for name, chance in states.items())
        yield from certain_contingency(total)


def _transition_faults(period: ForecastPeriod, previous: list[str]) -> Iterator[Fault]:
    maps = {j: s.probability for j, s in enumerate(period.scenarios) if isinstance(s.probability, dict)}
    if maps and not previous:
        yield (min(maps), "probability"), "must be a number: the first period has no scenarios before it"
        return
    strangers = [(j, name) for j, chances in maps.items() for name in chances if name not in previous]
    for j, name in strangers:
        yield (j, "probability", name), unknown("scenario of the period before", name, previous)
    if strangers:
        return
    origins: list[str | None] = [*previous] if maps else [None]
    for origin in origins:
        total = sum(scenario.chance_after(origin) for scenario in period.scenarios)
        if abs(total - 1) > ROUNDING:
            after = f" after scenario {origin!r}" if origin else ""
            yield (), f"scenario probabilities{after} sum to {total:g}, not 1"
