"""A publication summed over the system, and a day's forecast.

A day of a large market is a million rows that never change, so the latest sums stay in memory.
"""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple, TypeVar

from sqlalchemy import func, select

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import (
    PostedForecast,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
)
from hourahead.app.market.queries.areas import hub_weights, system_then, zone_weights
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.plan import fuel_of
from hourahead.app.market.stored.posted import forecasts_for, is_short
from hourahead.solver.market_rules.forecasts import expected_power, period_at
from hourahead.solver.market_rules.records import Entry
from hourahead.solver.schema import Forecast, Load
from hourahead.solver.schema.requirements import requirements_in_force

KEPT = 4096

ValueT = TypeVar("ValueT")

_recent: OrderedDict[Hashable, Any] = OrderedDict()
_turns = threading.Lock()


class Place(NamedTuple):
    level: Literal["bus", "hub", "zone"]
    name: str

    def __str__(self) -> str:
        return f"{self.level} {self.name}"


class Reserve(NamedTuple):
    up_mw: float
    down_mw: float


@dataclass(frozen=True)
class Totals:
    """`output_mw` is by fuel and owner, so the caller must filter it. The rest is public."""

    start: datetime
    end: datetime
    demand_mw: float
    output_mw: Mapping[tuple[str, str | None], float]
    reserve: Reserve | None
    """Of those who offer it: what a clearing bought, or a dispatch holds. None if that was not kept."""
    prices: Mapping[Place, float]
    """Of the hubs and zones."""
    price_range: tuple[float, float] | None


class Expected(NamedTuple):
    """One period of the newest forecast that covers it."""

    demand_mw: float
    required: Reserve


def totals_of(market: OpenMarket, publication: Publication) -> Totals:
    return _remembered(market, (publication.job_id, publication.number), lambda: _add_up(market, publication))


def prices_to_sum(market: OpenMarket, published: Sequence[Publication]) -> int:
    """A measure of how long the totals of these would take now."""
    missing = sum(_key(market, (own.job_id, own.number)) not in _recent for own in published)
    return missing * len(market.rules.system.network.buses)


def _add_up(market: OpenMarket, publication: Publication) -> Totals:
    system, connection = system_then(market, publication), market.session.connection()
    resources = system.resources_by_id()
    if publication.stage == "hour_ahead":
        table: type[PublishedContract | PublishedDispatch] = PublishedContract
        figures = PublishedContract.expected_mw, PublishedContract.expected_unserved_mw
    else:
        table, figures = PublishedDispatch, (PublishedDispatch.mw, PublishedDispatch.unserved_mw)
    asked = select(table.resource, table.owner, table.location, *figures)
    demand, taken = 0.0, defaultdict[str, float](float)
    output = defaultdict[tuple[str, str | None], float](float)
    for name, owner, bus, mw, unserved in connection.execute(
        asked.where(table.publication == publication.number)
    ).all():
        # A resource may have left the system while its job ran. Only a load can go unserved.
        resource = resources.get(name)
        if isinstance(resource, Load) or unserved is not None:
            demand += (unserved or 0.0) - mw
            taken[bus] -= min(mw, 0.0)
        else:
            output[fuel_of(resource) if resource else "generation", owner] += mw
    priced = select(PublishedPrice.location, PublishedPrice.lmp)
    lmp = dict(connection.execute(priced.where(PublishedPrice.publication == publication.number)).all())
    areas = {Place("hub", name): own for name, own in hub_weights(market, system).items()}
    areas |= {Place("zone", name): own for name, own in zone_weights(system, taken).items()}
    prices = {
        place: sum(weight * lmp[bus] for bus, weight in buses.items()) / sum(buses.values())
        for place, buses in areas.items()
        if buses.keys() <= lmp.keys()
    }
    extremes = (min(lmp.values()), max(lmp.values())) if lmp else None
    reserve = _bought(publication) if table is PublishedContract else _held(market, publication)
    return Totals(publication.start, publication.end, demand, dict(output), reserve, prices, extremes)


def _bought(publication: Publication) -> Reserve:
    """A resource that offers no reserve has a band too, which a dispatch does not count as held."""
    entry = decode(Entry, publication.record)
    offered = [(offer, entry.resources[name]) for name, offer in entry.offers.items()]
    return Reserve(
        sum((own.reserve_up_mw for offer, own in offered if offer.reserve_up), 0.0),
        sum((own.reserve_down_mw for offer, own in offered if offer.reserve_down), 0.0),
    )


def _held(market: OpenMarket, publication: Publication) -> Reserve | None:
    sums = select(func.sum(PublishedDispatch.reserve_up_mw), func.sum(PublishedDispatch.reserve_down_mw))
    up, down = market.session.execute(sums.where(PublishedDispatch.publication == publication.number)).one()
    return None if up is None or down is None else Reserve(up, down)


def newest_forecast(market: OpenMarket) -> int | None:
    own = select(func.max(PostedForecast.number)).where(PostedForecast.market_id == market.id)
    return market.session.scalar(own.where(~is_short(market)))


def expected_in(market: OpenMarket, starts: Sequence[datetime]) -> Mapping[datetime, Expected]:
    """Of those among these consecutive periods that a forecast covers."""

    def read() -> dict[datetime, Expected]:
        forecasts = forecasts_for(market, starts[0], len(starts))
        return {start: own for start in starts if (own := _expected(market, forecasts, start))}

    return _remembered(market, (newest_forecast(market), *starts), read)


def _expected(market: OpenMarket, forecasts: Sequence[Forecast], start: datetime) -> Expected | None:
    system = market.rules.system
    if (period := period_at(forecasts, start, market.rules.period)) is None:
        return None
    power = expected_power(market.rules, forecasts, start) or {}
    demand = sum((power.get(own.id, own.mw) for own in system.resources if isinstance(own, Load)), 0.0)
    rules = requirements_in_force(system.rules, period.requirements)

    def required(way: str) -> float:
        """What a zone holds counts for the whole system too."""
        most = defaultdict[str | None, float](float)
        for rule in rules:
            most[rule.zone] = max(most[rule.zone], getattr(rule, way))
        return max(most.pop(None, 0.0), sum(most.values()))

    return Expected(demand, Reserve(required("up_mw"), required("down_mw")))


def _key(market: OpenMarket, what: Hashable) -> Hashable:
    return market.session.connection().engine.url, market.id, market.head.version, what


def _remembered(market: OpenMarket, what: Hashable, work_out: Callable[[], ValueT]) -> ValueT:
    key = _key(market, what)
    with _turns:
        if key in _recent:
            _recent.move_to_end(key)
            kept: ValueT = _recent[key]
            return kept
    value = work_out()
    with _turns:
        _recent[key] = value
        if len(_recent) > KEPT:
            _recent.popitem(last=False)
    return value


def forget() -> None:
    with _turns:
        _recent.clear()
