"""One AC optimal power flow for each state, whose only costs are those of coordination (eq. 34)."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import pyomo.core as pyo

from hourahead.solver.arrays import Flags, Floats, Ints
from hourahead.solver.methods.backends.clock import Clock
from hourahead.solver.methods.backends.nonlinear import Instance, LocalOptimum, Nonlinear, solve_all
from hourahead.solver.model.ac import AcNetwork, BranchLimit, add_ac_network, energised, mvar_range
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import total, variables
from hourahead.solver.model.units import Unit
from hourahead.solver.network.limits import Overload

BROKEN = 1e-3
_BATCH = 64
"""The clock is read between batches."""


class Site:
    """A state's network at a fixed commitment. Arrays are by bus."""

    def __init__(self, state: State, running: list[Unit]) -> None:
        self.state, self.running, topology = state, running, state.topology
        self.live: Flags = energised(topology, running)
        self.mvar_range = np.zeros((len(self.live), 2))
        self.is_source = np.zeros(len(self.live), dtype=bool)
        for unit in running:
            self.mvar_range[unit.bus] += mvar_range(unit)
            self.is_source[unit.bus] |= unit.resource.kind != "load"
        span = np.where(self.is_source, np.diff(self.mvar_range)[:, 0], -1.0)
        islands = np.unique(topology.island[self.live])
        self.references: Ints = np.array(
            [np.argmax(np.where(topology.island == n, span, -2.0)) for n in islands], np.intp
        )

    def fix_in(self, places: "Places", lower: Floats, upper: Floats, start: Floats) -> None:
        """Set the reactive limits and the reference angles, and start from flat voltages."""
        base_mva = self.state.topology.grid.base_mva
        lower[places.mvar_free], upper[places.mvar_free] = self.mvar_range[self.live].T / base_mva
        references = places.angle[np.searchsorted(places.buses, self.references)]
        lower[references[references >= 0]] = upper[references[references >= 0]] = 0.0
        start[places.voltage[places.voltage >= 0]] = 1.0


class Places:
    """Where a network's variables and rows are in a nonlinear program."""

    def __init__(self, network: AcNetwork, program: Nonlinear) -> None:
        self.network, self.program, self.buses = network, program, np.array(network.buses, dtype=np.intp)
        self.voltage, self.angle = program.columns(network.voltage), program.columns(network.angle)
        self.mw, self.mvar_fixed = program.columns(network.mw), program.columns(network.mvar_fixed)
        self.mvar_free = program.columns(network.mvar_free)
        self.mvar_short, self.mvar_spare = (
            program.columns(network.mvar_short),
            program.columns(network.mvar_spare),
        )
        self.balances = program.rows([*network.active, *network.reactive])
        self.limits = program.rows(limit.row for limit in network.limits)
        self.first_slack = program.columns(limit.slacks[0] for limit in network.limits)
        self.last_slack = program.columns(limit.slacks[-1] for limit in network.limits)


@dataclass(frozen=True)
class Flow:
    """A state's solved network. Its multipliers times `price_scale` are in $/MWh."""

    site: Site
    places: Places
    optimum: LocalOptimum
    price_scale: float

    def by_bus(self, columns: Ints, scale: float = 1.0) -> Floats:
        values = np.zeros(len(self.site.live))
        values[self.site.live] = np.where(columns >= 0, scale * self.optimum.x[columns], 0.0)
        return values

    @property
    def base_mva(self) -> float:
        return self.site.state.topology.grid.base_mva

    @property
    def voltage(self) -> Floats:
        """A bus with no branch and no shunt has any voltage, and is shown at the one nearest to 1."""
        voltage = self.by_bus(self.places.voltage)
        for n in np.flatnonzero(self.places.voltage < 0).tolist():
            voltage[self.places.buses[n]] = np.clip(1.0, *self.places.network.voltage[n].bounds)
        return voltage

    @property
    def angle(self) -> Floats:
        return self.by_bus(self.places.angle)

    @property
    def injection(self) -> Floats:
        """The MW at each bus, and then the loads' Mvar."""
        return np.concatenate(
            [self.by_bus(own, self.base_mva) for own in (self.places.mw, self.places.mvar_fixed)]
        )

    @property
    def mvar_missing(self) -> Floats:
        return self.by_bus(self.places.mvar_short, self.base_mva) - self.by_bus(
            self.places.mvar_spare, self.base_mva
        )

    @property
    def breach(self) -> float:
        """How many MVA, degrees and Mvar give way, if that is more than rounding."""
        amounts = np.r_[
            [own.amount for own in self.overloads() if own.price == inf], np.abs(self.mvar_missing)
        ]
        return float(amounts[amounts > BROKEN].sum())

    def overloads(self) -> list[Overload]:
        """The MVA, degrees or MW by which each limit gives way. A rating's two rows share one slack."""
        places, x, names = self.places, self.optimum.x, self.site.state.topology.grid.monitor_ids
        slacks = zip(places.network.limits, x[places.first_slack], x[places.last_slack], strict=True)
        amounts = {
            (own.kind, own.branch, own.price): first * self.base_mva if own.is_rating else first + last
            for own, first, last in slacks
        }
        return [Overload(kind, names[n], None, amount, price) for (kind, n, price), amount in amounts.items()]

    def limited(self) -> Iterator[tuple[BranchLimit, float]]:
        """Each branch limit, with the MVA, the degrees or the MW that it limits."""
        places, x = self.places, self.optimum.x
        activities = places.program.activity(x)[places.limits]
        for limit, activity, first, last in zip(
            places.network.limits, activities, x[places.first_slack], x[places.last_slack], strict=True
        ):
            if limit.is_rating:
                squared = activity + (limit.upper / self.base_mva + first) ** 2
                yield limit, np.sqrt(max(squared, 1e-12)) * self.base_mva
            else:
                yield limit, activity - first + last

    @property
    def prices(self) -> Floats:
        """Of demand at each bus: active, and then reactive."""
        prices = np.zeros(2 * len(self.site.live))
        prices[np.tile(self.site.live, 2)] = self.price_scale * self.optimum.of_rows[self.places.balances]
        return prices


