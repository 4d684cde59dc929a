"""Seeded markets with every feature, run on the rules alone. Each dispatch is verified, and each
day is settled.
"""

import os
import random
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import pairwise
from math import inf

import pytest

from hourahead import Options, solve, verify
from hourahead.solver.market_rules.caps import PRODUCTS
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.offers import changed
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import History, Telemetry
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.market_rules.settlement import settle_day, total
from hourahead.solver.schema import Case, Generator, Offer, ResourceState, UnitOrder
from tests.random_cases import random_case, random_offline_case

SEEDS = range(int(os.environ.get("HOURAHEAD_TEST_SEEDS", 8)))


def market_of(case, chance):
    resources = [
        unit.model_copy(update={"start_minutes": chance.choice([None, 0, 5, 20, 70])})
        if isinstance(unit, Generator)
        else unit
        for unit in case.system.resources
    ]
    minutes = case.forecast.period_minutes
    return Market(
        case.system.model_copy(update={"resources": tuple(resources)}),
        period_minutes=minutes,
        dispatch_minutes=minutes / 4,
        gate_minutes=minutes / 2,
        look_ahead_minutes=chance.choice([0, 0.25, 1, 2, 2]) * minutes,
        bands=chance.choice(["offers", "offers", "contract"]),
    )


def orders_of(market, start, chance):
    for unit in market.system.resources:
        if isinstance(unit, Generator) and chance.random() < 0.2:
            begin, length = (chance.randint(1, 6) * market.interval for _ in range(2))
            span = {"start": start + begin, "end": start + begin + length, "issued_at": start}
            yield UnitOrder(resource=unit.id, on=chance.random() < 0.5, **span)


def on_one_bus(case):
    data = case.to_data()
    system = data["system"]
    system["network"] = {"buses": [{"id": "A"}]}
    for own in system["resources"]:
        own["bus"] = "A"
    for own in system["rules"].get("reserve_requirements", ()):
        own.pop("zone", None)
    for holder in (system, data):
        for own in holder.get("contingencies" if holder is system else "outages", ()):
            own |= {"branches": [], "resources": own.get("resources") or [system["resources"][0]["id"]]}
    return Case.parse(data)


def case_of(seed):
    """Every other market has one bus, and every third sells offline reserve."""
    case = random_offline_case(seed) if seed % 3 == 2 else random_case(seed)
    return on_one_bus(case) if seed % 2 else case


