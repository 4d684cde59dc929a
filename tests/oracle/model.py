"""Every state with its own injections and bus angles, and every row as the formulation writes it."""

from collections import defaultdict
from math import inf

import numpy as np

from hourahead.solver.schema import Generator, Load, Storage
from hourahead.solver.verification.commitment import forced_status, periods_in
from hourahead.solver.verification.dispatch import read_duties
from hourahead.solver.verification.energy import no_load_costs
from hourahead.solver.verification.grid import Grid
from hourahead.solver.verification.periods import given, read_periods, response_of
from hourahead.solver.verification.ramps import (
    forced_steps,
    initial_mw,
    initial_states,
    limited_steps,
    ramp_limits,
)
from hourahead.solver.verification.reserves import DIRECTIONS, terms
from tests.oracle.network import add_network
from tests.oracle.offline import add_offline_reserve
from tests.oracle.program import Program
from tests.oracle.storage import add_store
from tests.oracle.units import add_dispatch_rooms, pay_for_start, shared_room

STEP = 0.05
NOISE = 1e-5


def optimal_cost(case):
    """The least cost, and whether it takes a relaxed plan."""
    strict = Oracle(case, relaxed=False).minimum()
    return (strict, False) if strict < inf else (Oracle(case, relaxed=True).minimum(), True)


def pricing_oracle(case, result):
    """The model whose slopes are a result's prices."""
    return Oracle(case, result.status == "relaxed", priced=result).hold(result)


