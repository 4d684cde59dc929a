"""What a generator's revenue over a market day falls short of its offered cost, where the market chose."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import inf

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.delivery import Deliveries, Period, Position
from hourahead.solver.market_rules.following import TOLERANCE
from hourahead.solver.market_rules.records import Entry, History
from hourahead.solver.market_rules.reserve_pay import Sale
from hourahead.solver.market_rules.self_starts import self_started
from hourahead.solver.schema import Offer

Sales = Mapping[int, Sequence[Sale]]


@dataclass(frozen=True)
class _Cover:
    """One period's limits on make-whole, by generator.

    A start is `own_next` if the unit would have had to make it for the next period anyway.
    """

    left_out: Collection[str]
    coming_down: Collection[str]
    own_next: Collection[str]
    delivered: Mapping[str, float]
    before: Entry | None


def shortfalls(
    day: Sequence[Period], sales: Sequence[Sales], history: History, generators: Collection[str]
) -> dict[str, float]:
    """In $, by generator. Hours of profit offset hours of loss."""
    totals, unasked = dict.fromkeys(generators, 0.0), self_started(history)
    for period, sold, delivered in zip(day, sales, _delivered_shares(day, totals), strict=True):
        entry, after = history.entry_at(period.start), history.entry_at(period.end)
        left_out = {
            name for at, names in unasked.items() if period.start <= at < period.end for name in names
        }
        cover = _Cover(
            left_out.union(entry.self_scheduled if entry else ()),
            set(entry.coming_down if entry else ()),
            set(after.self_scheduled if after else ()),
            delivered,
            history.entry_at(period.start - timedelta.resolution),
        )
        forfeits = entry.forfeits if entry else {}
        least = {name: -amount for name, amount in forfeits.items() if name in totals}
        for position, offer, loss in _losses(period, sold, totals, cover):
            name = position.resource
            # The terms that a unit was committed on already hold what it has taken back since.
            least[name] = loss + least.get(name, 0.0) if offer is position.offer else min(loss, least[name])
        for name, cost in _early_starts(period, left_out, after):
            least[name] = least.get(name, 0.0) + cost * delivered.get(name, 1.0)
        for name, loss in least.items():
            totals[name] += loss
    given = _given_beyond(day, history)
    return {name: max(total - given.get(name, 0.0), 0.0) for name, total in totals.items()}


def _early_starts(
    period: Period, unasked: Collection[str], after: Entry | None
) -> Iterator[tuple[str, float]]:
    """A unit that is up before the contract that starts it pays for those minutes, but not for the start."""
    for n, position in enumerate(period.positions if after and unasked else ()):
        name = position.resource
        assert after is not None
        if name not in unasked or name in after.self_scheduled or not period.deliveries.on[-1, n]:
            continue
        state, contract = after.state.get(name), after.resources.get(name)
        if state and not state.on and contract and contract.on:
            terms = [own for own in after.committed_on.get(name, ()) if own.covers(after.start)]
            yield name, min(own.startup_cost(state.hours) for own in (after.offers[name], *terms))


def _given_beyond(day: Sequence[Period], history: History) -> dict[str, float]:
    """What a run that crosses midnight offered to pay on the other side, which bought its losses on this."""
    given: dict[str, float] = defaultdict(float)
    if day and (before := history.entry_at(day[0].start - timedelta.resolution)):
        for name, run in (before.runs or {}).items():
            given[name] += run.given * before.resources[name].on
    if day and (last := history.entry_at(day[-1].start)):
        for name, promises in last.promises.items():
            given[name] -= sum(min(own.cost, 0.0) for own in promises)
    return given


def _delivered_shares(day: Sequence[Period], generators: Collection[str]) -> list[dict[str, float]]:
    """By period and generator that fell short, the share of its run's instructed energy that it gave."""
    runs: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    count, members = dict.fromkeys(generators, 0), []
    for period in day:
        own = period.deliveries
        asked = np.maximum(own.instructed_mw, 0.0)
        given, due = (own.over_time(mw).tolist() for mw in (own.delivered_mw.clip(0.0, asked), asked))
        keys = {}
        for n, position in enumerate(period.positions):
            if (name := position.resource) in count:
                # A stop at the period's first moment still belongs to the run before.
                count[name] += not position.was_on and bool(due[n])
                keys[name] = name, count[name]
                runs[keys[name]][0] += given[n]
                runs[keys[name]][1] += due[n]
        members.append(keys)
    short = {key: given / due for key, (given, due) in runs.items() if given < (1 - TOLERANCE) * due}
    return [{name: short[key] for name, key in keys.items() if key in short} for keys in members]


