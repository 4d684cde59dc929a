"""What a market's page is given, and what it returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Any, Self, TypeVar
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from pydantic import Field
from starlette.datastructures import QueryParams

from hourahead.app.actions import Action
from hourahead.app.console.visits import ROOT
from hourahead.app.db.tables import MarketStage, Publication
from hourahead.app.market.queries import overview
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.views.pages import MOST_ROWS, Page, PageQuery, QueryTime
from hourahead.app.report.panels import Calendar, Link, Panel, moment
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.calendar import day_of, day_span, from_local
from hourahead.solver.schema.base import Document, Id, Text

MOST_PLACES = 4

RowT = TypeVar("RowT")
QueryT = TypeVar("QueryT", bound=PageQuery)


class Choices(Document):
    """A page's query. Whatever is left out follows from the latest publication."""

    day: date | None = Field(default=None, ge=date(1900, 1, 2), le=date(2999, 12, 30))
    start: QueryTime | None = None
    stage: MarketStage = "hour_ahead"
    bus: Id | None = None
    resource: Id | None = None
    store: Id | None = None
    owner: Id | None = None
    job: Id | None = None
    csv: Text | None = Field(default=None, description="The panel whose table is wanted.")
    days: int = Field(default=7, ge=1, le=31)
    places: tuple[Text, ...] = Field(default=(), max_length=MOST_PLACES)

    @classmethod
    def of(cls, query: QueryParams) -> Self:
        given = {name: value for name, value in query.items() if value and name in cls.model_fields}
        return cls.parse(given | {"places": [own for own in query.getlist("places") if own]})


@dataclass(frozen=True)
class Day:
    """A market day's publications, and the one that the visitor chose."""

    date: date
    start: datetime
    end: datetime
    published: Sequence[Publication]
    chosen: Publication | None


@dataclass(frozen=True)
class Scene:
    action: Action
    market: OpenMarket
    choices: Choices

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.market.rules.timezone)

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_at(self.action.now, self.zone)

    @property
    def has_clock(self) -> bool:
        return self.market.head.scheduled

    @cached_property
    def is_paused(self) -> bool:
        """It is off the clock, but has run on it. One that never has is replaying history."""
        return not self.has_clock and not self.is_archived and overview.has_run_on_the_clock(self.market)

    @property
    def is_archived(self) -> bool:
        return self.market.head.archived_at is not None

    @cached_property
    def present(self) -> datetime:
        """A market without a clock has got as far as its last dispatch, or else its last clearing."""
        if self.has_clock or self.is_paused:
            return self.action.now
        last = overview.latest(self.market, "real_time") or overview.latest(self.market, "hour_ahead")
        return last.start if last else overview.first_forecast(self.market) or self.action.now

    @property
    def is_member(self) -> bool:
        return self.action.caller.role != "reader"

    @property
    def is_operator(self) -> bool:
        return self.action.caller.role == "operator"

    def when(self, time: datetime) -> str:
        return moment(time, self.calendar)

    def address(self, page: str, **query: object) -> str:
        given = {k: v.isoformat() if isinstance(v, date) else v for k, v in query.items() if v is not None}
        return f"{ROOT}/markets/{self.market.id}/{page}?{urlencode(given)}".removesuffix("?")

    def link(self, text: str, page: str, **query: object) -> Link:
        return Link(text, self.address(page, **query))

    def day(self, stage: MarketStage = "hour_ahead") -> Day:
        asked, zone, last = self.choices, self.market.rules.timezone, overview.latest(self.market, stage)
        day = asked.day or day_of(asked.start or (last.start if last else self.action.now), zone)
        start, end = day_span(day, zone)
        published = overview.publications(self.market, stage, start, end)
        held = (own for own in published if asked.start and own.start <= asked.start < own.end)
        return Day(day, start, end, published, next(held, published[-1] if published else None))

    def rows(self, fetch: Callable[[Action, str, QueryT], Page[RowT]], query: QueryT) -> Iterator[RowT]:
        """All pages of one of the API's lists."""
        return all_rows(lambda asked: fetch(self.action, self.market.id, asked), query)

    def read_time(self, text: str, pointer: str) -> datetime:
        """As typed into a form: in the market's zone, unless it has an offset."""
        try:
            typed = datetime.fromisoformat(text.strip().upper())
        except ValueError:
            typed = None
        if typed is None or not 1900 < typed.year < 2999:
            raise InputError([Problem(pointer, f"{text!r} is not a time such as 2026-01-05 14:00")])
        return from_local(typed, self.market.rules.timezone, pointer)

    def typed_time(self, time: datetime) -> str:
        """What `read_time` reads as this time. Only a repeated hour needs its offset."""
        local = time.astimezone(self.zone)
        is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
        shown = local if is_repeated else local.replace(tzinfo=None)
        return shown.isoformat(" ", "auto" if local.second or local.microsecond else "minutes")


@dataclass(frozen=True)
class View:
    """`context` is for the page's own template."""

    panels: Sequence[Panel] = ()
    context: Mapping[str, Any] = field(default_factory=dict)


def all_rows(fetch: Callable[[QueryT], Page[RowT]], query: QueryT) -> Iterator[RowT]:
    cursor = None
    while True:
        page = fetch(query.model_copy(update={"limit": MOST_ROWS, "cursor": cursor}))
        yield from page.items
        if (cursor := page.next) is None:
            return


def calendar_at(now: datetime, zone: ZoneInfo) -> Calendar:
    return Calendar(zone, now.astimezone(zone).year)


def nothing_published(
    scene: Scene, day: Day, name: str, title: str, stage: MarketStage = "hour_ahead"
) -> Panel:
    what = "period has been cleared" if stage == "hour_ahead" else "interval has been dispatched"
    if (last := overview.latest(scene.market, stage)) is None:
        return Panel(
            name, title, f"No {what} yet. The page Now says what the market is waiting for.", wide=True
        )
    return Panel(name, title, f"No {what} for {day.date}. The last is {scene.when(last.start)}.", wide=True)
