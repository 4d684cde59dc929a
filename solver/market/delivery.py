"""What each resource was told to deliver and what it did deliver, interval by interval."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from solver.market.calendar import HOUR, starts_between
from solver.market.records import Dispatch, Entry, History, Party, Telemetry
from solver.market.settings import Market
from solver.schema import Offer, ResourceResult, ResourceState

Meter = Sequence[tuple[datetime, float]]
"""One resource's measured output, in the order of time."""


@dataclass(frozen=True)
class Delivery:
    """One interval. `lmp` is the real-time price, else the hour-ahead one."""

    hours: float
    on: bool
    instructed_mw: float
    delivered_mw: float
    available_mw: float | None
    lmp: float | None
    measured: bool
    dispatched: bool


@dataclass(frozen=True)
class Position:
    """One resource in one period. `lmp` is the hour-ahead price."""

    resource: str
    party: Party
    start: datetime
    end: datetime
    contract: ResourceResult | None
    lmp: float | None
    offer: Offer | None
    committed_on: Offer | None
    was_on: bool
    unavailable: bool
    deliveries: Sequence[Delivery]

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @property
    def scheduled_mw(self) -> float:
        """What is settled an hour ahead. Without an hour-ahead price, all is settled in real time."""
        return self.contract.expected_mw if self.contract and self.lmp is not None else 0.0

    @property
    def estimated(self) -> bool:
        return not all(delivery.measured and delivery.lmp is not None for delivery in self.deliveries)


def positions(market: Market, history: History, start: datetime, end: datetime) -> list[list[Position]]:
    """For each period that begins in the span and has anything published, every resource's position."""
    meters = _meters(history.telemetry)
    spans = {entry.start: entry.end for entry in history.entries if start <= entry.start < end}
    for begin in starts_between(start, end, market.period, market.timezone):
        if not any(e.start < begin + market.period and begin < e.end for e in history.entries):
            spans[begin] = begin + market.period
    dispatches = sorted(history.dispatches, key=lambda dispatch: dispatch.start)
    periods = []
    for begin, finish in sorted(spans.items()):
        own = [dispatch for dispatch in dispatches if begin <= dispatch.start < finish]
        periods.append(list(_period(market, history.entry_at(begin), own, meters, begin, finish)))
    return [period for period in periods if period]


def _period(
    market: Market,
    entry: Entry | None,
    dispatches: Sequence[Dispatch],
    meters: Mapping[str, Meter],
    start: datetime,
    end: datetime,
) -> Iterator[Position]:
    records = [*([entry] if entry else []), *dispatches]
    sources = {name: record for record in reversed(records) for name in record.parties}
    intervals = list(_intervals(market, dispatches, start, end))
    for name, source in sorted(sources.items()):
        party, contract = source.parties[name], entry.resources.get(name) if entry else None
        lmp = entry.buses[party.bus].lmp if entry and party.bus in entry.buses else None
        deliveries = []
        for begin, finish, dispatch in intervals:
            mean = mean_output(meters.get(name, ()), begin, finish)
            deliveries.append(_delivery(name, party, contract, lmp, dispatch, mean, (finish - begin) / HOUR))
        committed = [o for o in entry.committed_on.get(name, ()) if o.covers(start)] if entry else []
        yield Position(
            resource=name,
            party=party,
            start=start,
            end=end,
            contract=contract,
            lmp=lmp,
            offer=source.offers.get(name),
            committed_on=committed[-1] if committed else None,
            was_on=source.state.get(name, ResourceState()).on,
            unavailable=entry is not None and name in entry.unavailable,
            deliveries=deliveries,
        )


def _intervals(
    market: Market, dispatches: Sequence[Dispatch], start: datetime, end: datetime
) -> Iterator[tuple[datetime, datetime, Dispatch | None]]:
    """The dispatches keep their own lengths, in case the market has changed its interval since."""
    waiting = {dispatch.start: dispatch for dispatch in dispatches}
    while start < end:
        dispatch = waiting.get(start)
        later = [time for time in waiting if time > start]
        finish = min(dispatch.end if dispatch else start + market.interval, end, *later)
        yield start, finish, dispatch
        start = finish


def _delivery(
    name: str,
    party: Party,
    contract: ResourceResult | None,
    lmp: float | None,
    dispatch: Dispatch | None,
    mean: float | None,
    hours: float,
) -> Delivery:
    on, instructed, available = (
        bool(contract and contract.on),
        contract.expected_mw if contract else 0.0,
        None,
    )
    dispatched = dispatch is not None and name in dispatch.mw
    if dispatch is not None and dispatched:
        on, instructed, available = (
            name not in dispatch.off,
            dispatch.mw[name],
            dispatch.available_mw.get(name),
        )
        lmp = dispatch.lmp.get(party.bus, lmp)
    delivered = instructed if mean is None else mean
    return Delivery(hours, on, instructed, delivered, available, lmp, mean is not None, dispatched)


def _meters(telemetry: Sequence[Telemetry]) -> dict[str, Meter]:
    values: defaultdict[str, dict[datetime, float]] = defaultdict(dict)
    for reading in telemetry:
        for name, state in reading.state.items():
            if state.mw is not None or not state.on:
                values[name][reading.at] = state.mw or 0.0
    return {name: sorted(meter.items()) for name, meter in values.items()}


def mean_output(meter: Meter, start: datetime, end: datetime) -> float | None:
    """The mean over time, if the interval has a reading. Each value stands until the next.

    Before the first, the last one of the interval before stands; an older one says too little.
    """
    first, last = (bisect_left(meter, (time,)) for time in (start, end))
    if first == last:
        return None
    recent = first > 0 and meter[first - 1][0] >= start - (end - start)
    steps = [(start, meter[first - 1 if recent else first][1]), *meter[first:last], (end, 0.0)]
    return sum(mw * ((until - at) / (end - start)) for (at, mw), (until, _) in pairwise(steps))
