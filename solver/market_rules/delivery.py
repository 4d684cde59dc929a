"""What each resource was told to deliver and what it did deliver, interval by interval."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.calendar import HOUR, starts_between
from hourahead.solver.market_rules.meters import Meters, mean_outputs
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Party
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Offer, Outage, ResourceResult, ResourceState
from hourahead.solver.schema.offers import offer_in_force

_Interval = tuple[datetime, datetime, Dispatch | None]
_NO_STATE = ResourceState()
_NO_OUTPUT_MW = 1e-6


@dataclass(frozen=True)
class Deliveries:
    """By interval and position. `lmp` is the real-time price, else the hour-ahead one, else 0.

    `available_mw` is infinite where no limit is known. `out` is by a posted outage.
    """

    hours: Floats
    on: Flags
    instructed_mw: Floats
    delivered_mw: Floats
    available_mw: Floats
    lmp: Floats
    priced: Flags
    measured: Flags
    dispatched: Flags
    out: Flags

    def of(self, positions: Sequence[int]) -> "Deliveries":
        return Deliveries(**{name: values[:, positions] for name, values in vars(self).items()})

    def over_time(self, rates: Floats, start: Floats | float = 0.0) -> Floats:
        """By position, `start` plus the rates times their hours."""
        return added_up(rates * self.hours, start)


class Position(NamedTuple):
    """One resource in one period. `lmp` is the hour-ahead price."""

    resource: str
    party: Party
    contract: ResourceResult | None
    lmp: float | None
    offer: Offer | None
    committed_on: Offer | None
    was_on: bool
    unavailable: bool

    @property
    def scheduled_mw(self) -> float:
        """What is settled an hour ahead. Without an hour-ahead price, all is settled in real time."""
        return self.contract.expected_mw if self.contract and self.lmp is not None else 0.0


@dataclass(frozen=True)
class Period:
    """The positions come in order of resource."""

    start: datetime
    end: datetime
    positions: Sequence[Position]
    deliveries: Deliveries

    @cached_property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @cached_property
    def estimated(self) -> Flags:
        """By position: some interval lacks a reading or a price."""
        return np.asarray(~(self.deliveries.measured & self.deliveries.priced).all(axis=0))

    def standby_hours(self, n: int) -> float:
        """The hours in which position n was neither out, nor told to run and measured at no output."""
        own = self.deliveries.of([n])
        is_called = own.dispatched & own.on & (own.instructed_mw > _NO_OUTPUT_MW)
        failed = own.out | (own.available_mw == 0) | (is_called & (own.delivered_mw <= _NO_OUTPUT_MW))
        return self.hours - float(own.hours[failed].sum())


def added_up(rows: Floats, start: Floats | float = 0.0) -> Floats:
    """One row after another. NumPy's own sum picks its order by shape, which could move an odd cent."""
    return np.asarray(sum(rows, start))


def periods(
    market: Market, history: History, meters: Meters, start: datetime, end: datetime
) -> Iterator[Period]:
    """Each period that begins in the span and has anything published."""
    spans = {entry.start: entry.end for entry in history.entries if start <= entry.start < end}
    for begin in starts_between(start, end, market.period, market.timezone):
        if not any(e.start < begin + market.period and begin < e.end for e in history.entries):
            spans[begin] = begin + market.period
    dispatches = sorted(history.dispatches, key=lambda dispatch: dispatch.start)
    within = {
        span: [own for own in dispatches if span[0] <= own.start < span[1]] for span in sorted(spans.items())
    }
    intervals = {span: list(_intervals(market, own, *span)) for span, own in within.items()}
    means = mean_outputs(meters, [interval[:2] for own in intervals.values() for interval in own])
    rows = slice(0, 0)
    for (begin, finish), own in intervals.items():
        rows = slice(rows.stop, rows.stop + len(own))
        if positions := list(_positions(history.entry_at(begin), within[begin, finish], begin)):
            metered = {name: mean[rows] for name, mean in means.items()}
            yield Period(begin, finish, positions, _deliveries(positions, own, metered, history.outages))


def _positions(entry: Entry | None, dispatches: Sequence[Dispatch], start: datetime) -> Iterator[Position]:
    records = [*([entry] if entry else []), *dispatches]
    sources = {name: record for record in reversed(records) for name in record.parties}
    contracts, prices = (entry.resources, entry.buses) if entry else ({}, {})
    terms, unavailable = (entry.committed_on, set(entry.unavailable)) if entry else ({}, set())
    committed = {name: offer_in_force(offers, start) for name, offers in terms.items()}
    for name in sorted(sources):
        source = sources[name]
        party, state = source.parties[name], source.state.get(name, _NO_STATE)
        lmp = prices[party.bus].lmp if party.bus in prices else None
        offers = source.offers.get(name), committed.get(name)
        yield Position(name, party, contracts.get(name), lmp, *offers, state.on, name in unavailable)


def _intervals(
    market: Market, dispatches: Sequence[Dispatch], start: datetime, end: datetime
) -> Iterator[_Interval]:
    """The dispatches keep their own lengths, in case the market has changed its interval since."""
    waiting = {dispatch.start: dispatch for dispatch in dispatches}
    while start < end:
        dispatch = waiting.get(start)
        later = [time for time in waiting if time > start]
        finish = min(dispatch.end if dispatch else start + market.interval, end, *later)
        yield start, finish, dispatch
        start = finish


def _deliveries(
    positions: Sequence[Position],
    intervals: Sequence[_Interval],
    metered: Mapping[str, Floats],
    outages: Sequence[Outage],
) -> Deliveries:
    """The contract stands where there is no dispatch, and the instruction where there is no reading."""
    names, buses = [own.resource for own in positions], [own.party.bus for own in positions]
    hours, mw, available, lmp, mean = np.full((5, len(intervals), len(positions)), np.nan)
    off, out = np.zeros((2, *hours.shape), dtype=bool)
    for i, (start, end, dispatch) in enumerate(intervals):
        hours[i] = (end - start) / HOUR
        if lost := {name for outage in outages if outage.overlaps(start, end) for name in outage.resources}:
            out[i] = [name in lost for name in names]
        if dispatch is not None:
            mw[i], available[i] = _by_name(dispatch.mw, names), _by_name(dispatch.available_mw, names)
            lmp[i] = _by_name(dispatch.lmp, buses)
            off[i] = list(map(set(dispatch.off).__contains__, names))
    for n, name in enumerate(names):
        if name in metered:
            mean[:, n] = metered[name]
    dispatched, measured = ~np.isnan(mw), ~np.isnan(mean)
    contracts = [own.contract for own in positions]
    instructed = np.where(dispatched, mw, [own.expected_mw if own else 0.0 for own in contracts])
    lmp = np.where(dispatched & ~np.isnan(lmp), lmp, np.array([own.lmp for own in positions], dtype=float))
    return Deliveries(
        hours=hours,
        on=np.where(dispatched, ~off, [bool(own and own.on) for own in contracts]),
        instructed_mw=instructed,
        delivered_mw=np.where(measured, mean, instructed),
        available_mw=np.where(dispatched & ~np.isnan(available), available, np.inf),
        lmp=np.nan_to_num(lmp),
        priced=~np.isnan(lmp),
        measured=measured,
        dispatched=dispatched,
        out=out,
    )


def _by_name(values: Mapping[str, float], names: Sequence[str]) -> list[float]:
    return [values.get(name, np.nan) for name in names]
