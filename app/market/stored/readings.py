"""Finding the measurements that stand at a time or fall in a span."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, bindparam, func, select, true
from sqlalchemy.orm import aliased

from hourahead.app.db.tables import Reading, Series
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.market_rules.records import Telemetry
from hourahead.solver.market_rules.telemetry import Outputs
from hourahead.solver.schema import ResourceState

POWER = "power"
"""The series of a value in the telemetry's `mw`. The others are named as the fields of a state are."""


def series_of(market: OpenMarket) -> dict[tuple[str, str], int]:
    own = select(Series.resource, Series.field, Series.number).where(Series.market_id == market.id)
    return {(resource, field): number for resource, field, number in market.session.execute(own)}


def standing_telemetry(market: OpenMarket, at: datetime) -> list[Telemetry]:
    """Of each series the latest value up to `at`, however old."""
    other = aliased(Reading)
    latest = select(other.number).where(other.series == Series.number, other.at <= at)
    latest = latest.order_by(other.at.desc(), other.number.desc()).limit(1).correlate(Series)
    return _telemetry(market, Reading.number == latest.scalar_subquery())


def telemetry_between(
    market: OpenMarket, start: datetime, end: datetime, resources: Sequence[str] | None = None
) -> list[Telemetry]:
    within = (Reading.series == Series.number) & (Reading.at >= start) & (Reading.at < end)
    return _telemetry(market, within & _of(resources))


def next_reading(market: OpenMarket, start: datetime, resources: Sequence[str] | None) -> datetime | None:
    """The time of the first from `start` on, in one step of the index for each series."""
    first = select(func.min(Reading.at)).where(Reading.series == Series.number, Reading.at >= start)
    each = select(first.correlate(Series).scalar_subquery()).select_from(Series)
    found = market.session.scalars(each.where(Series.market_id == market.id, _of(resources)))
    return min(filter(None, found), default=None)


def _of(resources: Sequence[str] | None) -> ColumnElement[bool]:
    return true() if resources is None else Series.resource.in_(resources)


def outputs_between(market: OpenMarket, start: datetime, end: datetime) -> Outputs:
    """What `outputs_of` makes of a span's telemetry, without an object for each reading."""

    def latest(series: int) -> dict[datetime, str]:
        found = market.session.connection().execute(in_span, {"series": series})
        return dict(found.all())

    in_span = (
        select(Reading.at, Reading.value)
        .where(Reading.series == bindparam("series"), Reading.at >= start, Reading.at < end)
        .order_by(Reading.at, Reading.number)
    )
    outputs: defaultdict[str, dict[datetime, float]] = defaultdict(dict)
    for (name, field), series in series_of(market).items():
        if field == "mw":
            outputs[name] |= {at: float(value) or 0.0 for at, value in latest(series).items()}
        elif field == "on":
            stopped = {at: 0.0 for at, value in latest(series).items() if value == "false"}
            outputs[name] = stopped | outputs[name]
    return {name: own for name, own in outputs.items() if own}


def _telemetry(market: OpenMarket, chosen: ColumnElement[bool]) -> list[Telemetry]:
    statement = select(Reading.number, Reading.at, Series.resource, Series.field, Reading.value)
    rows = market.session.execute(
        statement.join_from(Series, Reading, chosen).where(Series.market_id == market.id)
    )
    values: defaultdict[datetime, defaultdict[str, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))
    for _, at, resource, field, value in sorted(rows, key=lambda row: row[0]):
        values[at][resource][field] = json.loads(value)
    return [_assembled(at, resources) for at, resources in sorted(values.items())]


def _assembled(at: datetime, resources: dict[str, dict[str, Any]]) -> Telemetry:
    """Each value was checked when it came. Together they need not be: two posts for one time may differ."""
    power = {name: fields.pop(POWER) for name, fields in resources.items() if POWER in fields}
    state = {name: ResourceState.model_construct(**fields) for name, fields in resources.items() if fields}
    return Telemetry.model_construct(at=at, state=state, mw=power)
