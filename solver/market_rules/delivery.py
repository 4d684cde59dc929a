"""What each resource was told to deliver and what it did deliver, interval by interval."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.calendar import HOUR, starts_between
from hourahead.solver.market_rules.following import restarted, strayed
from hourahead.solver.market_rules.meters import MeterReading, metered
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Party
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.market_rules.switches import Switches, hours_off, switches_in
from hourahead.solver.market_rules.telemetry import Outputs, mean_outputs
from hourahead.solver.market_rules.trips import tripped
from hourahead.solver.schema import Offer, Outage, ResourceResult, ResourceState

_Interval = tuple[datetime, datetime, Dispatch | None]
_NO_STATE = ResourceState()
_NO_OUTPUT_MW = 1e-6


@dataclass(frozen=True)
class Deliveries:
    """By interval and position. `lmp` is the real-time price, else the hour-ahead one, else 0.

    `available_mw` is infinite where no limit is known. `out` is by a posted outage, or by leaving the system.
    `opening_mw` is where a dispatch that follows no other of its period found a running unit, and else NaN.
    A unit has `strayed` where its instruction only brings it back from an output of its own choosing.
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
    opening_mw: Floats
    strayed: Flags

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
    off_h: float = 0.0
    """As the period begins, of a unit that was not on."""

    @property
    def scheduled_mw(self) -> float:
        """What is settled an hour ahead. Without an hour-ahead price, all is settled in real time."""
        return self.contract.expected_mw if self.contract and self.lmp is not None else 0.0


@dataclass(frozen=True)
class Period:
    """The positions come in order of resource. Without `switches`, units switched as their contracts say.

    Where the network `has_losses`, the injections need not add up to nothing.
    """

    start: datetime
    end: datetime
    positions: Sequence[Position]
    deliveries: Deliveries
    switches: Switches | None
    has_losses: bool = False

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
    market: Market, history: History, outputs: Outputs, start: datetime, end: datetime
) -> list[Period]:
    """Each period that begins in the span and has anything published."""
    found = list(_unmetered(market, history, outputs, start, end))
    if not (found and history.meters):
        return [period for period, _ in found]
    return list(_with_meters(found, history.meters))


def _with_meters(
    found: Sequence[tuple[Period, Sequence[_Interval]]], readings: Sequence[MeterReading]
) -> Iterator[Period]:
    """All periods at once, since a reading may span several."""
    intervals = [interval[:2] for _, own in found for interval in own]
    names = dict.fromkeys(position.resource for period, _ in found for position in period.positions)
    columns = {name: n for n, name in enumerate(names)}
    estimate, cells, rows = np.full((len(intervals), len(columns)), np.nan), [], slice(0, 0)
    for period, own in found:
        rows = slice(rows.stop, rows.stop + len(own))
        cells.append((rows, [columns[position.resource] for position in period.positions]))
        estimate[cells[-1]] = period.deliveries.delivered_mw
    mw, covered = metered(readings, intervals, columns, estimate)
    for (period, _), at in zip(found, cells, strict=True):
        measured = period.deliveries.measured | covered[at]
        yield replace(period, deliveries=replace(period.deliveries, delivered_mw=mw[at], measured=measured))


def _unmetered(
    market: Market, history: History, outputs: Outputs, start: datetime, end: datetime
) -> Iterator[tuple[Period, Sequence[_Interval]]]:
    has_losses = any(link.loss_fraction for link in market.system.network.dc_links) or any(
        price.loss for entry in history.entries for price in entry.buses.values()
    )
    spans = {entry.start: entry.end for entry in history.entries if start <= entry.start < end}
    for begin in starts_between(start, end, market.period, market.timezone):
        if not any(e.start < begin + market.period and begin < e.end for e in history.entries):
            spans[begin] = begin + market.period
    dispatches = sorted(history.dispatches, key=lambda dispatch: dispatch.start)
    within = {
        span: [own for own in dispatches if span[0] <= own.start < span[1]] for span in sorted(spans.items())
    }
    intervals = {span: list(_intervals(market, own, *span)) for span, own in within.items()}
    means = mean_outputs(outputs, [interval[:2] for own in intervals.values() for interval in own])
    rows, ordering = slice(0, 0), [dispatch for dispatch in dispatches if dispatch.committed_on]
    down, astray = tripped(history), strayed(history)
    back = restarted(history, down)
    for (begin, finish), own in intervals.items():
        rows = slice(rows.stop, rows.stop + len(own))
        entry, during, length = history.entry_at(begin), within[begin, finish], finish - begin
        before = next((d for d in reversed(dispatches) if begin - length <= d.start < begin), None)
        terms = _committed_on(entry, ordering, begin, finish)
        if positions := list(_positions(entry, during, terms, _handed_over(before, begin))):
            measured, switches = {name: mean[rows] for name, mean in means.items()}, None
            if any(dispatch.commits for dispatch in during):
                later = [d for d in dispatches if finish <= d.start < finish + length]
                off, earlier = _off_before(begin, before, during[0], positions), before or entry
                switches = switches_in(
                    during, off, [earlier] if earlier else [], later, outputs, history.meters
                )
                for name in (name for dispatch in during for name in back.get(dispatch.start, ())):
                    del switches.starts.get(name, [])[-1:]
            deliveries = _deliveries(positions, own, measured, history.outages, down, astray)
            yield Period(begin, finish, positions, deliveries, switches, has_losses), own


