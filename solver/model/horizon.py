"""A case laid out as periods and states, with their probabilities (eq. 1, 32, 33)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.model.units import Direction, Unit, injection_limits, response_limits
from hourahead.solver.network.limits import LimitBook, Limits
from hourahead.solver.network.topology import Grid, Topology
from hourahead.solver.schema import Case, Offer, ReserveRequirement, Resource, ResourceState, Scenario
from hourahead.solver.schema.offers import offer_in_force
from hourahead.solver.schema.requirements import requirements_in_force

LEAST_PENALTY_WEIGHT = 1e-6
"""Breaking a limit is never free, not even in a state of probability 0."""

_UNSTATED = ResourceState()


@dataclass(frozen=True, eq=False)
class State:
    """`probability` is ψ and `weight` is w. `lost` holds the indices of the resources that are lost."""

    period: int
    scenario: int
    scenario_id: str
    contingency: str | None
    probability: float
    weight: float
    topology: Topology
    limits: Limits
    lost: frozenset[int] = frozenset()
    contingencies: tuple["State", ...] = field(default=(), repr=False)

    @property
    def family(self) -> tuple["State", ...]:
        """A base state and its contingency states."""
        return (self, *self.contingencies)

    @property
    def penalty_weight(self) -> float:
        return max(self.weight, LEAST_PENALTY_WEIGHT)


@dataclass(frozen=True, eq=False)
class Period:
    """`transition[j, j']` is φ, and `arrival[j, j']` is φ·ψ(t−1, j', 0)."""

    index: int
    start: datetime
    hours: float
    units: tuple[Unit, ...]
    bases: tuple[State, ...]
    transition: Floats
    arrival: Floats
    requirements: tuple[ReserveRequirement, ...] = ()

    @property
    def chance(self) -> float:
        """γ: the chance that no contingency has happened before this period."""
        return float(self.arrival.sum())

    @property
    def states(self) -> list[State]:
        return [state for base in self.bases for state in base.family]

    @cached_property
    def terms(self) -> bytes:
        """Equal for periods that have the same offers in force."""
        return np.array([id(unit.offer) for unit in self.units]).tobytes()

    @property
    def base_shares(self) -> Floats:
        """The weights of a ψ-weighted mean over the base states."""
        return _shares(np.array([base.probability for base in self.bases]))

    def origin_shares(self, scenario: int) -> Floats:
        """Where a scenario comes from, as the weights of a mean over the period before."""
        arrival = self.arrival[scenario]
        return _shares(arrival if arrival.sum() > 0 else self.transition[scenario])


def _shares(weights: Floats) -> Floats:
    total = weights.sum()
    shares: Floats = weights / total if total > 0 else np.full(len(weights), 1 / len(weights))
    return shares


@dataclass(frozen=True, eq=False)
class Horizon:
    """`hours` is Δ, from which only a dispatch's later steps differ.

    Resources are in order of id, so the order in the case changes nothing.
    """

    case: Case
    grid: Grid
    resources: tuple[Resource, ...]
    periods: tuple[Period, ...]
    hours: float
    network: Literal["dc", "dc_losses", "ac"] = "dc"
    most_imbalance_mw: float | None = None
    """Stage 2: a limit on the load that the interval sheds, and its surplus."""

    @property
    def has_losses(self) -> bool:
        return self.network != "dc"

    @property
    def reported(self) -> int:
        """How many periods the result has. A dispatch's later steps are none of them."""
        return len(self.case.forecast.periods)

    @property
    def period_h(self) -> float:
        """The length of a clearing's period, also in a dispatch."""
        contracts = self.case.contracts
        return self.hours if contracts is None else (contracts.end - contracts.start).total_seconds() / 3600

    def initial(self, resource: Resource) -> ResourceState:
        return self.case.state.get(resource.id, _UNSTATED)

    def initial_mw(self, resource: Resource) -> float | None:
        state = self.initial(resource)
        return state.mw if state.on else 0.0

    def followed_pairs(self, period: Period) -> list[tuple[int, int]]:
        """The pairs (j, j') between which ramp limits hold."""
        return self._followed_pairs[period.index]

    @cached_property
    def _followed_pairs(self) -> list[list[tuple[int, int]]]:
        least = self.case.system.rules.min_transition_probability - 1e-12
        likely = (np.argwhere(period.transition >= least).tolist() for period in self.periods)
        return [[(j, before) for j, before in pairs] for pairs in likely]


def lay_out(case: Case) -> Horizon:
    """Resolve offers, outages and probabilities for every period."""
    grid = Grid(case.system.network)
    book = LimitBook(grid, case.system.preventive_contingencies)
    resources = tuple(sorted(case.system.resources, key=lambda resource: resource.id))
    spans = list(_spans(case))
    offers = _offers_by_period(case, resources, [start for start, _, _ in spans])
    responses = [response_limits(resource, case.system.rules) for resource in resources]
    stated = [own.requirements for own in case.forecast.periods]
    stated += [own.requirements for own in case.look_ahead.steps] if case.look_ahead else []
    periods: list[Period] = []
    for t, (start, minutes, scenarios) in enumerate(spans):
        outages = [o for o in case.outages if o.overlaps(start, start + timedelta(minutes=minutes))]
        out = {name for outage in outages for name in outage.resources}
        units = tuple(
            _unit(n, resource, grid, offers[n], t, scenarios, resource.id in out, responses[n])
            for n, resource in enumerate(resources)
        )
        topology = grid.without(frozenset(name for outage in outages for name in outage.branches))
        bases: tuple[State, ...]
        if t < len(case.forecast.periods):
            before = periods[-1].bases if periods else None
            transition = _transition(scenarios, before)
            arrival = transition * ([base.probability for base in before] if before else 1.0)
            bases = tuple(
                _base_state(case, resources, book, topology, t, j, float(arrival[j].sum()))
                for j in range(len(scenarios))
            )
        else:
            transition = arrival = np.ones((1, 1))
            limits = book.in_base(topology, _ignored(case.forecast.periods[0].scenarios[0]))
            bases = (State(t, 0, scenarios[0].id, None, 1.0, 1.0, topology, limits),)
        required = requirements_in_force(case.system.rules, stated[t])
        periods.append(Period(t, start, minutes / 60, units, bases, transition, arrival, required))
    return Horizon(case, grid, resources, tuple(periods), case.forecast.period_minutes / 60)


def _spans(case: Case) -> Iterator[tuple[datetime, float, Sequence[Scenario]]]:
    """The start, minutes and scenarios of each period, and then of each step of a look-ahead."""
    forecast, start = case.forecast, case.forecast.end
    for t, period in enumerate(forecast.periods):
        yield forecast.period_start(t), forecast.period_minutes, period.scenarios
    for step in case.look_ahead.steps if case.look_ahead else ():
        yield start, step.minutes, (Scenario.model_construct(id="expected", mw=step.mw),)
        start += timedelta(minutes=step.minutes)


@dataclass(frozen=True)
class _Offers:
    by_period: list[Offer]
    latest: Offer


def _offers_by_period(case: Case, resources: Sequence[Resource], starts: Sequence[datetime]) -> list[_Offers]:
    own: dict[str, list[Offer]] = defaultdict(list)
    for offer in case.offers:
        own[offer.resource].append(offer)
    resolved = []
    for resource in resources:
        blank = Offer(resource=resource.id)
        in_force = [offer_in_force(own[resource.id], start) for start in starts]
        latest = next(filter(None, reversed(in_force)), blank)
        resolved.append(_Offers([offer or blank for offer in in_force], latest))
    return resolved


def _unit(
    index: int,
    resource: Resource,
    grid: Grid,
    offers: _Offers,
    t: int,
    scenarios: Sequence[Scenario],
    out: bool,
    response: dict[Direction, float],
) -> Unit:
    offer = offers.by_period[t]
    out = out or offer.commitment == "unavailable"
    nothing = (0.0,) * len(scenarios)
    low, high = (nothing, nothing) if out else injection_limits(resource, offer, scenarios)
    return Unit(index, resource, grid.bus_index[resource.bus], offer, offers.latest, out, low, high, response)


def _transition(scenarios: Sequence[Scenario], before: Sequence[State] | None) -> Floats:
    origins: list[str | None] = [base.scenario_id for base in before] if before else [None]
    stated = np.array([[scenario.chance_after(origin) for origin in origins] for scenario in scenarios])
    rescaled: Floats = stated / stated.sum(axis=0)
    return rescaled


def _ignored(scenario: Scenario) -> frozenset[str]:
    return frozenset(name for name, chance in scenario.contingencies.items() if chance is None)


def _base_state(
    case: Case,
    resources: Sequence[Resource],
    book: LimitBook,
    topology: Topology,
    t: int,
    j: int,
    reach: float,
) -> State:
    scenario, alpha, grid = case.forecast.periods[t].scenarios[j], case.system.rules.alpha, topology.grid
    index = {resource.id: n for n, resource in enumerate(resources)}
    states = []
    for contingency in sorted(case.system.state_contingencies, key=lambda contingency: contingency.id):
        chance = scenario.contingencies.get(contingency.id, contingency.probability)
        if chance is not None:
            after = grid.without(topology.lost.union(contingency.branches))
            lost = frozenset(index[name] for name in contingency.resources)
            psi, limits = reach * chance, book.in_contingency(after)
            states.append(
                State(t, j, scenario.id, contingency.id, psi, (1 - alpha) * psi, after, limits, lost)
            )
    risk = sum(state.probability for state in states)
    psi, limits = reach - risk, book.in_base(topology, _ignored(scenario))
    return State(
        t, j, scenario.id, None, psi, psi + alpha * risk, topology, limits, contingencies=tuple(states)
    )
