"""What the case says about each period: its states, their weights, and each resource's limits."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.schema import (
    Case,
    Contingency,
    Generator,
    Load,
    Offer,
    ReserveRequirement,
    Resource,
    Scenario,
    Storage,
)
from hourahead.solver.schema.offers import offer_in_force
from hourahead.solver.schema.requirements import requirements_in_force

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class State:
    scenario: str
    contingency: str | None
    connections_out: frozenset[str]


@dataclass(frozen=True)
class Period:
    """Arrays run over states (s), scenarios (j), the scenarios before (j') and resources (r)."""

    index: int
    start: datetime
    end: datetime
    hours: float
    states: tuple[State, ...]
    scenario_of: Indices  # s -> j
    base: Indices  # j -> s
    transition: Floats  # φ[j, j']
    paths: Floats  # φ[j, j']·ψ(t−1, j', 0)
    probability: Floats  # ψ[s]
    weight: Floats  # w[s]
    alive: Flags  # [s, r]: not lost in that state's contingency
    out: Flags  # [r]: in outage, or offered as unavailable
    offers: tuple[Offer, ...]  # [r]; see `is_no_offer`
    low: Floats  # [j, r], while on
    high: Floats  # [j, r], while on
    demand: Floats  # [j, r]; 0 for all but loads
    requirements: tuple[ReserveRequirement, ...] = ()

    @property
    def reach(self) -> Floats:
        return np.asarray(self.paths.sum(axis=1))

    @property
    def gamma(self) -> float:
        return float(self.paths.sum())

    def expected(self, by_scenario: Floats) -> Floats:
        """The mean over the base states, weighted by ψ."""
        chances = self.probability[self.base]
        return np.asarray(chances @ by_scenario / chances.sum())

    def offered(self, term: Callable[[Offer], float]) -> Floats:
        return np.array([term(offer) for offer in self.offers], dtype=float)

    def inherited(self) -> Floats:
        """[j, j']: the share that each scenario before has in a scenario's expected starting point."""
        shares = self.paths
        for fallback in (self.transition, np.ones_like(shares)):
            shares = np.where(shares.sum(axis=1, keepdims=True) > 0, shares, fallback)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def given(value: float | None, otherwise: float = inf) -> float:
    return otherwise if value is None else value


def is_no_offer(offer: Offer) -> bool:
    """Whether this only stands in for a resource that has no offer in force."""
    return not offer.model_fields_set


def read_periods(case: Case) -> list[Period]:
    offers = defaultdict(list)
    for offer in case.offers:
        offers[offer.resource].append(offer)
    no_offer = Offer.model_construct(set(), resource="")
    periods: list[Period] = []
    for t in range(len(case.forecast.periods)):
        start = case.forecast.period_start(t)
        in_force = [offer_in_force(offers[unit.id], start) or no_offer for unit in case.system.resources]
        periods.append(_read_period(case, t, in_force, periods[-1] if periods else None))
    return periods


def _read_period(case: Case, t: int, offers: Sequence[Offer], before: Period | None) -> Period:
    forecast, resources = case.forecast, case.system.resources
    start, end = forecast.period_start(t), forecast.period_start(t + 1)
    scenarios = forecast.periods[t].scenarios
    outages = [outage for outage in case.outages if outage.overlaps(start, end)]
    resources_out = {name for outage in outages for name in outage.resources}
    connections_out = frozenset(name for outage in outages for name in outage.branches)
    out = [
        unit.id in resources_out or offer.commitment == "unavailable"
        for unit, offer in zip(resources, offers, strict=True)
    ]
    transition, paths = _transitions(scenarios, before)
    rows = list(_states(case, scenarios, paths.sum(axis=1)))
    scenario_of, losses, probability, weight = zip(*rows, strict=True)
    limits = np.array(
        [
            [limits_of(*unit, scenario.mw) for unit in zip(resources, offers, out, strict=True)]
            for scenario in scenarios
        ],
        dtype=float,
    )
    names = np.array([unit.id for unit in resources])
    return Period(
        index=t,
        start=start,
        end=end,
        hours=forecast.period_minutes / 60,
        states=tuple(
            State(scenarios[j].id, loss and loss.id, connections_out.union(loss.branches if loss else ()))
            for j, loss in zip(scenario_of, losses, strict=True)
        ),
        scenario_of=np.array(scenario_of),
        base=np.flatnonzero([loss is None for loss in losses]),
        transition=transition,
        paths=paths,
        probability=np.array(probability),
        weight=np.array(weight),
        alive=np.array([~np.isin(names, np.array(loss.resources if loss else (), str)) for loss in losses]),
        out=np.array(out),
        offers=tuple(offers),
        low=limits[..., 0],
        high=limits[..., 1],
        demand=limits[..., 2],
        requirements=requirements_in_force(case.system.rules, forecast.periods[t].requirements),
    )


def _transitions(scenarios: Sequence[Scenario], before: Period | None) -> tuple[Floats, Floats]:
    origins = [before.states[s].scenario for s in before.base] if before else [""]
    stated = np.array([[scenario.chance_after(origin) for origin in origins] for scenario in scenarios])
    transition = stated / stated.sum(axis=0)
    return transition, transition * (before.probability[before.base] if before else 1.0)


def _states(
    case: Case, scenarios: Sequence[Scenario], reach: Floats
) -> Iterator[tuple[int, Contingency | None, float, float]]:
    """Each state's scenario, contingency, probability ψ and cost weight w (eq. 1)."""
    alpha = case.system.rules.alpha
    for j, scenario in enumerate(scenarios):
        chances = [
            (loss, chance)
            for loss in case.system.state_contingencies
            if (chance := scenario.contingencies.get(loss.id, loss.probability)) is not None
        ]
        risk = sum(chance for _, chance in chances)
        yield j, None, reach[j] * (1 - risk), reach[j] * (1 - risk + alpha * risk)
        for loss, chance in chances:
            yield j, loss, reach[j] * chance, (1 - alpha) * reach[j] * chance


def limits_of(unit: Resource, offer: Offer, out: bool, mw: Mapping[str, float]) -> tuple[float, float, float]:
    """The least and the most that it may inject, and its demand."""
    if out:
        return 0.0, 0.0, 0.0
    if isinstance(unit, Storage):
        least = max(-unit.charge_mw, given(offer.min_mw, -inf))
        return least, min(unit.discharge_mw, given(offer.max_mw)), 0.0
    if isinstance(unit, Load):
        demand = mw.get(unit.id, unit.mw)
        return -demand, 0.0 if unit.curtailable and demand > 0 else -demand, demand
    most = min(most_output(unit, offer), mw.get(unit.id, inf))
    return min(least_output(unit, offer), most), most, 0.0


def response_of(case: Case, unit: Resource, direction: str) -> float:
    """How far a contingency may move it from its base state."""
    rules = case.system.rules
    follows_ramp = rules.response_follows_ramp and not isinstance(unit, Load)
    rate = given(getattr(unit, f"ramp_{direction}_mw_per_h")) if follows_ramp else inf
    return given(unit.contingency_ramp_mw, rate * rules.response_minutes / 60)


def start_cost(offer: Offer, off_h: float) -> float:
    return max([offer.startup, *(own.cost for own in offer.startup_after if own.off_h < off_h + 1e-6)])


def least_output(unit: Generator, offer: Offer) -> float:
    return given(offer.min_mw, unit.min_mw)


def most_output(unit: Generator, offer: Offer) -> float:
    blocks = sum(block.mw for block in offer.energy) if offer.energy else inf
    return min(unit.max_mw, given(offer.max_mw), blocks)
