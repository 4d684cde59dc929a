"""The oracle's rows for one store."""

from math import inf

from hourahead.solver.verification.periods import given
from hourahead.solver.verification.storage import betas, energy_limits, falls_due, valuing_offer


def add_store(oracle, r, store):
    values = valuing_offer(oracle.case, oracle.periods, r)
    if values.cyclic:
        limits = energy_limits(oracle.case, store, oracle.periods[0].offers[r])
        initial = oracle.variable(*limits, values.stored_value)
    else:
        mwh = oracle.case.state[store.id].mwh
        initial = oracle.variable(mwh, mwh, values.stored_value)
    level = initial, initial, [initial]
    for period in oracle.periods:
        level = _add_period(oracle, period, r, store, values, *level)
        mean, offer = _mean(period.probability[period.base], level[2]), period.offers[r]
        missed = oracle.slack(period.gamma) - oracle.slack(period.gamma)
        if oracle.duties:
            found = oracle.priced and [oracle.priced.periods[0].resources[store.id].expected_mwh]
            oracle.stay_within(mean, oracle.duties[r].band_mwh, 1.0, found)
        elif values.cyclic and period is oracle.periods[-1]:
            oracle.equal(mean - initial + missed)
        elif falls_due(period, r, period is oracle.periods[-1]):
            oracle.row(mean + missed, given(offer.final_min_mwh, -inf), given(offer.final_max_mwh))


def _mean(weights, values):
    return sum(value * float(weight) for weight, value in zip(weights / sum(weights), values, strict=True))


def _inflows(oracle, period, s, r, store):
    """The two halves of e."""
    works = period.alive[s, r] and not period.out[r]
    charge, discharge = (
        oracle.variable(-store.charge_mw * works, 0),
        oracle.variable(0, store.discharge_mw * works),
    )
    oracle.equal(oracle.mw[period.index, s, r] - charge - discharge)
    oracle.cost += discharge * float(period.hours * period.weight[s] * period.offers[r].discharge_cost)
    if oracle.rules.exclusive_storage and period.index == 0 and s in period.base:
        charging = oracle.binary()
        oracle.row(-1 * charge - store.charge_mw * charging)
        oracle.row(discharge - store.discharge_mw * (1 - charging))
        oracle.halves[s, r] = charging, charge, discharge
    return (
        -period.hours * store.charge_efficiency * charge,
        -period.hours / store.discharge_efficiency * discharge,
    )


def _add_period(oracle, period, r, store, values, low_before, high_before, ends_before):
    b1, b2, b3, b4, b5 = betas(store, period.hours, oracle.rules.alpha)
    rho, value, label = store.worst_case_weight, values.stored_value, ("stored_energy", period.index, r)
    least, most = energy_limits(oracle.case, store, period.offers[r])
    low, high, ends = oracle.variable(), oracle.variable(), []
    oracle.row(least - low - oracle.slack(10 * period.gamma))
    oracle.row(high - most - oracle.slack(10 * period.gamma))
    for s, j in enumerate(period.scenario_of):
        begin, chance = _mean(period.inherited()[j], ends_before), float(period.probability[s])
        lowest, highest = rho * low_before + (1 - rho) * begin, rho * high_before + (1 - rho) * begin
        charged, discharged = _inflows(oracle, period, s, r, store)
        if s in period.base:
            inflow = charged + discharged
            ends.append(oracle.variable())
            oracle.equal(ends[j] - b1 * begin - b2 * inflow, label)
            oracle.row(low - b1 * lowest - b2 * inflow, label=label)
            oracle.row(high - b1 * highest - b2 * inflow, 0, inf, label)
            if period is oracle.periods[-1]:
                extra = (given(values.final_charge_value, value) - value) * charged
                extra += (given(values.final_discharge_value, value) - value) * discharged
                oracle.cost -= chance * (value * ends[j] + b2 * extra)
            continue
        worth = given(values.contingency_charge_value, value) * charged
        worth += given(values.contingency_discharge_value, value) * discharged
        oracle.cost -= chance * (value * (b5 * begin + b4 * inflow) + b3 * worth)
        if period.alive[s, r]:
            moved, weight = b4 * inflow + b3 * (charged + discharged), 10 * max(period.weight[s], 1e-6)
            oracle.row(least - b5 * lowest - moved - oracle.slack(weight))
            oracle.row(b5 * highest + moved - most - oracle.slack(weight))
    return low, high, ends
