"""Inputs that are far beyond a resource's size. They may be meant, but more often have a zero too many."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, Offer, ResourceState, Storage
from hourahead.solver.schema.system import Generator, Load, Resource

_OVERLOAD = 1.5
"""No unit is measured at so many times its size."""
_ROUGH = 5.0
"""For an offer, which may be generous on purpose, and for a load, whose `mw` is only typical."""
_NAMED = 5

_Figure = tuple[str, float, str]
"""A resource's id, a value, and its unit."""


def is_oversized(resource: Resource, value: float, unit: str = "MW", factor: float = _OVERLOAD) -> bool:
    if isinstance(resource, Load):
        return resource.mw != 0 and abs(value) > _ROUGH * abs(resource.mw) + 1
    return abs(value) > factor * _size(resource, unit) + 1


def oversized_offers(market: Market, offers: Sequence[Offer]) -> list[str]:
    return _doubts(market, "offered", (figure for own in offers for figure in _offered(own)), _ROUGH)


def oversized_readings(
    market: Market, states: Mapping[str, ResourceState], power: Mapping[str, float]
) -> list[str]:
    figures = [(name, mw, "MW") for name, mw in power.items()]
    for name, state in states.items():
        figures += [(name, state.mw or 0.0, "MW"), (name, state.mwh or 0.0, "MWh")]
    return _doubts(market, "measured", figures, _OVERLOAD)


def oversized_forecast(market: Market, forecast: Forecast) -> list[str]:
    scenarios = (scenario for period in forecast.periods for scenario in period.scenarios)
    figures = ((name, mw, "MW") for scenario in scenarios for name, mw in scenario.mw.items())
    return _doubts(market, "forecast", figures, _OVERLOAD)


def _offered(offer: Offer) -> Iterator[_Figure]:
    reserves = (own.mw for own in (offer.reserve_up, offer.reserve_down, offer.reserve_offline) if own)
    for mw in (sum(block.mw for block in offer.energy), offer.min_mw, offer.max_mw, *reserves):
        yield offer.resource, mw or 0.0, "MW"
    for mwh in (offer.max_mwh, offer.final_max_mwh):
        yield offer.resource, mwh or 0.0, "MWh"


def _size(resource: Resource, unit: str) -> float:
    if isinstance(resource, Storage):
        return resource.max_mwh if unit == "MWh" else max(resource.charge_mw, resource.discharge_mw)
    return max(resource.max_mw, -resource.min_mw) if isinstance(resource, Generator) else abs(resource.mw)


def _doubts(market: Market, how: str, figures: Iterable[_Figure], factor: float) -> list[str]:
    resources = market.system.resources_by_id()
    found: dict[str, str] = {}
    for name, value, unit in figures:
        if name not in found and is_oversized(own := resources[name], value, unit, factor):
            size = f"{_size(own, unit):g} {unit}"
            found[name] = f"{name!r} is {how} at {value:g} {unit}, far beyond its size of {size}."
    doubts = list(found.values())
    more = [f"So are {len(doubts) - _NAMED} more."] if len(doubts) > _NAMED else []
    return doubts[:_NAMED] + more