@dataclass(frozen=True)
class Request:
    """Minimise price·P + stiffness/2·|P − centre|² in $/h, with the loads' Mvar as given."""

    site: Site
    price: Floats
    centre: Floats
    stiffness: float
    mvar: Floats
    last: Flow | None


class _Program:
    def __init__(self, site: Site) -> None:
        model = pyo.ConcreteModel()
        network = add_ac_network(model, site.state, site.live)
        given = variables(model, "given", signed=True)
        price, centre = ([given.add() for _ in network.buses] for _ in range(2))
        stiffness, penalty = given.add(), given.add()
        terms = zip(price, centre, network.mw, strict=True)
        coordination = total(own * mw + stiffness / 2 * (mw - near) ** 2 for own, near, mw in terms)
        base_mva = site.state.topology.grid.base_mva
        cost, overloads = (
            coordination + penalty * network.breaches(base_mva),
            network.overload_costs(base_mva),
        )
        per_dollar = [given.add()] if overloads else []
        model.cost = pyo.Objective(expr=cost + per_dollar[0] * total(overloads) if overloads else cost)
        self.program = Nonlinear(model)
        self.places = Places(network, self.program)
        self._per_dollar = self.program.columns(per_dollar)
        self._given = np.r_[
            self.program.columns([*price, *centre, stiffness, penalty]), self.places.mvar_fixed
        ]

    def instance(self, request: Request, scale: float, penalty: float) -> Instance:
        site, live = request.site, request.site.live
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        start, base_mva = np.zeros(len(lower)), site.state.topology.grid.base_mva
        site.fix_in(self.places, lower, upper, start)
        start[self.places.mw] = centre = request.centre[live] / base_mva
        if request.last is not None and request.last.places is self.places:
            start = request.last.optimum.x
        weights = (request.stiffness * base_mva / scale, penalty / scale)
        given = np.r_[request.price[live] / scale, centre, weights, request.mvar[live] / base_mva]
        lower[self._given] = upper[self._given] = given
        lower[self._per_dollar] = upper[self._per_dollar] = 1 / scale
        return Instance(self.program, lower, upper, start)


class FlowSolver:
    """States with the same network share one compiled program."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._programs: dict[Hashable, _Program] = {}

    def solve(self, requests: Sequence[Request], penalty: float) -> list[Flow | None]:
        """Limits give way at `penalty` $/MWh."""
        flows: list[Flow | None] = []
        for first in range(0, len(requests), _BATCH):
            batch = requests[first : first + _BATCH]
            programs = [self._program(request.site) for request in batch]
            scales = [max(float(np.abs(request.price[request.site.live]).mean()), 1.0) for request in batch]
            instances = [p.instance(r, s, penalty) for p, r, s in zip(programs, batch, scales, strict=True)]
            found = zip(batch, programs, solve_all(instances, self._clock), scales, strict=True)
            flows += [Flow(r.site, p.places, best, scale) if best else None for r, p, best, scale in found]
        return flows

    def _program(self, site: Site) -> _Program:
        key = (site.state.topology, site.state.contingency is None, site.live.tobytes())
        if key not in self._programs:
            self._programs[key] = _Program(site)
        return self._programs[key]
