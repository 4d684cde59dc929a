"""Taking meter readings, and listing those that stand."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from operator import attrgetter
from typing import Any

from pydantic import Field
from pydantic_core import from_json, to_json
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.db.tables import MeteredSpan, Publication
from hourahead.app.errors import ConflictError
from hourahead.app.market.inputs.markets import Accepted
from hourahead.app.market.stored.definition import OpenMarket, lock_for_input, read_market
from hourahead.app.market.stored.history import Owners, owners_by_period, published_in
from hourahead.app.market.stored.invoices import last_version
from hourahead.app.market.stored.meters import MINUTE, overlapping
from hourahead.app.market.views.pages import Page, Position, RowQuery, paginate
from hourahead.app.market.views.rows import MeterRow
from hourahead.solver.errors import Problem
from hourahead.solver.formats.imported import some
from hourahead.solver.market_rules.calendar import day_of, round_down, steps_until
from hourahead.solver.market_rules.meters import MeterReading, doubts_about
from hourahead.solver.schema.base import Fault, Id, Place, below, pointer_to, refuse, unknown


class AcceptedMeters(Accepted):
    replaced: int = Field(description="How many earlier values no longer stand.")
    warnings: list[str]


class MeterQuery(RowQuery):
    resource: Id | None = Field(default=None, description="Only this resource.")


def post_meters(action: Action, market_id: str, readings: Mapping[Place, MeterReading]) -> AcceptedMeters:
    """All or nothing. The readings are equally long, do not overlap, and come by their place in the body."""
    action.caller.require("operator")
    market = lock_for_input(action.session, market_id)
    owners_at = owners_by_period(market)
    owners = {at: owners_at(own.start) for at, own in readings.items()}
    refuse(fault for at, own in readings.items() for fault in below(_faults(market, own, owners[at]), *at))
    start, end = min(own.start for own in readings.values()), max(own.end for own in readings.values())
    stored = market.session.scalars(select(MeteredSpan).where(overlapping(market, start, end)))
    spans = {(span.start, span.end): span for span in stored}
    replaced = [old for span in spans.values() for old in _take_out(span, readings)]
    for at, own in readings.items():
        if (span := spans.get((own.start, own.end))) is None:
            span = MeteredSpan(market_id=market_id, start=own.start, end=own.end, mwh=b"{}", owners=b"{}")
            market.session.add(span)
        span.mwh = to_json(from_json(span.mwh) | own.mwh)
        span.owners = to_json(from_json(span.owners) | {name: owners[at][name] for name in own.mwh})
    for span in spans.values():
        if span.mwh == b"{}":
            market.session.delete(span)
    count = sum(len(own.mwh) for own in readings.values())
    action.audit("post_meters", market_id, start=start, end=end, count=count, replaced=replaced)
    return AcceptedMeters(
        accepted=count,
        replaced=sum(len(old["mwh"]) for old in replaced),
        warnings=list(_warnings(action, market, list(readings.values()))),
    )


def _faults(market: OpenMarket, reading: MeterReading, known: Owners) -> Iterator[Fault]:
    yield from reading.faults_in(market.rules)
    yield from (
        (("mwh", name), unknown("resource", name, known)) for name in reading.mwh if name not in known
    )


def _take_out(span: MeteredSpan, readings: Mapping[Place, MeterReading]) -> Iterator[dict[str, Any]]:
    """Remove the values that the readings replace, and give those that differ. None is replaced in part."""
    over = {at: own for at, own in readings.items() if own.start < span.end and span.start < own.end}
    mwh = from_json(span.mwh) if over else {}
    covered: dict[str, timedelta] = {}
    for own in over.values():
        length = min(own.end, span.end) - max(own.start, span.start)
        covered |= {name: covered.get(name, timedelta()) + length for name in own.mwh if name in mwh}
    minutes = (span.end - span.start) / MINUTE
    if cut := [name for name, length in covered.items() if length < span.end - span.start]:
        at = next(at for at, own in over.items() if cut[0] in own.mwh)
        earlier = f"{cut[0]!r} has a reading of {minutes:g} minutes from {span.start.isoformat()}"
        why = f"{earlier}: to replace it, cover all of that span in one post"
        raise ConflictError(why, [Problem(pointer_to((*at, "mwh", cut[0])), why)])
    if covered:
        same = next((own.mwh for own in over.values() if (own.start, own.end) == (span.start, span.end)), {})
        span.mwh = to_json({name: value for name, value in mwh.items() if name not in covered})
        if old := {name: mwh[name] for name in covered if same.get(name) != mwh[name]}:
            yield {"start": span.start, "minutes": minutes, "mwh": old}


def _warnings(action: Action, market: OpenMarket, readings: Sequence[MeterReading]) -> Iterator[str]:
    yield from doubts_about(market.rules, readings)
    if market.definition.scheduled and (early := [own.start for own in readings if own.start > action.now]):
        yield f"The reading from {min(early).isoformat()} lies in the future."
    if idle := _unpublished(market, readings):
        named = some([start.isoformat() for start in idle])
        yield f"Nothing is published for {named}. Readings that reach there are not settled."
    zone = market.rules.timezone
    days = {day_of(time, zone) for own in readings for time in (own.start, own.end - timedelta.resolution)}
    if invoiced := [day for day in sorted(days) if last_version(market, day)]:
        yield f"The invoices for {some(invoiced)} stand as they are. Issue new ones to bill the difference."


def _unpublished(market: OpenMarket, readings: Sequence[MeterReading]) -> list[datetime]:
    """The periods that the readings touch, and that have neither contracts nor a dispatch."""
    length, zone = market.rules.period, market.rules.timezone
    touched = {
        first + n * length
        for own in readings
        for first in [round_down(own.start, length, zone)]
        for n in range(steps_until(own.end, first, length))
    }
    starts = select(Publication.start).where(
        Publication.start >= min(touched), Publication.start < max(touched) + length
    )
    for stage in ("hour_ahead", "real_time"):
        found = market.session.scalars(starts.where(published_in(market.id, stage)))
        touched -= {round_down(start, length, zone) for start in found}
    return sorted(touched)


def list_meters(action: Action, market_id: str, query: MeterQuery) -> Page[MeterRow]:
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    return paginate(_rows(action, market, query), query)


def _rows(action: Action, market: OpenMarket, query: MeterQuery) -> Iterator[tuple[Position, MeterRow]]:
    spans = select(MeteredSpan.start, MeteredSpan.end).where(
        MeteredSpan.market_id == market.id,
        MeteredSpan.start >= query.first,
        MeteredSpan.start < (query.end or NEVER),
    )
    keys = market.session.execute(spans.order_by(MeteredSpan.start)).all()
    for start, together in groupby(keys, attrgetter("start")):
        rows = []
        for _, end in together:
            span = market.session.get_one(MeteredSpan, (market.id, start, end))
            owners = from_json(span.owners)
            rows += [
                MeterRow(interval_start=start, interval_end=end, resource=name, owner=owners[name], mwh=mwh)
                for name, mwh in from_json(span.mwh).items()
                if action.caller.may_see(owners[name]) and query.resource in (None, name)
            ]
        yield from (((start, row.resource, 0), row) for row in sorted(rows, key=attrgetter("resource")))
