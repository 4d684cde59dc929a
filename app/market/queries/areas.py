"""The prices of hubs and zones, which are weighted means of the published prices of their buses."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from sqlalchemy import func, select

from hourahead.app.db.tables import (
    MarketVersion,
    Publication,
    PublishedContract,
    PublishedDispatch,
    PublishedPrice,
)
from hourahead.app.market.stored.definition import OpenMarket, definition_at
from hourahead.solver.schema import System

Area = Literal["hub", "zone"]
Weights = Mapping[str, Mapping[str, float]]
"""By hub or zone, the weight of each of its buses."""

_PARTS = ("lmp", "energy", "congestion", "loss")


def area_prices(
    market: OpenMarket, publication: Publication, level: Area, location: str | None, bus: str | None
) -> Iterator[tuple[str, dict[str, float]]]:
    """Of the area called `location`, or of those that hold the `bus`, or of all."""
    system = system_then(market, publication)
    weights = hub_weights(market, system) if level == "hub" else _zones(market, publication, system)
    columns = (PublishedPrice.location, *(getattr(PublishedPrice, part) for part in _PARTS))
    found = market.session.execute(select(*columns).where(PublishedPrice.publication == publication.number))
    prices: dict[str, Sequence[float]] = {row[0]: row[1:] for row in found}
    for name, buses in weights.items():
        if location in (None, name) and (bus is None or bus in buses) and buses.keys() <= prices.keys():
            total = sum(buses.values())
            sums = (sum(weight * prices[own][n] for own, weight in buses.items()) for n in range(len(_PARTS)))
            yield name, {part: round(own / total, 9) + 0.0 for part, own in zip(_PARTS, sums, strict=True)}


def system_then(market: OpenMarket, publication: Publication) -> System:
    earlier = (MarketVersion.market_id == market.id) & (MarketVersion.posted_at <= publication.published_at)
    version = market.session.scalar(select(func.max(MarketVersion.version)).where(earlier)) or 1
    if version == market.head.version:
        return market.rules.system
    return definition_at(market.session, market.id, version).system


def hub_weights(market: OpenMarket, then: System) -> Weights:
    """A hub keeps the weights that it had then. One that is newer has prices for the past too."""
    return {hub.id: hub.buses for hub in (*market.rules.system.hubs, *then.hubs)}


def _zones(market: OpenMarket, publication: Publication, system: System) -> Weights:
    is_ahead = publication.stage == "hour_ahead"
    table = PublishedContract if is_ahead else PublishedDispatch
    mw = PublishedContract.expected_mw if is_ahead else PublishedDispatch.mw
    rows = select(table.resource, table.location, mw).where(table.publication == publication.number, mw < 0)
    loads = {resource.id for resource in system.resources if resource.kind == "load"}
    taken: defaultdict[str, float] = defaultdict(float)
    for resource, bus, injected in market.session.execute(rows):
        taken[bus] -= injected if resource in loads else 0.0
    return zone_weights(system, taken)


def zone_weights(system: System, taken: Mapping[str, float]) -> Weights:
    """A bus weighs what its loads take. In a zone that takes nothing, all buses weigh the same."""
    zones: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for own in system.network.buses:
        if own.zone is not None:
            zones[own.zone][own.id] = taken.get(own.id, 0.0)
    return {name: own if any(own.values()) else dict.fromkeys(own, 1.0) for name, own in zones.items()}
