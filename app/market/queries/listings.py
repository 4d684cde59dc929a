"""Queries of the published contracts, prices and dispatch."""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import Any, Literal, TypeVar

from pydantic import Field, TypeAdapter
from sqlalchemy import ColumnElement, false, select
from sqlalchemy.orm import Session

from hourahead.app.actions import Action
from hourahead.app.db.columns import NEVER
from hourahead.app.db.tables import (
    MarketStage,
    MissedSpan,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
)
from hourahead.app.market.queries.areas import Area, area_prices
from hourahead.app.market.stored.definition import OpenMarket, read_market
from hourahead.app.market.stored.history import ever_published_in, is_current, published_in
from hourahead.app.market.views.pages import Page, Position, ResourceQuery, RowQuery, numbered_page, paginate
from hourahead.app.market.views.rows import ContractRow, DispatchRow, MissedRow, PriceRow

RowT = TypeVar("RowT", ContractRow, PriceRow, DispatchRow)

LARGEST_BATCH = 512
_ADAPTERS: dict[type, TypeAdapter[Any]] = {
    ContractRow: TypeAdapter(list[ContractRow]),
    PriceRow: TypeAdapter(list[PriceRow]),
    DispatchRow: TypeAdapter(list[DispatchRow]),
}


class VersionQuery(ResourceQuery):
    version: Literal["current", "all"] = Field(
        default="current", description="`all` adds those replaced or withdrawn."
    )


class PriceQuery(VersionQuery):
    stage: MarketStage = "hour_ahead"
    level: Literal["bus", "hub", "zone"] = Field(
        default="bus", description="What a `location` is. A zone's price is weighted by its load."
    )


def contracts(action: Action, market_id: str, query: VersionQuery) -> Page[ContractRow]:
    market, filters = _own_resources(action, market_id, query, PublishedContract)
    return paginate(_rows(market, "hour_ahead", query, PublishedContract, filters, ContractRow), query)


def dispatch(action: Action, market_id: str, query: VersionQuery) -> Page[DispatchRow]:
    market, filters = _own_resources(action, market_id, query, PublishedDispatch)
    return paginate(_rows(market, "real_time", query, PublishedDispatch, filters, DispatchRow), query)


def prices(action: Action, market_id: str, query: PriceQuery) -> Page[PriceRow]:
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    if query.level != "bus":
        return paginate(_area_rows(market, query, query.level), query)
    filters = [] if query.location is None else [PublishedPrice.location == query.location]
    if query.resource is not None:
        resource = market.rules.system.resources_by_id().get(query.resource)
        filters.append(PublishedPrice.location == resource.bus if resource else false())
    return paginate(_rows(market, query.stage, query, PublishedPrice, filters, PriceRow), query)


def missed(action: Action, market_id: str, query: RowQuery) -> Page[MissedRow]:
    read_market(action.session, market_id)
    return numbered_page(
        action.session,
        select(MissedSpan).where(MissedSpan.market_id == market_id),
        query,
        (MissedSpan.start, MissedSpan.number),
        lambda s: MissedRow(
            interval_start=s.start, interval_end=s.end, stage=s.stage, noticed_at=s.noticed_at
        ),
    )


def _own_resources(
    action: Action, market_id: str, query: ResourceQuery, table: type[PublishedContract | PublishedDispatch]
) -> tuple[OpenMarket, list[ColumnElement[bool]]]:
    """A row belongs to whoever owned its resource when it was published."""
    action.caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    asked = (table.resource, query.resource), (table.location, query.location)
    filters = [column == value for column, value in asked if value is not None]
    if action.caller.role != "operator":
        filters.append(table.owner == action.caller.owner)
    return market, filters


def _rows(
    market: OpenMarket,
    stage: MarketStage,
    query: VersionQuery,
    table: type[PublishedContract | PublishedDispatch | PublishedPrice],
    filters: list[ColumnElement[bool]],
    row: type[RowT],
) -> Iterator[tuple[Position, RowT]]:
    """Publications first and then their rows by key, so a page costs the same however much is stored."""
    position = itemgetter("interval_start", "location" if table is PublishedPrice else "resource", "version")
    rows: TypeAdapter[list[RowT]] = _ADAPTERS[row]
    session, system, chosen = market.session, market.rules.system, _versions(market, stage, query)
    most_rows = len(system.network.buses if table is PublishedPrice else system.resources)
    for batch in _batches(session, chosen, query, min(query.limit // most_rows + 2, LARGEST_BATCH)):
        heads = {publication.number: _head(publication) for publication in batch}
        found = session.connection().execute(
            select(table.__table__).where(table.publication.in_(heads), *filters)
        )
        columns = tuple(found.keys())
        values = [dict(zip(columns, one, strict=True), **heads[one[0]]) for one in found.all()]
        values.sort(key=position)
        yield from zip(map(position, values), rows.validate_python(values), strict=True)


def _area_rows(market: OpenMarket, query: PriceQuery, level: Area) -> Iterator[tuple[Position, PriceRow]]:
    resource = market.rules.system.resources_by_id().get(query.resource or "")
    if query.resource is not None and resource is None:
        return
    chosen, bus = _versions(market, query.stage, query), resource.bus if resource else None
    for batch in _batches(market.session, chosen, query, LARGEST_BATCH):
        for start, versions in groupby(batch, attrgetter("start")):
            rows = {
                (start, name, one.version): PriceRow.model_validate({"location": name, **parts, **_head(one)})
                for one in versions
                for name, parts in area_prices(market, one, level, query.location, bus)
            }
            yield from sorted(rows.items())


def _versions(market: OpenMarket, stage: MarketStage, query: VersionQuery) -> ColumnElement[bool]:
    if query.version == "all":
        return ever_published_in(market.id, stage)
    return published_in(market.id, stage) & is_current()


def _head(publication: Publication) -> dict[str, object]:
    span = {"interval_start": publication.start, "interval_end": publication.end}
    return span | {
        name: getattr(publication, name) for name in ("version", "reason", "fallback", "withdrawn")
    }


def _batches(
    session: Session, chosen: ColumnElement[bool], query: RowQuery, size: int
) -> Iterator[list[Publication]]:
    """Ever larger ones, in the order of time. The versions of one interval stay together."""
    start: datetime | None = query.first
    end = query.end or NEVER
    while start is not None:
        ahead = select(Publication).where(chosen, Publication.start >= start, Publication.start < end)
        found = list(session.scalars(ahead.order_by(Publication.start).limit(size + 1)))
        if len(found) > size and found[0].start == found[-1].start:
            size *= 2
            continue
        start = found[-1].start if len(found) > size else None
        if batch := [publication for publication in found if publication.start != start]:
            yield batch
        size = min(2 * size, LARGEST_BATCH)
