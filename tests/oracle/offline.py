"""A generator's offline reserve, row by row."""

from math import inf

import numpy as np

from hourahead.solver.verification.commitment import forced_status, periods_in
from hourahead.solver.verification.offline import fixed_prices, is_likeliest, starts_in_time
from hourahead.solver.verification.periods import given
from hourahead.solver.verification.ramps import initial_states


def add_offline_reserve(oracle, r, unit):
    for period in oracle.periods:
        if product := period.offers[r].reserve_offline:
            bought = oracle.variable(0, given(product.mw), period.hours * period.gamma * product.price)
            _use(oracle, period, r, bought, list(_obstacles(oracle, period, r, unit)))


def _obstacles(oracle, period, r, unit):
    """Each is 1 if it keeps the unit from serving. A forced start cancels the minimum down time."""
    t, state = period.index, initial_states(oracle.case)[r]
    forced = [(forced_status(own, r, state) or [None])[0] for own in oracle.periods[: t + 1]]
    yield oracle.on[t, r]
    yield float(forced[t] is False)
    yield float(
        not state.on and True not in forced and t < periods_in(unit.min_down_h - given(state.hours), period)
    )
    for n in range(max(t + 1 - periods_in(unit.min_down_h, period), 0), t + 1):
        if True not in forced[n:]:
            yield oracle.stops[n, r]


def _use(oracle, period, r, bought, obstacles):
    t, offer = period.index, period.offers[r]
    for_scenario, for_contingency = (fast[r] for fast in starts_in_time(oracle.case))
    for s in np.flatnonzero(period.alive[:, r]):
        j, hours = period.scenario_of[s], period.hours * period.weight[s]
        q = oracle.offline[t, s, r] = oracle.variable(0, inf, hours * fixed_prices(oracle.case, period)[r])
        oracle.row(q - bought, label=("reserve_offline", t, r))
        for obstacle in obstacles:
            oracle.row(q - (1 - obstacle) * max(period.high[j, r], 0.0))
        if s == period.base[j] and (is_likeliest(period)[j] or not for_scenario):
            oracle.row(q)
        if s != period.base[j] and not for_contingency:
            oracle.row(q - oracle.offline[t, period.base[j], r])
        if offer.energy:
            oracle.equal(q - sum(oracle.variable(0, block.mw, hours * block.price) for block in offer.energy))
        oracle.square(hours * offer.quadratic, q)
