"""Warm and cold starts, and the room that counts toward a requirement, row by row."""

from math import inf

import numpy as np

from hourahead.solver.schema import Generator
from hourahead.solver.verification.periods import given, response_of, start_cost
from hourahead.solver.verification.ramps import initial_mw, initial_states, limited_steps, ramp_limits
from hourahead.solver.verification.reserves import DIRECTIONS, terms
from hourahead.solver.verification.shared_ramp import reach_in_period


def pay_for_start(oracle, period, r):
    """A start after n periods off costs at least what so many hours do. Before the horizon, `hours` count."""
    t, offer, state = period.index, period.offers[r], initial_states(oracle.case)[r]
    paid = oracle.variable(0, inf, period.gamma)
    for n in range(t + 1):
        earlier = given(state.hours) if n == t and not state.on else 0.0
        ran = sum(oracle.on[s, r] for s in range(t - n, t))
        oracle.row((oracle.starts[t, r] - ran) * start_cost(offer, n * period.hours + earlier) - paid)


def shared_room(oracle, period, r, j, direction, room):
    """The part of `room` that the ramp, start and stop limits leave. It is negative where they give way."""
    case, t, sign = oracle.case, period.index, dict(DIRECTIONS)[direction]
    shared, p, ample = oracle.variable(), oracle.mw[t, period.base[j], r], oracle.ample(r)
    oracle.row(shared - room)
    before = oracle.periods[t - 1] if t else None
    origins = [oracle.mw[t - 1, s, r] for s in before.base] if before else [initial_mw(case)[r]]
    ordinary, switching = (min(own[r], ample) for own in ramp_limits(case, period, before, direction))
    switch = (oracle.starts if sign > 0 else oracle.stops)[t, r]
    for origin, mw in enumerate(origins):
        if limited_steps(case, period)[j, origin] and (before or not np.isnan(mw)):
            forced = float(oracle.forced[direction][t][j, origin, r])
            limit = switch * (switching - ordinary) + ordinary
            limit += (oracle.on[t, r] - oracle.starts[t, r]) * max(forced - ordinary, 0.0)
            limit += switch * (max(forced - switching, 0.0) * (sign < 0))
            oracle.row(sign * (p - mw) + shared - limit)
    if sign > 0 and t + 1 < len(oracle.periods):
        after = oracle.periods[t + 1]
        last = min(ramp_limits(case, after, period, "down")[1][r], ample)
        for following in np.flatnonzero(limited_steps(case, after)[:, j]):
            limit = max(last, float(oracle.forced["down"][t + 1][following, j, r]))
            oracle.row(p + shared - limit - (1 - oracle.stops[t + 1, r]) * ample)
    return shared


def add_dispatch_rooms(oracle, period, r, unit):
    """Stage 2 buys no band, so the MW on offer limit the room."""
    reach, p = oracle.duties[r].reach, oracle.mw[0, 0, r]
    for (direction, sign), limit in zip(DIRECTIONS, (period.high, period.low), strict=True):
        product = f"reserve_{direction}"
        if isinstance(unit, Generator) and getattr(period.offers[r], product) and reach.on and not reach.held:
            most = min(terms(period, product)[1][r], response_of(oracle.case, unit, direction))
            room, shared = oracle.variable(0, most), oracle.variable()
            furthest = reach_in_period(oracle.case, period, oracle.case.contracts, direction)[r]
            oracle.row(room + sign * (p - float(limit[0, r])))
            oracle.row(shared - room)
            oracle.row(shared + sign * (p - float(furthest)))
            oracle.room[0, 0, direction].append((unit.bus, room, shared))