@cache
def run(seed):
    """The market and its history. What comes true strays far from the forecast."""
    case, chance = case_of(seed), random.Random(seed)
    market, start = market_of(case, chance), case.forecast.start
    offers = [Offer(resource=own.id) for own in case.system.resources if own.kind != "load"]
    offers += [changed(offer, cyclic=None) for offer in case.offers]
    stores = [own for own in case.system.resources if own.kind == "storage"]
    state = case.state | {own.id: ResourceState(mwh=(own.min_mwh + own.max_mwh) / 2) for own in stores}
    history = History(
        telemetry=[Telemetry(at=start, state=state)],
        outages=case.outages,
        orders=list(orders_of(market, start, chance)),
    )
    for n in range(4 * min(len(case.forecast.periods), 3)):
        now = start + n * market.interval
        if (n == 0 or n % 4 == 2) and (due := start + (n + 2) // 4 * market.period) < case.forecast.end:
            plan, _ = clearing_case(market, due, offers, [case.forecast], history)
            entry = entry_of(market, plan, solve(plan), due, history)
            history = replace(history, entries=[*history.entries, entry])
        came = chance.choice(case.forecast.periods[n // 4].scenarios)
        sites = [own for own in case.system.resources if own.id in came.mw]
        measured = Telemetry(
            at=now, mw={own.id: power_in(came, own) * chance.uniform(0.8, 1.3) for own in sites}
        )
        history = replace(history, telemetry=[*history.telemetry, measured])
        asked, _ = dispatch_case(market, now, offers, [case.forecast], history)
        result = solve(asked, Options(states=True))
        assert [str(finding) for finding in verify(asked, result).findings] == [], now
        assert result.has_prices
        assert not (result.look_ahead and result.look_ahead.fallback), (now, result.warnings)
        record = dispatch_of(asked, result)
        history = replace(
            history, dispatches=[*history.dispatches, record], starts=[*history.starts, *record.starts]
        )
    return market, replace(history, entries=history.entries[:3])


@pytest.mark.parametrize("seed", SEEDS)
def test_every_dispatch_verifies_and_every_start_had_its_time_or_its_contract(seed):
    market, history = run(seed)
    for unit in market.system.resources:
        if not isinstance(unit, Generator):
            continue
        for before, first in pairwise(history.dispatches):
            starts = unit.id in before.off and unit.id not in first.off
            if starts and not history.entry_at(first.start).resources[unit.id].on:
                orders = [own for own in (*history.starts, *history.orders) if own.resource == unit.id]
                ready = first.start - timedelta(minutes=start_minutes(market, unit))
                assert any(own.on and own.covers(first.start) and own.issued_at <= ready for own in orders)


@cache
def settled(seed):
    market, history = run(seed)
    start = history.entries[0].start
    return settle_day(market, start.date(), history, start + timedelta(days=2))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_day_sums_to_exactly_zero(seed):
    assert any(line.amount for line in settled(seed))
    assert total(settled(seed)) == 0


@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_one_bus_has_no_rent(seed):
    assert {line.amount for line in settled(seed) if line.kind == "congestion_rent"} == {0}


def cost_per_hour(offer, mw, moved):
    cost, left = offer.no_load + offer.quadratic * mw**2, mw
    for block in offer.energy:
        taken = left if block is offer.energy[-1] else min(left, block.mw)
        cost, left = cost + taken * block.price, left - taken
    return cost + max(moved * offer.increment, -moved * offer.decrement)


def offered_cost(unit, entry, dispatches, was_on):
    """Of one period. What it loses by buying back energy that it could not have made is taken off.

    A move counts from as near to its contract as it could have come.
    """
    name, up, down = unit.id, unit.ramp_up_mw_per_h, unit.ramp_down_mw_per_h
    offer, contract, bus = entry.offers[name], entry.resources[name], entry.parties[name].bus
    opening = dispatches[0].state.get(name, ResourceState())
    cost, (low, high) = 0.0, (opening.mw,) * 2 if opening.on and opening.mw is not None else (-inf, inf)
    for own in dispatches:
        on, hours = name not in own.off, (own.end - own.start) / timedelta(hours=1)
        mw, low = own.mw[name], -inf if down is None else low - down * hours
        high = inf if up is None else mw if on and not was_on else high + up * hours
        high, anchor = min(high, own.available_mw.get(name, inf)), contract.contract_mw
        moved = max(mw - max(anchor, low), 0) + min(mw - min(anchor, high), 0)
        cost += hours * cost_per_hour(offer, mw, moved * contract.on) * on
        cost += 0 if on == was_on else offer.startup if on else offer.shutdown
        lacking = max(contract.expected_mw - own.available_mw.get(name, inf), 0)
        cost -= hours * lacking * (own.lmp[bus] - entry.buses[bus].lmp)
        was_on = on
    return cost


@pytest.mark.parametrize("seed", SEEDS)
def test_no_generator_that_follows_its_instructions_ends_below_its_offered_cost(seed):
    market, history = run(seed)
    for name, unit in ((own.id, own) for own in market.system.resources if isinstance(own, Generator)):
        lines = [line for line in settled(seed) if line.resource == name and line.kind != "reserve_charge"]
        profit = float(total(line for line in lines if line.kind == "make_whole"))
        was_on = history.entries[0].state.get(name, ResourceState()).on
        for entry in history.entries:
            during = [own for own in history.dispatches if entry.start <= own.start < entry.end]
            is_own = name in (*entry.self_scheduled, *entry.coming_down)
            if name in entry.offers and entry.offers[name].commitment == "economic" and not is_own:
                own = [line for line in lines if (line.start, line.end) == (entry.start, entry.end)]
                profit += float(total(own)) - offered_cost(unit, entry, during, was_on)
                profit -= sum(
                    float(line.mwh) * getattr(entry.offers[name], line.kind).price
                    for line in own
                    if line.kind in PRODUCTS
                )
            was_on = name not in during[-1].off
        assert profit >= -0.1, name


@pytest.mark.parametrize("seed", SEEDS)
def test_load_never_pays_for_a_reserve_twice(seed):
    """The price holds the cost of what others need, so a load is charged only for its own needs."""
    case, (market, history) = case_of(seed), run(seed)
    lost = {own.id: own.resources for own in market.system.contingencies}
    for entry, period in zip(history.entries, case.forecast.periods, strict=False):
        lines = [line for line in settled(seed) if line.start == entry.start]
        charges, by_cause = [line for line in lines if line.kind == "reserve_charge"], Counter()
        assert total(charges) == -total(line for line in lines if line.kind in PRODUCTS)
        for line in charges:
            by_cause[line.cause] -= line.amount
            if line.cause == "contingency":
                assert line.resource in lost[line.contingency]
            elif line.cause == "forecast":
                assert len({own.mw.get(line.resource) for own in period.scenarios}) > 1
            elif line.cause == "branch":
                assert line.resource is None
        ramps = total(line for line in lines if line.kind in ("ramp_up", "ramp_down"))
        assert abs(by_cause["shared"] - ramps) <= 0.011
        assert market.system.rules.reserve_requirements or not by_cause["requirement"]
