"""What a market has published and been told, read back as far as the market's rules need it."""

import json
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select, exists, func, select
from sqlalchemy.orm import aliased

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import JobDocument, MarketStage, PostedOutage, Publication, PublishedContract
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.meters import meters_between
from hourahead.app.market.stored.orders import operator_orders, ordered_starts
from hourahead.app.market.stored.readings import standing_telemetry, telemetry_between
from hourahead.solver.market_rules.calendar import round_down
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Record
from hourahead.solver.schema import Outage, Result

RecordT = TypeVar("RecordT", bound=Record)
Owners = Mapping[str, str | None]


def ever_published_in(market_id: str, stage: MarketStage) -> ColumnElement[bool]:
    """Only for showing the history, and for counting versions."""
    return (Publication.market_id == market_id) & (Publication.stage == stage)


def published_in(market_id: str, stage: MarketStage) -> ColumnElement[bool]:
    """Without withdrawals and the versions before them, which count as never published."""
    later = aliased(Publication)
    return ever_published_in(market_id, stage) & ~exists().where(
        later.market_id == market_id,
        later.stage == stage,
        later.start == Publication.start,
        later.version >= Publication.version,
        later.withdrawn,
    )


def is_current() -> ColumnElement[bool]:
    newer = aliased(Publication)
    return ~exists().where(
        newer.market_id == Publication.market_id,
        newer.stage == Publication.stage,
        newer.start == Publication.start,
        newer.version > Publication.version,
    )


def publication_at(market: OpenMarket, stage: MarketStage, start: datetime) -> Publication | None:
    return market.session.scalar(_newest(market, stage).where(Publication.start == start))


def publication_before(market: OpenMarket, stage: MarketStage, moment: datetime) -> Publication | None:
    return market.session.scalar(_newest(market, stage).where(Publication.start < moment))


def _newest(market: OpenMarket, stage: MarketStage) -> Select[Publication]:
    own = select(Publication).where(published_in(market.id, stage))
    return own.order_by(Publication.start.desc(), Publication.version.desc()).limit(1)


def next_version(market: OpenMarket, stage: MarketStage, start: datetime) -> int:
    last = select(func.max(Publication.version)).where(ever_published_in(market.id, stage))
    return (market.session.scalar(last.where(Publication.start == start)) or 0) + 1


def owners_by_period(market: OpenMarket) -> Callable[[datetime], Owners]:
    """A resource that has been sold or has left since belongs to its owner of that time."""
    rules = market.rules
    present = {resource.id: resource.owner for resource in rules.system.resources}

    @cache
    def owners_in(period: datetime) -> Owners:
        if (publication := publication_at(market, "hour_ahead", period)) is None:
            return present
        own = select(PublishedContract.resource, PublishedContract.owner)
        return present | dict(market.session.execute(own.filter_by(publication=publication.number)).all())

    return cache(lambda time: owners_in(round_down(time, rules.period, rules.timezone)))


def has_plan(market: OpenMarket, job_id: str) -> bool:
    """False once it has been pruned."""
    kept = select(JobDocument.job_id).filter_by(job_id=job_id, kind="result")
    return market.session.scalar(kept) is not None


def plan_of(market: OpenMarket, job_id: str, states_at: datetime | None = None) -> Result:
    """A clearing's result. States are most of it, so only the period at `states_at` keeps its own."""
    data = json.loads(market.session.get_one(JobDocument, (job_id, "result")).content)
    for period in data["periods"]:
        if datetime.fromisoformat(period["start"]) != states_at:
            period["states"] = None
    return Result.model_validate(data)


def history_at(
    market: OpenMarket, start: datetime, until: datetime | None = None, now: datetime | None = None
) -> History:
    """Enough to project the state at `start`, and to dispatch the interval that begins then.

    A record holds the state that it was solved from, but may have missed the readings of the last
    period and gate before it. Twice that span back from the last record, one has missed nothing.
    The entries of later periods come too, as far as they begin before `until`.
    On the clock, readings dated after `now` are left out, except for the state that a market opens with.
    """
    rules = market.rules
    entry, dispatch = (publication_before(market, stage, start) for stage in ("hour_ahead", "real_time"))
    last = max((found.start for found in (entry, dispatch) if found), default=start)
    since = last - 2 * (rules.period + timedelta(minutes=rules.gate_minutes))
    end = start + rules.interval
    known = end
    if now is not None and market.definition.scheduled:
        known = now if entry or dispatch else max(now, start)
    coming = telemetry_between(market, start, min(end, known + datetime.resolution))
    return History(
        entries=_records(
            market, Entry, min(since - rules.period, entry.start if entry else since), until or end
        ),
        dispatches=_records(market, Dispatch, since, start),
        telemetry=[*standing_telemetry(market, min(start, known)), *coming],
        outages=outages_from(market, since - rules.period),
        orders=operator_orders(market, start),
        starts=ordered_starts(market, start),
    )


def history_between(market: OpenMarket, start: datetime, end: datetime, telemetry: bool = True) -> History:
    """All of a span and of a period on either side, as settlement needs it."""
    start, end = start - market.rules.period, end + market.rules.period
    return History(
        entries=_records(market, Entry, start, end),
        dispatches=_records(market, Dispatch, start, end),
        telemetry=telemetry_between(market, start, end) if telemetry else (),
        outages=outages_from(market, start),
        meters=meters_between(market, start, end),
    )


def outages_from(market: OpenMarket, start: datetime) -> list[Outage]:
    own = select(PostedOutage.content).where(PostedOutage.market_id == market.id, PostedOutage.end > start)
    contents: list[Any] = list(market.session.scalars(own.order_by(PostedOutage.id)))
    return [Outage.model_validate(content) for content in contents]


def _records(market: OpenMarket, kind: type[RecordT], start: datetime, end: datetime) -> list[RecordT]:
    own = published_in(market.id, "hour_ahead" if kind is Entry else "real_time")
    span = select(Publication.record).where(own, Publication.start >= start, Publication.start < end)
    return [decode(kind, record) for record in market.session.scalars(span.where(is_current()))]