class Oracle(Program):
    def __init__(self, case, relaxed, priced=None):
        super().__init__()
        self.penalty = case.system.rules.value_of_lost_load * (1 if priced else 2)
        self.case, self.rules, self.relaxed, self.priced = case, case.system.rules, relaxed, priced
        self.periods, self.grid = read_periods(case), Grid(case.system.network)
        self.duties = case.contracts and read_duties(case, self.periods[0], case.contracts)
        self.on, self.starts, self.stops, self.mw, self.halves = {}, {}, {}, {}, {}
        self.room, self.offline = defaultdict(list), {}
        self.forced = {way: list(forced_steps(case, self.periods, way)) for way, _ in DIRECTIONS}
        for r, unit in enumerate(case.system.resources):
            self._resource(r, unit)
        for period in self.periods:
            for s in range(len(period.states)):
                add_network(self, period, s)
            self._requirements(period)

    def hold(self, result):
        """Fix the commitment, and the direction of each exclusive store, as in a result."""
        units = self.case.system.resources
        self.fix((u, result.periods[t].resources[units[r].id].on) for (t, r), u in self.on.items())
        for (s, r), (charging, charge, discharge) in self.halves.items():
            mw = self._mw_in(result, s, r)
            # An idle store may have been held either way; holding both gives the bracket that covers both.
            self.fix([(charging, mw < 0), *([(charge, 0), (discharge, 0)] if abs(mw) < NOISE else [])])
        self.linearise()
        self.held_cost = self.nudged()
        return self

    def price_range(self, kind, t, where):
        """The one-sided finite differences of the held cost, in the unit of that kind of price."""
        period = self.periods[t]
        scale = period.hours * period.gamma * (1 if kind == "lmp" else -1)
        if kind == "stored_energy":
            scale = -period.probability[period.base].sum()
        slopes = [(self.nudged((kind, t, where), step) - self.held_cost) / step for step in (-STEP, STEP)]
        return sorted(float(slope / scale) for slope in slopes)

    def draw_losses(self, period, s, net):
        """The plain DC network has none."""

    def cause_losses(self, period, s, flows):
        pass

    def slack(self, weight, most=inf):
        """By how much a row gives way: nothing, unless the plan is relaxed."""
        return self.variable(0, most, self.penalty * weight) if self.relaxed else 0.0

    def _resource(self, r, unit):
        if isinstance(unit, Generator) and not self.duties:
            self._commitment(r, unit)
        for period in self.periods:
            self._output(period, r, unit)
            if self.duties:
                self._duty(period, r, self.duties[r])
                if any(own.shortage_price is not None for own in period.requirements):
                    add_dispatch_rooms(self, period, r, unit)
            else:
                self._reserves(period, r, unit)
                self._ramps(period, r)
        if isinstance(unit, Storage):
            add_store(self, r, unit)
        if not self.duties:
            add_offline_reserve(self, r, unit)

    def _commitment(self, r, unit):
        state = initial_states(self.case)[r]
        forced = [(forced_status(period, r, state) or [None])[0] for period in self.periods]
        for t, period in enumerate(self.periods):
            u = self.on[t, r] = self.binary()
            v = self.starts[t, r] = self.variable(0, 1)
            pay_for_start(self, period, r)
            w = self.stops[t, r] = self.variable(0, 1, period.gamma * period.offers[r].shutdown)
            self.equal(u - self.on.get((t - 1, r), float(state.on)) - v + w)
            if forced[t] is not None:
                self.equal(u - float(forced[t]))
            elif t < periods_in(unit.notice_h, period):
                self.row(v)
            for status, changes, hours in (
                (True, self.starts, unit.min_up_h),
                (False, self.stops, unit.min_down_h),
            ):
                first = max(t + 1 - max(periods_in(hours, period), 1), 0)
                window = [
                    changes[n, r] for n in range(first, t + 1) if (not status) not in forced[n + 1 : t + 1]
                ]
                left = periods_in(hours - given(state.hours), period) if state.on == status else 0
                running = t < left and (not status) not in forced[: t + 1]
                self.row(sum(window) + float(running) - (u if status else 1 - u))

    def _output(self, period, r, unit):
        t, offer = period.index, period.offers[r]
        on = float(self.duties[r].reach.on) if self.duties else self.on.get((t, r), 1.0)
        for s, j in enumerate(period.scenario_of):
            p = self.mw[t, s, r] = self.variable() if period.alive[s, r] else self.variable(0, 0)
            if not period.alive[s, r]:
                continue
            self.row(p - on * period.high[j, r])
            self.row(on * period.low[j, r] - p)
            up, down = (response_of(self.case, unit, direction) for direction, _ in DIRECTIONS)
            self.row(p - self.mw[t, period.base[j], r], -down, up)
            hours = period.hours * period.weight[s]
            blocks = [self.variable(0, block.mw, hours * block.price) for block in offer.energy]
            if isinstance(unit, Load):
                shed = self.variable(0, inf, hours * self.rules.value_of_lost_load)
                self.equal(p + period.demand[j, r] - sum(blocks) - shed)
            elif blocks:
                self.equal(p - sum(blocks) - self.variable(-inf, 0, hours * offer.energy[0].price))
            self.cost += on * (hours * float(no_load_costs(period)[j, r]))
            self.square(hours * offer.quadratic, p)

    def _departures(self, period, r, contract_mw):
        """p₊ and p₋ in each state that the resource survives."""
        for s in np.flatnonzero(period.alive[:, r]):
            hours, offer = period.hours * period.weight[s], period.offers[r]
            up, down = (self.variable(0, inf, hours * price) for price in (offer.increment, offer.decrement))
            self.equal(self.mw[period.index, s, r] - contract_mw - up + down)
            yield {"up": up, "down": down}

    def ample(self, r):
        """More MW than the resource can ever move, to stand for no limit."""
        edges = [abs(mw) for p in self.periods for mw in (*p.low[:, r], *p.high[:, r])]
        return 2 * np.nanmax([*edges, abs(initial_mw(self.case)[r])]) + 10

    def _sold(self, period, r, product, limit):
        weight = period.hours * period.gamma
        sold = self.variable(0, inf, weight * terms(period, product)[0][r])
        self.row(sold - limit - self.slack(weight))
        return sold

    def _reserves(self, period, r, unit):
        t, contract_mw = period.index, self.variable()
        departures = list(self._departures(period, r, contract_mw))
        if self.rules.contract_anchor == "expected":
            shares = period.probability[period.base] / period.probability[period.base].sum()
            parts = (self.mw[t, s, r] * float(share) for s, share in zip(period.base, shares, strict=True))
            self.equal(sum(parts) - contract_mw)
        for direction, sign in DIRECTIONS:
            product = f"reserve_{direction}"
            reserve = self._sold(period, r, product, min(terms(period, product)[1][r], self.ample(r)))
            excess = [self._excess(period, j, r, product) for j in range(len(period.base))]
            for departure, j in zip(departures, period.scenario_of[period.alive[:, r]], strict=True):
                self.row(departure[direction] - reserve - excess[j], label=(product, t, r))
            if period.requirements and (t, r) in self.on and getattr(period.offers[r], product):
                for j, s in enumerate(period.base):
                    room, p = self.variable(0, response_of(self.case, unit, direction)), self.mw[t, s, r]
                    edge = self.on[t, r] * (period.high if sign > 0 else period.low)[j, r]
                    self.row(room - sign * (contract_mw - p) - reserve - excess[j], label=(product, t, r))
                    self.row(room - sign * (edge - p))
                    is_shared = any(own.shares_ramp for own in period.requirements)
                    shared = shared_room(self, period, r, j, direction, room) if is_shared else room
                    self.room[t, j, direction].append((unit.bus, room - excess[j], shared - excess[j]))

    def _excess(self, period, j, r, product):
        """By how much a scenario goes beyond the MW on offer."""
        price, mw = (float(own[r]) for own in terms(period, product))
        if self.rules.contract_anchor == "free" or len(period.base) == 1 or mw == inf:
            return 0.0
        risk = sum(period.weight[s] for s in np.flatnonzero(period.scenario_of == j) if s != period.base[j])
        prices = self.rules.out_of_band_penalty * period.reach[j], self.rules.value_of_lost_load * risk
        return self.variable(0, inf, period.hours * max(*prices, period.gamma * price))

    def _requirements(self, period):
        zone_of = {bus.id: bus.zone for bus in self.case.system.network.buses}
        for requirement in period.requirements:
            if self.duties and requirement.shortage_price is None:
                continue
            for j, reach in enumerate(period.reach):
                for direction, _ in DIRECTIONS:
                    rooms = self.room[period.index, j, direction]
                    held = sum(
                        shared if requirement.shares_ramp else room
                        for bus, room, shared in rooms
                        if requirement.zone in (None, zone_of[bus])
                    )
                    if requirement.shortage_price is None:
                        short = self.slack(period.hours * max(reach, 1e-6))
                    else:
                        short = self.variable(0, inf, period.hours * reach * requirement.shortage_price)
                    if required := getattr(requirement, f"{direction}_mw"):
                        self.row(required - held - short)

    def _ramps(self, period, r):
        t = period.index
        before = self.periods[t - 1] if t else None
        origins = [self.mw[t - 1, s, r] for s in before.base] if before else [initial_mw(self.case)[r]]
        steps = {
            (j, origin): self.mw[t, s, r] - mw
            for j, s in enumerate(period.base)
            for origin, mw in enumerate(origins)
            if before or not np.isnan(mw)
        }
        for pair, step in steps.items():
            self.square(period.paths[pair] * period.offers[r].ramp_wear / period.hours, step)
        for (direction, sign), switches in zip(DIRECTIONS, (self.starts, self.stops), strict=True):
            limits = ramp_limits(self.case, period, before, direction)
            ordinary, switching = (min(limit[r], self.ample(r)) for limit in limits)
            limit = switches.get((t, r), 0.0) * (switching - ordinary) + ordinary
            ramp = self._sold(period, r, f"ramp_{direction}", limit)
            stays_on = self.on.get((t, r), 1.0) - self.starts.get((t, r), 0.0)
            stops = self.stops.get((t, r), 0.0) if direction == "down" else 0.0
            for pair, step in steps.items():
                if limited_steps(self.case, period)[pair]:
                    forced = float(self.forced[direction][t][pair][r])
                    excused = stays_on * max(forced - ordinary, 0.0) + stops * max(forced - switching, 0.0)
                    self.row(sign * step - excused - ramp, label=(f"ramp_{direction}", t, r))

    def _duty(self, period, r, duty):
        if duty.reach.on and duty.contract.contract_mw is not None:
            list(self._departures(period, r, duty.contract.contract_mw))
        survived = np.flatnonzero(period.alive[:, r])
        found = self.priced and [self._mw_in(self.priced, s, r) for s in survived]
        for s in survived:
            if s == 0 or duty.reach.held:
                self.row(self.mw[0, s, r], duty.reach.lowest, duty.reach.highest)
            self.stay_within(self.mw[0, s, r], duty.band, period.hours * period.weight[s], found)

    def _mw_in(self, result, s, r):
        """A resource's output in a state of a result's first period."""
        wanted = self.periods[0].states[s]
        states = {(state.scenario, state.contingency): state for state in result.periods[0].states}
        return states[wanted.scenario, wanted.contingency].mw[self.case.system.resources[r].id]

    def stay_within(self, value, band, weight, found):
        """A soft band. For prices it is hard instead, but without an edge that any value found is beyond."""
        if found:
            low, high = band[0] - NOISE, band[1] + NOISE
            self.row(value, low if min(found) >= low else -inf, high if max(found) <= high else inf)
            return
        above, below = (self.variable(0, inf, weight * self.rules.out_of_band_penalty) for _ in band)
        self.row(value + below, band[0], inf)
        self.row(value - above, -inf, band[1])
