"""Rows as a page of JSON, or all of them as a stream of CSV."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from hourahead.app.actions import Action
from hourahead.app.api.dependencies import Inquiry
from hourahead.app.market.views.pages import MOST_ROWS, Page, RowQuery

CSV_TOO: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")

QueryT = TypeVar("QueryT", bound=RowQuery)
RowT = TypeVar("RowT", bound=BaseModel)


def respond(
    inquiry: Inquiry,
    fetch: Callable[[Action, str, QueryT], Page[RowT]],
    market_id: str,
    query: QueryT,
    row: type[RowT],
) -> Response:
    def page(asked: QueryT) -> Page[RowT]:
        return inquiry.read(lambda action: fetch(action, market_id, asked))

    if query.format == "json":
        return Response(page(query).model_dump_json(), media_type="application/json")
    whole = query.model_copy(update={"limit": MOST_ROWS})
    # The first page is read before the status is sent, so that a refusal is still a refusal.
    lines = _csv(
        list(row.model_fields), page(whole), lambda at: page(whole.model_copy(update={"cursor": at}))
    )
    return StreamingResponse(lines, media_type="text/csv")


def _csv(columns: list[str], page: Page[Any], page_after: Callable[[str], Page[Any]]) -> Iterator[str]:
    """A page at a time, each in a transaction of its own: a slow reader holds no memory or connection."""
    yield ",".join(columns) + "\r\n"
    while True:
        text = io.StringIO()
        csv.writer(text).writerows([_cell(getattr(row, name)) for name in columns] for row in page.items)
        yield text.getvalue()
        if page.next is None:
            return
        page = page_after(page.next)


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run such a text as a formula; the apostrophe keeps it text.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return f"{value:f}" if isinstance(value, Decimal) else value
