"""What a market writes into its cases, where its defaults are not those of a case."""

from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Generator, Resource, System

SHORTAGE_PRICE = 1000.0
RULES = {"contract_anchor": "expected", "response_follows_ramp": True}
"""They hold unless the market's system states them."""


def with_shortage_prices(system: System) -> System:
    """A requirement that states none gets the default. One that states null keeps it."""
    stated = system.rules.reserve_requirements
    if all("shortage_price" in own.model_fields_set for own in stated):
        return system
    priced = tuple(
        type(own).model_validate({"shortage_price": SHORTAGE_PRICE} | own.to_data()) for own in stated
    )
    return system.model_copy(
        update={"rules": system.rules.model_copy(update={"reserve_requirements": priced})}
    )


def start_minutes(market: Market, unit: Generator) -> float:
    """By default, the time that a clearing leaves it."""
    return market.gate_minutes + 60 * unit.notice_h if unit.start_minutes is None else unit.start_minutes


def case_system(market: Market) -> System:
    system = with_shortage_prices(market.system)
    unstated = {name: value for name, value in RULES.items() if name not in system.rules.model_fields_set}
    rules = system.rules.model_copy(update=unstated | {"response_minutes": market.response_minutes})
    resources = tuple(_timed(market, resource) for resource in system.resources)
    return system.model_copy(update={"rules": rules, "resources": resources})


def _timed(market: Market, unit: Resource) -> Resource:
    """A unit that needs longer than the gate leaves it has the rest as notice."""
    if not isinstance(unit, Generator):
        return unit
    times = {"start_minutes": start_minutes(market, unit)}
    if (notice_h := (times["start_minutes"] - market.gate_minutes) / 60) > unit.notice_h + 1e-9:
        times["notice_h"] = notice_h
    return unit.model_copy(update=times)
