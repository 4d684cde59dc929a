"""Reading the meters back."""

from datetime import datetime, timedelta

from pydantic_core import from_json
from sqlalchemy import ColumnElement, select

from hourahead.app.db.tables import MeteredSpan
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.solver.market_rules.meters import LONGEST_MINUTES, MeterReading

MINUTE = timedelta(minutes=1)


def overlapping(market: OpenMarket, start: datetime, end: datetime) -> ColumnElement[bool]:
    near = (MeteredSpan.start > start - LONGEST_MINUTES * MINUTE) & (MeteredSpan.start < end)
    return (MeteredSpan.market_id == market.id) & near & (MeteredSpan.end > start)


def meters_between(market: OpenMarket, start: datetime, end: datetime) -> list[MeterReading]:
    spans = select(MeteredSpan.start, MeteredSpan.end, MeteredSpan.mwh).where(overlapping(market, start, end))
    return [
        MeterReading.model_construct(start=begin, minutes=(finish - begin) / MINUTE, mwh=from_json(mwh))
        for begin, finish, mwh in market.session.execute(spans.order_by(MeteredSpan.start, MeteredSpan.end))
    ]
