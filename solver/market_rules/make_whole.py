"""What a generator's revenue over a market day falls short of its offered cost."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.delivery import Deliveries, Period, Position
from hourahead.solver.market_rules.offers import PRODUCTS
from hourahead.solver.schema import Offer


def shortfalls(day: Sequence[Period], generators: Collection[str]) -> dict[str, float]:
    """In $, by generator. Hours of profit offset hours of loss."""
    totals = dict.fromkeys(generators, 0.0)
    for period in day:
        least: dict[str, float] = {}
        for name, loss in _losses(period, totals):
            least[name] = min(loss, least.get(name, inf))
        for name, loss in least.items():
            totals[name] += loss
    return {name: max(total, 0.0) for name, total in totals.items()}


def products_sold(period: Period, n: int) -> Iterator[tuple[str, float, float]]:
    """Each product that position n offered: its name, the MW sold times the hours paid, and their price."""
    position = period.positions[n]
    if position.offer is None or position.contract is None:
        return
    for name in PRODUCTS:
        if (product := getattr(position.offer, name)) is not None:
            # A ramp is paid as offered: the rent of its limit is in the lmp already.
            price = getattr(position.contract, f"{name}_price") if name.startswith("reserve") else None
            hours = period.standby_hours(n) if name == "reserve_offline" else period.hours
            mw = getattr(position.contract, f"{name}_mw") or 0.0
            yield name, mw * hours, product.price if price is None else price


def running_cost(offer: Offer, mw: float) -> float:
    """In $/h, for a generator that is on. The first and last prices hold beyond the blocks."""
    return float(_running_costs([offer], np.array([mw]))[0])


def _running_costs(offers: Sequence[Offer], mw: Floats) -> Floats:
    """The last axis of `mw` is by offer."""
    cost = np.array([own.no_load for own in offers]) + np.array([own.quadratic for own in offers]) * mw**2
    curves, left = [own.energy for own in offers], mw
    for n in range(max(map(len, curves))):
        taken = np.minimum(left, [curve[n].mw if n < len(curve) - 1 else inf for curve in curves])
        prices = np.array([curve[n].price if n < len(curve) else 0.0 for curve in curves])
        cost, left = cost + taken * prices, left - taken
    return np.asarray(cost)


def _losses(period: Period, generators: Collection[str]) -> Iterator[tuple[str, float]]:
    """A generator's loss by its offer in force, and again by the one that it was committed on."""
    terms = [
        (n, position, offer)
        for n, position in enumerate(period.positions)
        if position.resource in generators and position.offer and position.offer.commitment == "economic"
        for offer in filter(None, (position.offer, position.committed_on))
    ]
    if not terms:
        return
    columns, positions, offers = zip(*terms, strict=True)
    own = period.deliveries.of(columns)
    ran = map(any, _ran(own).T.tolist())
    switching = np.array(list(map(partial(_switching_cost, period), positions, offers, ran)))
    # Output beyond the instruction is left out, and falling short of it never earns more.
    outputs = np.array([np.minimum(own.delivered_mw, own.instructed_mw), own.instructed_mw])
    rates = np.where(
        own.available_mw != 0, _loss_rates(period, positions, offers, own, outputs).min(axis=0), 0.0
    )
    for (n, position, offer), loss in zip(terms, own.over_time(rates, switching).tolist(), strict=True):
        for name, mwh, price in products_sold(period, n):
            loss += mwh * (getattr(getattr(offer, name), "price", price) - price)
        yield position.resource, loss


def _loss_rates(
    period: Period, positions: Sequence[Position], offers: Sequence[Offer], own: Deliveries, mw: Floats
) -> Floats:
    """Buying back what it could not have delivered is the unit's own risk, and is left out."""
    scheduled = np.minimum([position.scheduled_mw for position in positions], own.available_mw)
    revenue = scheduled * [position.lmp or 0.0 for position in positions] + (mw - scheduled) * own.lmp
    anchors = np.array([_anchor(period, position) for position in positions])
    moved = np.nan_to_num(mw - anchors)
    moving = np.maximum(moved * [o.increment for o in offers], moved * [-o.decrement for o in offers])
    return np.asarray(np.where(_ran(own), _running_costs(offers, mw) + moving, 0.0) - revenue)


def _anchor(period: Period, position: Position) -> float:
    """A unit that a dispatch runs against its contract has none to move from."""
    contract = position.contract
    return contract.contract_mw if contract and (contract.on or period.switches is None) else np.nan


def _switching_cost(period: Period, position: Position, offer: Offer, ran: bool) -> float:
    if (made := period.switches) is not None:
        return made.starts[position.resource] * offer.startup + made.stops[position.resource] * offer.shutdown
    if position.contract is None or position.contract.on == position.was_on or position.unavailable:
        return 0.0
    if position.was_on:
        return offer.shutdown
    return offer.startup if ran else 0.0


def _ran(own: Deliveries) -> Flags:
    return own.on & ((own.delivered_mw > 0) | (own.instructed_mw <= 0))