def _committed_on(
    entry: Entry | None, dispatches: Sequence[Dispatch], start: datetime, end: datetime
) -> dict[str, Offer]:
    """By generator, its terms for the period when it was last committed. An entry knows of earlier orders."""
    known = entry.committed_on if entry else {}
    terms = [(name, offer) for name, offers in known.items() for offer in offers]
    for dispatch in dispatches:
        for name, offers in dispatch.committed_on.items():
            terms += [(name, offer) for offer in offers if offer not in known.get(name, ())]
    return (entry.held_to if entry else {}) | {
        name: offer for name, offer in terms if (offer.start or start) < end and start < (offer.end or end)
    }


def _handed_over(before: Dispatch | None, start: datetime) -> dict[str, bool]:
    """What is on as a period begins, where a dispatch may have switched more than the clearing foresaw."""
    if before is None or not before.commits or before.end != start:
        return {}
    return dict.fromkeys(before.mw, True) | dict.fromkeys(before.off, False)


def _off_before(
    start: datetime, before: Dispatch | None, first: Dispatch, positions: Sequence[Position]
) -> Collection[str]:
    """The last dispatch counts before a reading, so that a unit which is up a moment early has its start."""
    states = {name: state.on for name, state in first.state.items()}
    known = states if first.start == start else {own.resource: own.was_on for own in positions}
    off = {name for name, on in known.items() if not on}
    return off if before is None else off.difference(before.mw).union(before.off)


def _positions(
    entry: Entry | None,
    dispatches: Sequence[Dispatch],
    committed: Mapping[str, Offer],
    was_on: Mapping[str, bool],
) -> Iterator[Position]:
    records = [*([entry] if entry else []), *dispatches]
    sources = {name: record for record in reversed(records) for name in record.parties}
    contracts, prices = (entry.resources, entry.buses) if entry else ({}, {})
    unavailable = set(entry.unavailable if entry else ())
    for name in sorted(sources):
        source = sources[name]
        party, on = source.parties[name], was_on.get(name, source.state.get(name, _NO_STATE).on)
        lmp = prices[party.bus].lmp if party.bus in prices else None
        offers = source.offers.get(name), committed.get(name)
        off_h = 0.0 if on else hours_off(name, [source], source.start)
        yield Position(name, party, contracts.get(name), lmp, *offers, on, name in unavailable, off_h)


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
    means: Mapping[str, Floats],
    outages: Sequence[Outage],
    down: Mapping[datetime, Collection[str]],
    astray: Mapping[datetime, Collection[str]],
) -> Deliveries:
    """The contract stands where there is no dispatch, and the instruction where there is no reading.

    Even so a resource that is out gives nothing, and a unit that a dispatch has started runs on.
    """
    names, buses = [own.resource for own in positions], [own.party.bus for own in positions]
    hours, mw, available, lmp, mean, opening = np.full((6, len(intervals), len(positions)), np.nan)
    off, out, has_strayed = np.zeros((3, *hours.shape), dtype=bool)
    for i, (start, end, dispatch) in enumerate(intervals):
        hours[i] = (end - start) / HOUR
        if lost := {name for outage in outages if outage.overlaps(start, end) for name in outage.resources}:
            out[i] = [name in lost for name in names]
        if dispatch is not None:
            mw[i], available[i] = _by_name(dispatch.mw, names), _by_name(dispatch.available_mw, names)
            lmp[i] = _by_name(dispatch.lmp, buses)
            off[i] = list(map(set(dispatch.off).__contains__, names))
            if failed := down.get(start):
                available[i, [name in failed for name in names]] = 0.0
            if wayward := astray.get(start):
                has_strayed[i] = [name in wayward for name in names]
            if i == 0 or intervals[i - 1][2] is None:
                found = {
                    name: own.mw for name, own in dispatch.state.items() if own.on and own.mw is not None
                }
                opening[i] = _by_name(found, names)
    for n, name in enumerate(names):
        if name in means:
            mean[:, n] = means[name]
    contracts, ran = [own.contract for own in positions], [own[2] is not None for own in intervals]
    gone = _left_out(mw, ran) & [own is not None for own in contracts]
    mw[gone & np.array(ran)[:, None]] = mean[gone] = available[gone] = 0.0
    off, out = off | gone, out | gone
    dispatched, measured = ~np.isnan(mw), ~np.isnan(mean)
    instructed = np.where(dispatched, mw, [own.expected_mw if own else 0.0 for own in contracts])
    is_bound = np.array([bool(own and own.on) for own in contracts])
    on = np.where(dispatched | gone, ~off, is_bound)
    for i in range(1, len(intervals)):
        if not ran[i] and (started := on[i - 1] & ~is_bound & [own is not None for own in contracts]).any():
            on[i, started], instructed[i, started] = True, instructed[i - 1, started]
    missed_out = out & ~dispatched
    on[missed_out], instructed[missed_out], available[missed_out] = False, 0.0, 0.0
    lmp = np.where(dispatched & ~np.isnan(lmp), lmp, np.array([own.lmp for own in positions], dtype=float))
    return Deliveries(
        hours=hours,
        on=on,
        instructed_mw=instructed,
        delivered_mw=np.where(measured, mean, instructed),
        available_mw=np.where((dispatched | out) & ~np.isnan(available), available, np.inf),
        lmp=np.nan_to_num(lmp),
        priced=~np.isnan(lmp),
        measured=measured,
        dispatched=dispatched,
        out=out,
        opening_mw=opening,
        strayed=has_strayed,
    )


def _left_out(mw: Floats, ran: Sequence[bool]) -> Flags:
    """A dispatch names every resource of the system, so one that the latest lacks has left it."""
    gone = np.zeros(mw.shape, dtype=bool)
    for i, has_run in enumerate(ran):
        gone[i] = np.isnan(mw[i]) if has_run else i > 0 and gone[i - 1]
    return gone


def _by_name(values: Mapping[str, float], names: Sequence[str]) -> list[float]:
    return [values.get(name, np.nan) for name in names]
