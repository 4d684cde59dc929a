"""What a state owes the days after it, so that no policy gains by leaving units off or stores empty."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache
from math import inf

import numpy as np

from hourahead.solver.market_rules.calendar import periods_in
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.records import History, Telemetry
from hourahead.solver.schema import Generator, Offer, ResourceState, Storage
from hourahead.solver.simulation.comparison import Settings
from hourahead.solver.simulation.policies import certain, market_of, with_notice_given
from hourahead.solver.simulation.world import World
from hourahead.solver.solving import relaxed_cost

State = Mapping[str, ResourceState]

_DAY_H = 24


class Valuation:
    """One measure for the states of every policy in a world."""

    def __init__(self, world: World, settings: Settings) -> None:
        market = market_of(world, "perfect", settings)
        self._world, self._market = world, replace(market, horizon_periods=periods_in(_DAY_H, world.period))
        self._day = self._market.horizon_periods * world.period
        self._when_ready = cache(lambda at: self._next_day(at, _ready(world)))

    def debts(self, states: Mapping[datetime, State], price: float) -> list[float]:
        """All by the same rule, since only their differences count. `price` is for the rule of thumb."""
        if self._has_day_after(max(states)):
            debts = [self._next_day(at, state) - self._when_ready(at) for at, state in states.items()]
            if np.isfinite(debts).all():
                return debts
        return [owed(self._world, state, price) for state in states.values()]

    def _has_day_after(self, at: datetime) -> bool:
        actual, end = self._world.actual, at + self._day
        return end <= actual.end and not np.isnan(actual.between(at, end).mw).any()

    def _next_day(self, at: datetime, state: State) -> float:
        """Any policy could have announced its starts, so none needs notice."""
        world = self._world
        forecast = certain(world.came_true(at, at + self._day, world.period))
        known = History((), (), [Telemetry(at=at, state=dict(state))], outages=world.all_outages)
        case, _ = clearing_case(self._market, at, world.offers, [forecast], known)
        return relaxed_cost(with_notice_given(case, inf))


def _ready(world: World) -> State:
    """Every unit is on and free to take any output, and the stores are as they began."""
    return {name: ResourceState(mwh=own.mwh) for name, own in world.state.items() if own.mwh is not None}


def owed(world: World, state: State, price: float) -> float:
    """The rule of thumb: the start of each unit that is off, less what the stores could sell at `price`.

    A store with a `stored_value` is left out: the realised costs have its energy already.
    """
    offers = {own.resource: own for own in world.offers if own.covers(world.end - world.period)}
    amount = 0.0
    for resource in world.system.resources:
        own, offer = (
            state.get(resource.id, ResourceState()),
            offers.get(resource.id, Offer(resource=resource.id)),
        )
        if isinstance(resource, Generator) and not own.on:
            amount += offer.startup_cost(own.hours)
        elif isinstance(resource, Storage) and not offer.stored_value:
            amount -= (
                (own.mwh or 0.0) * resource.discharge_efficiency * max(price - offer.discharge_cost, 0.0)
            )
    return amount
