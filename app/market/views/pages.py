"""Queries and their pages. A cursor names the last row seen, so that new rows never shift a page."""

import base64
import json
import re
from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import islice
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter
from sqlalchemy import Select
from sqlalchemy.orm import QueryableAttribute, Session

from hourahead.app.db.columns import DAWN, NEVER
from hourahead.app.db.tables import Table
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema.base import Document, Id, Text, Time

MOST_ROWS = 10_000

RowT = TypeVar("RowT")
TableT = TypeVar("TableT", bound=Table)
Position = tuple[datetime, str, int]
"""Where a row stands: its time, its id, and a number that tells rows apart that share both."""

_POSITION: TypeAdapter[Position] = TypeAdapter(tuple[Time, Text, Annotated[int, Field(ge=0, lt=2**63)]])


def _restore_plus(value: object) -> object:
    """An offset's + that was not escaped in the address arrives as a space."""
    return re.sub(r"(T[\d:.]+) (\d\d(:?\d\d)?)$", r"\1+\2", value) if isinstance(value, str) else value


QueryTime = Annotated[Time, BeforeValidator(_restore_plus)]


class Page(BaseModel, Generic[RowT]):
    items: list[RowT]
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")


class PageQuery(Document):
    limit: int = Field(default=1000, ge=1, le=MOST_ROWS, description="Rows in a page of JSON.")
    cursor: str | None = Field(default=None, description="The `next` of the page before.")

    @property
    def after(self) -> Position | None:
        if self.cursor is None:
            return None
        try:
            return _POSITION.validate_python(json.loads(base64.urlsafe_b64decode(self.cursor + "==")))
        except (ValueError, RecursionError):
            raise InputError([Problem("/query/cursor", "is not the `next` of a page")]) from None


class SpanQuery(PageQuery):
    start: QueryTime | None = Field(default=None, description="From this time on.")
    end: QueryTime | None = Field(default=None, description="Before this time.")

    def spans(self, time: datetime) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


class RowQuery(SpanQuery):
    format: Literal["json", "csv"] = Field(default="json", description="CSV holds all rows, not one page.")

    @property
    def first(self) -> datetime:
        """No row of the page is earlier than this."""
        return max(self.start or DAWN, after[0] if (after := self.after) else DAWN)


class ResourceQuery(RowQuery):
    resource: Id | None = Field(default=None, description="Only this resource; for prices, its bus.")
    location: Id | None = Field(default=None, description="Only this bus, or the resources at it.")


def paginate(rows: Iterable[tuple[Position, RowT]], query: PageQuery) -> Page[RowT]:
    """The page that the query asks for, from rows in order of position. It reads no more than it needs."""
    after = query.after
    taken = list(islice((pair for pair in rows if after is None or pair[0] > after), query.limit + 1))
    cursor = None
    if len(taken) > query.limit:
        cursor = base64.urlsafe_b64encode(_POSITION.dump_json(taken[-2][0])).decode().rstrip("=")
    return Page(items=[row for _, row in taken[: query.limit]], next=cursor)


def numbered_page(
    session: Session,
    statement: Select[TableT],
    query: SpanQuery,
    order: tuple[QueryableAttribute[Any], QueryableAttribute[int]],
    view: Callable[[TableT], RowT],
) -> Page[RowT]:
    """A page of a table's rows within the query's span, in the order of a time and their number."""
    time, number = order
    statement = statement.where(time >= (query.start or DAWN), time < (query.end or NEVER))
    if after := query.after:
        statement = statement.where(time >= after[0], (time > after[0]) | (number > after[2]))
    found = session.scalars(statement.order_by(time, number).limit(query.limit + 1)).all()
    return paginate((((getattr(r, time.key), "", getattr(r, number.key)), view(r)) for r in found), query)
