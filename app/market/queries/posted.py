"""Forecasts and telemetry, read back."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import select

from hourahead.app.actions import Action
from hourahead.app.db.columns import DAWN, NEVER, decode
from hourahead.app.db.tables import PostedForecast
from hourahead.app.market.stored.definition import OpenMarket, read_market
from hourahead.app.market.stored.history import owners_by_period
from hourahead.app.market.stored.posted import is_short
from hourahead.app.market.stored.readings import next_reading, telemetry_between
from hourahead.app.market.views.pages import Page, Position, ResourceQuery, SpanQuery, paginate
from hourahead.app.market.views.rows import TelemetryRow
from hourahead.solver.schema import Forecast

MOST_BYTES = 5_000_000
"""A page of forecasts ends once it is so large."""
_WIDEST = timedelta(hours=6)
"""Of the spans in which telemetry is read. They double until the page is full."""


class ForecastQuery(SpanQuery):
    term: Literal["all", "periods", "intervals"] = Field(
        default="all", description="`intervals`: the short-term ones, which are for the dispatch alone."
    )


class ForecastRow(BaseModel):
    start: datetime
    end: datetime
    short_term: bool
    posted_at: datetime
    forecast: Forecast


def list_forecasts(action: Action, market_id: str, query: ForecastQuery) -> Page[ForecastRow]:
    """Those that overlap the query's span, as they were posted: of several, the last is in force."""
    action.caller.require("operator")
    short = is_short(read_market(action.session, market_id))
    statement = select(PostedForecast, short).where(
        PostedForecast.market_id == market_id,
        PostedForecast.number > (after[2] if (after := query.after) else 0),
        PostedForecast.end > (query.start or DAWN),
        PostedForecast.start < (query.end or NEVER),
    )
    if query.term != "all":
        statement = statement.where(short if query.term == "intervals" else ~short)
    found = action.session.execute(statement.order_by(PostedForecast.number).limit(query.limit + 1)).all()
    rows, size = list[tuple[Position, ForecastRow]](), 0
    for own, short_term in found:
        times = {"start": own.start, "end": own.end, "posted_at": own.posted_at}
        forecast = decode(Forecast, own.content)
        row = ForecastRow.model_construct(None, **times, short_term=bool(short_term), forecast=forecast)
        rows.append(((DAWN, "", own.number), row))
        if size >= MOST_BYTES:
            return paginate(rows, query.model_copy(update={"limit": len(rows) - 1}))
        size += len(own.content)
    return paginate(rows, query)


def list_telemetry(action: Action, market_id: str, query: ResourceQuery) -> Page[TelemetryRow]:
    """A row for each time and resource. A participant sees its own resources, while they were its own."""
    caller = action.caller
    caller.require("operator", "participant")
    market = read_market(action.session, market_id)
    market.refuse_foreign(caller, query.resource)
    names = None if query.resource is None else [query.resource]
    if caller.role != "operator" or query.location is not None:
        names = [
            own.id
            for own in market.rules.system.resources
            if caller.may_see(own.owner) and query.resource in (None, own.id)
            if query.location in (None, own.bus)
        ]
    rows = (pair for pair in _readings(market, names, query) if caller.may_see(pair[1].owner))
    return paginate(rows, query)


def _readings(
    market: OpenMarket, names: list[str] | None, query: ResourceQuery
) -> Iterator[tuple[Position, TelemetryRow]]:
    owners_at, width, end = owners_by_period(market), market.rules.interval, query.end or NEVER
    until = query.first
    while (start := next_reading(market, until, names)) is not None and start < end:
        until, width = min(start + width, end), min(2 * width, _WIDEST)
        for reading in telemetry_between(market, start, until, names):
            for name in sorted({*reading.state, *reading.mw}):
                state = reading.state.get(name)
                row = {"at": reading.at, "resource": name, "owner": owners_at(reading.at).get(name)}
                given = {field: getattr(state, field) for field in state.model_fields_set} if state else {}
                power = {"power_mw": reading.mw.get(name)}
                yield (reading.at, name, 0), TelemetryRow.model_validate(row | given | power)
