"""Seeded markets with every feature, run on the rules alone. Each dispatch is verified."""

import os
import random
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest

from hourahead import Options, solve, verify
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.defaults import start_minutes
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.offers import changed
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import History, Telemetry
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Generator, Offer, ResourceState, UnitOrder
from tests.random_cases import random_case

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


def run(seed):
    """The market and its history. What comes true strays far from the forecast."""
    case, chance = random_case(seed), random.Random(seed)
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
    return market, history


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