def running_cost(offer: Offer, mw: float) -> float:
    """In $/h, for a generator that is on. The first and last prices hold beyond the blocks."""
    return float(_running_costs([offer], np.array([mw]))[0])


def _running_costs(offers: Sequence[Offer], mw: Floats) -> Floats:
    """The last axis of `mw` is by offer."""
    no_load = np.array([own.no_load for own in offers])
    cost = np.array([own.quadratic for own in offers]) * mw**2
    curves, left = [own.energy for own in offers], mw
    for n in range(max(map(len, curves))):
        taken = np.minimum(left, [curve[n].mw if n < len(curve) - 1 else inf for curve in curves])
        prices = np.array([curve[n].price if n < len(curve) else 0.0 for curve in curves])
        cost, left = cost + taken * prices, left - taken
    # Below its minimum, a negative no-load cost would otherwise make running cost less than nothing.
    return np.asarray(cost + np.maximum(no_load, -np.maximum(cost, 0.0)))


def _losses(
    period: Period, sales: Sales, generators: Collection[str], cover: _Cover
) -> Iterator[tuple[Position, Offer, float]]:
    """A generator's loss by its offer in force, and then again by the one that it was committed on."""
    terms = [
        (n, position, offer)
        for n, position in enumerate(period.positions)
        if position.resource in generators and position.resource not in cover.left_out
        if position.offer and position.offer.commitment == "economic"
        for offer in (position.offer, position.committed_on)
        if offer is position.offer or (offer and offer != position.offer)
    ]
    if not terms:
        return
    columns, positions, offers = zip(*terms, strict=True)
    own = period.deliveries.of(columns)
    delivered = np.array([cover.delivered.get(position.resource, 1.0) for position in positions])
    has_run = np.asarray(_ran(own).any(axis=0)).tolist()
    costs = [
        _switching_cost(period, position, offer, ran, position.resource in cover.own_next)
        for position, offer, ran in zip(positions, offers, has_run, strict=True)
    ]
    # Output beyond the instruction is left out, and falling short of it never earns more.
    outputs = np.array([np.minimum(own.delivered_mw, own.instructed_mw), own.instructed_mw])
    low, high = _reach(positions, own)
    rates = _loss_rates(period, positions, offers, own, outputs, (low, high))
    rates -= _dearer_on_the_way(positions, offers, own, np.minimum(outputs, low), cover.before)
    rates = rates.min(axis=0)
    rates -= _raised_minimum(positions, offers, own)
    rates -= _ran(own) * (1 - delivered) * [max(offer.no_load, 0.0) for offer in offers]
    rates = np.where(own.strayed, np.minimum(rates, 0.0), rates)
    is_own = _descending(own) & [position.resource in cover.coming_down for position in positions]
    losses = own.over_time(
        np.where((own.available_mw != 0) & ~is_own, rates, 0.0), delivered * np.array(costs)
    )
    for (n, position, offer), loss in zip(terms, losses.tolist(), strict=True):
        for name, mwh, price in sales.get(n, ()):
            loss += mwh * (getattr(getattr(offer, name), "price", price) - price)
        yield position, offer, loss


def _reach(positions: Sequence[Position], own: Deliveries) -> tuple[Floats, Floats]:
    """By interval, the least and the most that dispatches could have brought a unit to within the period."""
    rates = [(p.party.ramp_up_mw_per_h, p.party.ramp_down_mw_per_h) for p in positions]
    up, down = np.array(rates, dtype=float).T
    low, high = np.full((2, *own.hours.shape), np.nan)
    was_on = np.array([position.was_on for position in positions])
    for i, hours in enumerate(own.hours):
        is_known = np.isfinite(own.opening_mw[i])
        low[i] = np.where(is_known, own.opening_mw[i], low[i - 1]) - down * hours
        high[i] = np.where(is_known, own.opening_mw[i], high[i - 1]) + up * hours
        high[i] = np.where(own.on[i] & ~was_on & np.isfinite(up), own.instructed_mw[i], high[i])
        high[i], was_on = np.fmin(high[i], own.available_mw[i]), own.on[i]
    return np.where(own.dispatched, np.fmax(low, -inf), -inf), np.where(own.dispatched, high, inf)


