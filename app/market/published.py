"""Queries of the published contracts, prices and dispatch."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal, TypeVar

from pydantic import Field
from sqlalchemy import ColumnElement, false, select
from sqlalchemy.orm import Session

from app.actions import Action
from app.db.columns import NEVER
from app.db.tables import (
    MarketStage,
    MissedSpan,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
)
from app.market.definition import read_market
from app.market.history import is_current, published_in
from app.market.pages import Page, Position, ResourceQuery, RowQuery, numbered_page, paginate
from app.market.rows import ContractRow, DispatchRow, MissedRow, PriceRow

RowT = TypeVar("RowT", ContractRow, PriceRow, DispatchRow)

FIRST_BATCH, LARGEST_BATCH = 4, 512


class VersionQuery(ResourceQuery):
    version: Literal["current", "all"] = Field(default="current", description="`all` adds those replaced.")


class PriceQuery(VersionQuery):
    stage: MarketStage = "hour_ahead"


def contracts(action: Action, market_id: str, query: VersionQuery) -> Page[ContractRow]:
    filters = _own_resources(action, market_id, query, PublishedContract)
    own = published_in(market_id, "hour_ahead")
    return paginate(_rows(action.session, own, query, PublishedContract, filters, ContractRow), query)


def dispatch(action: Action, market_id: str, query: VersionQuery) -> Page[DispatchRow]:
    filters = _own_resources(action, market_id, query, PublishedDispatch)
    own = published_in(market_id, "real_time")
    return paginate(_rows(action.session, own, query, PublishedDispatch, filters, DispatchRow), query)


def prices(action: Action, market_id: str, query: PriceQuery) -> Page[PriceRow]:
    market = read_market(action.session, market_id)
    market.refuse_foreign(action.caller, query.resource)
    filters = [] if query.location is None else [PublishedPrice.location == query.location]
    if query.resource is not None:
        resource = market.rules.system.resources_by_id().get(query.resource)
        filters.append(PublishedPrice.location == resource.bus if resource else false())
    own = published_in(market_id, query.stage)
    return paginate(_rows(action.session, own, query, PublishedPrice, filters, PriceRow), query)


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
) -> list[ColumnElement[bool]]:
    """A row belongs to whoever owned its resource when it was published."""
    action.caller.require("operator", "participant")
    read_market(action.session, market_id).refuse_foreign(action.caller, query.resource)
    asked = (table.resource, query.resource), (table.location, query.location)
    filters = [column == value for column, value in asked if value is not None]
    if action.caller.role != "operator":
        filters.append(table.owner == action.caller.owner)
    return filters


def _rows(
    session: Session,
    own: ColumnElement[bool],
    query: VersionQuery,
    table: type[PublishedContract | PublishedDispatch | PublishedPrice],
    filters: list[ColumnElement[bool]],
    row: type[RowT],
) -> Iterator[tuple[Position, RowT]]:
    """Publications first and then their rows by key, so a page costs the same however much is stored."""
    name = "location" if table is PublishedPrice else "resource"
    for batch in _batches(session, own & is_current() if query.version == "current" else own, query):
        heads = {publication.number: _head(publication) for publication in batch}
        found = session.execute(select(table.__table__).where(table.publication.in_(heads), *filters))
        values = [{**heads[one["publication"]], **one} for one in found.mappings()]
        placed = [((value["interval_start"], value[name], value["version"]), value) for value in values]
        for position, value in sorted(placed, key=lambda pair: pair[0]):
            yield position, row.model_validate(value)


def _head(publication: Publication) -> dict[str, object]:
    span = {"interval_start": publication.start, "interval_end": publication.end}
    return span | {name: getattr(publication, name) for name in ("version", "reason", "fallback")}


def _batches(session: Session, chosen: ColumnElement[bool], query: RowQuery) -> Iterator[list[Publication]]:
    """Ever larger ones, in the order of time. The versions of one interval stay together."""
    start: datetime | None = query.first
    end, size = query.end or NEVER, FIRST_BATCH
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
