"""A resource in one period, with the offer, outages and forecast that apply to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

from hourahead.solver.schema import Generator, Load, Offer, Product, Resource, Rules, Scenario, Storage

if TYPE_CHECKING:
    from hourahead.solver.model.dispatch.timetable import StepTimetable


class Direction(Enum):
    """Reserves and ramps come in mirrored pairs. Multiplying by `sign` turns the lower into the upper."""

    UP = 1
    DOWN = -1

    # Enum's own hash and `value` are slow, and a large model asks millions of times.
    __hash__ = object.__hash__

    def __init__(self, sign: int) -> None:
        self.sign = sign

    @cached_property
    def opposite(self) -> "Direction":
        return Direction(-self.sign)

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Duty:
    """What a contract asks of a unit in one interval of stage 2. Each range is (lowest, highest)."""

    on: bool
    """True also where the look-ahead's `timetable` leaves it open."""
    contract_mw: float | None
    reach: tuple[float, float]
    band: tuple[float, float]
    band_mwh: tuple[float, float]
    offer: Offer
    """As it was made, with what stage 1 has paid for."""
    timetable: "StepTimetable | None" = None


@dataclass(frozen=True, eq=False)
class Unit:
    """`low` and `high` limit the injection in each scenario, while the unit is on."""

    index: int
    resource: Resource
    bus: int
    offer: Offer
    valuation: Offer
    """The horizon's latest offer, whose storage values hold in all periods."""
    out: bool
    """In an outage, or offered as unavailable."""
    low: tuple[float, ...]
    high: tuple[float, ...]
    response: dict[Direction, float]
    """How far it can move from its base state in a contingency."""
    duty: Duty | None = None

    @property
    def id(self) -> str:
        return self.resource.id

    @property
    def min_mw(self) -> float:
        """A generator's min before any scenario caps it."""
        return _own_min(self.resource, self.offer) if isinstance(self.resource, Generator) else 0.0

    @property
    def max_mw(self) -> float:
        """A generator's max before any scenario caps it."""
        return _own_max(self.resource, self.offer) if isinstance(self.resource, Generator) else 0.0

    @property
    def offline_minutes(self) -> float:
        """The time that its offline reserve takes to start. Infinite if it offers none, or states no time."""
        if not isinstance(self.resource, Generator) or self.offer.reserve_offline is None:
            return inf
        return inf if self.resource.start_minutes is None else self.resource.start_minutes

    @property
    def loose_bounds(self) -> tuple[float, float]:
        """Wider than any injection, so that they keep a variable finite and yet never take a dual."""
        return min(*self.low, 0.0) - 1, max(*self.high, 0.0) + 1

    def limit(self, direction: Direction) -> tuple[float, ...]:
        return self.high if direction is Direction.UP else self.low

    def furthest(self, direction: Direction) -> float:
        """The widest limit of any scenario."""
        return max(self.high) if direction is Direction.UP else min(self.low)

    def reserve(self, direction: Direction) -> Product | None:
        return self.offer.reserve_up if direction is Direction.UP else self.offer.reserve_down

    def ramp(self, direction: Direction) -> Product | None:
        return self.offer.ramp_up if direction is Direction.UP else self.offer.ramp_down

    def ramp_rate(self, direction: Direction) -> float:
        """In MW per hour."""
        return _ramp_rate(self.resource, direction)

    def ramp_cap(self, direction: Direction, hours: float) -> float:
        """The largest step into this period for a unit that stays on."""
        offered = self.ramp(direction)
        offered_mw = inf if offered is None or offered.mw is None else offered.mw
        return min(self.ramp_rate(direction) * hours, offered_mw)

    def switch_mw(self, direction: Direction) -> float | None:
        """The step that a start (up) or a stop (down) allows, where the resource states one."""
        if not isinstance(self.resource, Generator):
            return None
        return self.resource.startup_mw if direction is Direction.UP else self.resource.shutdown_mw

    def sells_reserve(self, direction: Direction) -> bool:
        """A reserve that is free and unlimited needs no variable."""
        offered = self.reserve(direction)
        return offered is not None and (offered.price > 0 or offered.mw is not None)

    @property
    def pays_to_deviate(self) -> bool:
        return self.offer.increment > 0 or self.offer.decrement > 0

    @property
    def is_boxed(self) -> bool:
        """Whether the base state limits what it can do in a contingency."""
        if isinstance(self.resource, Generator) or min(self.response.values()) < inf:
            return True
        return self.offer.reserve_up is not None or self.offer.reserve_down is not None


def _ramp_rate(resource: Resource, direction: Direction) -> float:
    rate = resource.ramp_up_mw_per_h if direction is Direction.UP else resource.ramp_down_mw_per_h
    return inf if rate is None else rate


def response_limits(resource: Resource, rules: Rules) -> dict[Direction, float]:
    """A load's ramp rate is no such limit, since it would keep the load from being shed."""
    if resource.contingency_ramp_mw is not None:
        return dict.fromkeys(Direction, resource.contingency_ramp_mw)
    if not rules.response_follows_ramp or isinstance(resource, Load):
        return dict.fromkeys(Direction, inf)
    return {way: _ramp_rate(resource, way) * rules.response_minutes / 60 for way in Direction}


def scheduled_limits(store: Storage, offer: Offer) -> tuple[float, float]:
    """A store's lowest and highest injection, by its ratings and its own schedule."""
    least = -inf if offer.min_mw is None else offer.min_mw
    most = inf if offer.max_mw is None else offer.max_mw
    return max(-store.charge_mw, least), min(store.discharge_mw, most)


def injection_limits(
    resource: Resource, offer: Offer, scenarios: Sequence[Scenario]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The lowest and highest injection in each scenario (eq. 27)."""
    if isinstance(resource, Storage):
        least, most = scheduled_limits(resource, offer)
        return (least,) * len(scenarios), (most,) * len(scenarios)
    if isinstance(resource, Load):
        low = tuple(-scenario.mw.get(resource.id, resource.mw) for scenario in scenarios)
        return low, tuple(max(mw, 0.0) if resource.curtailable else mw for mw in low)
    most = _own_max(resource, offer)
    high = tuple(min(most, scenario.mw.get(resource.id, inf)) for scenario in scenarios)
    return tuple(min(_own_min(resource, offer), mw) for mw in high), high


def _own_min(generator: Generator, offer: Offer) -> float:
    return generator.min_mw if offer.min_mw is None else offer.min_mw


def _own_max(generator: Generator, offer: Offer) -> float:
    blocks = sum(block.mw for block in offer.energy) if offer.energy else inf
    return min(generator.max_mw, inf if offer.max_mw is None else offer.max_mw, blocks)