def _dearer_on_the_way(
    positions: Sequence[Position], offers: Sequence[Offer], own: Deliveries, mw: Floats, before: Entry | None
) -> Floats:
    """In $/h. Output above the schedule, up to `mw`, is left from the period before, whose offer counts.

    If the unit chose that period itself, it counts for no more than it earns.
    """
    scheduled = np.array([position.scheduled_mw for position in positions])
    mw = np.maximum(mw, scheduled)
    if before is None or not (mw > scheduled).any():
        return np.zeros(mw.shape)
    earlier = [before.offers.get(p.resource, offer) for p, offer in zip(positions, offers, strict=True)]
    asked, agreed = (_running_costs(o, mw) - _running_costs(o, scheduled) for o in (offers, earlier))
    is_own = [position.resource in before.self_scheduled for position in positions]
    counted = np.maximum(np.where(is_own, -inf, agreed), (mw - scheduled) * own.lmp)
    return np.asarray(np.maximum(asked - counted, 0.0) * _ran(own))


def _raised_minimum(positions: Sequence[Position], offers: Sequence[Offer], own: Deliveries) -> Floats:
    """In $/h, the loss on output that a unit forces with a higher `min_mw` than it was committed on."""
    agreed, forced = (
        np.array(
            [
                max(position.party.min_mw if o is None or o.min_mw is None else o.min_mw, 0.0)
                for position, o in pairs
            ]
        )
        for pairs in (zip(positions, offers, strict=True), ((own, own.offer) for own in positions))
    )
    mw = np.minimum(own.delivered_mw, own.instructed_mw)
    extra = np.where(own.instructed_mw <= forced + 1e-6, (mw - agreed).clip(min=0.0), 0.0) * (forced > agreed)
    prices = np.where(
        [position.scheduled_mw > 0 for position in positions], [p.lmp or 0.0 for p in positions], own.lmp
    )
    loss = _running_costs(offers, mw) - _running_costs(offers, mw - extra) - extra * prices
    return np.asarray(np.maximum(loss, 0.0))


def _descending(own: Deliveries) -> Flags:
    """The intervals from the period's start in which each instruction is below the one before."""
    falls = np.diff(own.instructed_mw, axis=0, prepend=inf) < 0
    return np.logical_and.accumulate(falls & own.on, axis=0)


def _loss_rates(
    period: Period,
    positions: Sequence[Position],
    offers: Sequence[Offer],
    own: Deliveries,
    mw: Floats,
    reach: tuple[Floats, Floats],
) -> Floats:
    """Buying back what it could not have delivered is the unit's own risk, and is left out.

    So is the price of a move from its contract that only its own limits bring about.
    """
    scheduled = np.minimum([position.scheduled_mw for position in positions], own.available_mw)
    revenue = scheduled * [position.lmp or 0.0 for position in positions] + (mw - scheduled) * own.lmp
    anchors = np.array([_anchor(period, position) for position in positions])
    raised = np.fmax(mw - np.maximum(anchors, reach[0]), 0.0)
    lowered = np.fmax(np.minimum(anchors, reach[1]) - mw, 0.0)
    moving = raised * [o.increment for o in offers] + lowered * [o.decrement for o in offers]
    return np.asarray(np.where(_ran(own), _running_costs(offers, mw) + moving, 0.0) - revenue)


def _anchor(period: Period, position: Position) -> float:
    """A unit that a dispatch runs against its contract has none to move from."""
    contract = position.contract
    return contract.contract_mw if contract and (contract.on or period.switches is None) else np.nan


def _switching_cost(period: Period, position: Position, offer: Offer, ran: bool, is_own_next: bool) -> float:
    if (made := period.switches) is not None:
        starts, stops = made.starts.get(position.resource, []), made.stops[position.resource]
        if len(starts) > stops and is_own_next and not (position.contract and position.contract.on):
            starts = starts[:-1]
        return sum(map(offer.startup_cost, starts)) + stops * offer.shutdown
    if position.contract is None or position.contract.on == position.was_on or position.unavailable:
        return 0.0
    if position.was_on:
        return offer.shutdown
    return offer.startup_cost(position.off_h) if ran else 0.0


def _ran(own: Deliveries) -> Flags:
    return own.on & ((own.delivered_mw > 0) | (own.instructed_mw <= 0))
