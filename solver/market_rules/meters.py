"""Metered energy, and how it is spread over the intervals that it covers."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.market_rules.calendar import HOUR, day_of, day_span, grid_faults
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.market_rules.sizes import is_oversized
from hourahead.solver.schema import Load
from hourahead.solver.schema.base import Document, Fault, Id, Number, Time

LONGEST_MINUTES = 1500
"""The day on which the clocks go back."""
_NO_ENERGY_MWH = 1e-9
_NAMED = 5


class MeterReading(Document):
    """The energy of some resources over one span."""

    start: Time
    minutes: Annotated[Number, Field(ge=1 / 60, le=LONGEST_MINUTES)]
    mwh: dict[Id, Number] = Field(min_length=1, description="Signed: what a load takes is negative.")

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.minutes)

    def faults_in(self, market: Market) -> Iterator[Fault]:
        length = self.end - self.start
        midnight = day_span(day_of(self.start, market.timezone), market.timezone)[1]
        if self.end > midnight:
            yield ("minutes",), f"the reading runs past {midnight.isoformat()}, and days are settled apart"
        elif not market.period % length and length % market.interval:
            yield from grid_faults(self.start, length, market.timezone)
        elif length % market.interval:
            whole = f"a whole number of {market.dispatch_minutes:g}-minute intervals"
            yield ("minutes",), f"{self.minutes:g} minutes are not {whole}, and do not divide a period"
        else:
            yield from grid_faults(self.start, market.interval, market.timezone)


def doubts_about(market: Market, readings: Sequence[MeterReading]) -> Iterator[str]:
    """Readings that may be true, but more often have the wrong sign or unit."""
    resources = market.system.resources_by_id()
    giving, beyond = set(), set()
    for reading in readings:
        for name, mwh in reading.mwh.items():
            own, mw = resources.get(name), mwh * 60 / reading.minutes
            if isinstance(own, Load) and mwh > 0 and own.mw >= 0:
                giving.add(name)
            if own is not None and is_oversized(own, mw):
                beyond.add(name)
    doubts = {
        "What a load takes is negative, so these loads are paid for giving energy": giving,
        "These are metered far beyond their size, so check that the unit is MWh": beyond,
    }
    for doubt, names in doubts.items():
        if names:
            more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
            yield f"{doubt}: {', '.join(sorted(names)[:_NAMED])}{more}."


def metered(
    readings: Sequence[MeterReading],
    intervals: Sequence[tuple[datetime, datetime]],
    columns: Mapping[str, int],
    estimate_mw: Floats,
) -> tuple[Floats, Flags]:
    """By interval and resource: the output that agrees with the meters, and whether they cover it all.

    The estimate is NaN where a resource is not settled. A reading that reaches there is left out,
    since nothing tells how much of it belongs to the rest.
    No two readings of one resource overlap.
    """
    starts, ends = (np.array([own[side].timestamp() for own in intervals]) for side in (0, 1))
    mw, covered = estimate_mw.copy(), np.zeros(estimate_mw.shape)
    for reading in readings:
        seconds = np.minimum(ends, reading.end.timestamp()) - np.maximum(starts, reading.start.timestamp())
        rows = np.flatnonzero(seconds > 0)
        if not rows.size or not (names := [name for name in columns if name in reading.mwh]):
            continue
        cells = np.ix_(rows, np.array([columns[name] for name in names]))
        hours = np.where(np.isnan(estimate_mw[cells]), 0.0, seconds[rows, None] / 3600)
        settled = hours.sum(axis=0) / ((reading.end - reading.start) / HOUR)
        mwh = np.array([reading.mwh[name] for name in names])
        share = (seconds / (ends - starts))[rows, None] * (settled > 1 - 1e-9)
        mw[cells] += share * _correction_mw(np.nan_to_num(estimate_mw[cells]), hours, mwh)
        covered[cells] += share
    return mw, covered > 1 - 1e-6


def _correction_mw(estimate_mw: Floats, hours: Floats, mwh: Floats) -> Floats:
    """In proportion to the estimate, so that a unit which follows its dispatch is paid just that.

    An estimate that is out by more than its own size says little of the shape, so the rest is spread evenly.
    """
    size = (abs(estimate_mw) * hours).sum(axis=0)
    missing = mwh - (estimate_mw * hours).sum(axis=0)
    scale = np.clip(missing / np.maximum(size, _NO_ENERGY_MWH), -1, 1)
    span = hours.sum(axis=0)
    return np.asarray(scale * abs(estimate_mw) + (missing - scale * size) / np.where(span > 0, span, 1))
