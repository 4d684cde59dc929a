"""What a state owes the days after it, so that no policy gains by leaving units off or stores empty."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from math import inf

import numpy as np

from hourahead.solver.errors import InputError, SolveError
from hourahead.solver.market_rules.calendar import periods_in
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.offers import TARGETS, changed
from hourahead.solver.market_rules.records import History, Telemetry
from hourahead.solver.schema import Generator, Offer, ResourceState, Storage
from hourahead.solver.simulation.comparison import EndRule, Settings
from hourahead.solver.simulation.policies import certain, market_of, with_notice_given
from hourahead.solver.simulation.world import World
from hourahead.solver.solving import relaxed_cost

State = Mapping[str, ResourceState]

_DAY_H = 24


@dataclass(frozen=True)
class Debts:
    """All by one rule, since only their differences count."""

    amounts: list[float]
    rule: EndRule
    warnings: tuple[str, ...] = ()


class Valuation:
    """One measure for the states of every policy in a world."""

    def __init__(self, world: World, settings: Settings) -> None:
        market = market_of(world, "perfect", settings)
        self._world, self._market = world, replace(market, horizon_periods=periods_in(_DAY_H, world.period))
        self._day = self._market.horizon_periods * world.period
        self._offers = _last_offers(world)
        self._when_ready = cache(lambda at: self._next_day(at, _ready(world)))

    def debts(self, states: Mapping[datetime, State], price: float) -> Debts:
        """`price` is for the rule of thumb. A day that cannot be planned must not lose the finished run."""
        warnings: tuple[str, ...] = ()
        if max(states) + self._day <= self._world.actual.end:
            try:
                amounts = [self._next_day(at, state) - self._when_ready(at) for at, state in states.items()]
                return Debts(amounts, "next_day")
            except (InputError, SolveError) as error:
                warnings = (f"the end state is valued by the rule of thumb, not by the day after: {error}",)
        return Debts([self._roughly(state, price) for state in states.values()], "rule_of_thumb", warnings)

    def _next_day(self, at: datetime, state: State) -> float:
        """A state holds no announced starts, so none needs notice. Later outages are not its doing."""
        world = self._world
        actual = world.came_true(at, at + self._day, self._market.interval).averaged(world.period)
        if np.isnan(actual.mw).any():
            raise SolveError("the actual values have a gap in it")
        outages = [own for own in world.all_outages if own.start is None or own.start < at]
        known = History(telemetry=[Telemetry(at=at, state=dict(state))], outages=outages)
        case, _ = clearing_case(self._market, at, list(self._offers.values()), [certain(actual)], known)
        return relaxed_cost(with_notice_given(case, inf))

    def _roughly(self, state: State, price: float) -> float:
        """The start of each unit that is off, less what the stores could sell at `price`.

        A store with a `stored_value` is left out: the realised costs have its energy already.
        """
        amount = 0.0
        for resource in self._world.system.resources:
            own = state.get(resource.id, ResourceState())
            offer = self._offers.get(resource.id, Offer(resource=resource.id))
            if isinstance(resource, Generator) and not own.on:
                amount += offer.startup_cost(own.hours)
            elif isinstance(resource, Storage) and not offer.stored_value:
                margin = max(price - offer.discharge_cost, 0.0)
                amount -= (own.mwh or 0.0) * resource.discharge_efficiency * margin
        return amount


def _last_offers(world: World) -> dict[str, Offer]:
    """Those of the last period, for all time. A missed target costs a penalty, which is no cost."""
    lifted = dict.fromkeys(("start", "end", *TARGETS))
    last = world.start + (world.periods - 1) * world.period
    return {own.resource: changed(own, **lifted) for own in world.offers if own.covers(last)}


def _ready(world: World) -> State:
    """Every unit is on and free to take any output, and the stores are as they began."""
    return {name: ResourceState(mwh=own.mwh) for name, own in world.state.items() if own.mwh is not None}
