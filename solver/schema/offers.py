"""What a resource asks for its energy, reserves and ramps."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal

from hourahead.solver.schema.base import (
    Document,
    Fault,
    Id,
    NonNegative,
    Number,
    Time,
    below,
    empty_span,
    misordered,
    unknown,
)
from hourahead.solver.schema.system import Generator, Load, Resource, Rules, Storage, System


class Block(Document):
    mw: NonNegative
    price: Number


class Product(Document):
    """A reserve or ramp offer, in $ per MW and hour. Without `mw` it is unlimited."""

    price: NonNegative = 0.0
    mw: NonNegative | None = None


class Offer(Document):
    resource: Id
    start: Time | None = None
    end: Time | None = None
    reserve_up: Product | None = None
    reserve_down: Product | None = None
    reserve_offline: Product | None = None
    ramp_up: Product | None = None
    ramp_down: Product | None = None
    increment: NonNegative = 0.0
    decrement: NonNegative = 0.0
    ramp_wear: NonNegative = 0.0

    energy: tuple[Block, ...] = ()
    quadratic: NonNegative = 0.0
    no_load: NonNegative = 0.0
    startup: NonNegative = 0.0
    shutdown: NonNegative = 0.0
    min_mw: Number | None = None
    max_mw: Number | None = None
    commitment: Literal["economic", "must_run", "unavailable"] = "economic"

    stored_value: Number = 0.0
    discharge_cost: NonNegative = 0.0
    final_min_mwh: NonNegative | None = None
    final_max_mwh: NonNegative | None = None
    cyclic: bool = False
    final_charge_value: Number | None = None
    final_discharge_value: Number | None = None
    contingency_charge_value: Number | None = None
    contingency_discharge_value: Number | None = None
    min_mwh: NonNegative | None = None
    max_mwh: NonNegative | None = None

    def covers(self, period_start: datetime) -> bool:
        return (self.start is None or self.start <= period_start) and (
            self.end is None or period_start < self.end
        )

    def faults(self) -> Iterator[Fault]:
        yield from empty_span(self.start, self.end)
        yield from misordered(
            self, ("min_mw", "max_mw"), ("min_mwh", "max_mwh"), ("final_min_mwh", "final_max_mwh")
        )
        for n, (before, block) in enumerate(pairwise(self.energy), 1):
            if block.price < before.price:
                yield (
                    ("energy", n, "price"),
                    f"prices must not fall: {block.price:g} follows {before.price:g}",
                )
        if self.cyclic and (self.final_min_mwh is not None or self.final_max_mwh is not None):
            yield (
                ("cyclic",),
                "a cyclic store ends where it began, so it takes no final_min_mwh or final_max_mwh",
            )


_GENERATOR_FIELDS = {
    "quadratic",
    "no_load",
    "startup",
    "shutdown",
    "commitment",
    "reserve_offline",
}
_STORAGE_FIELDS = {name for name in Offer.model_fields if name.endswith(("_value", "_mwh"))} | {
    "cyclic",
    "discharge_cost",
}
_FOREIGN_FIELDS = {
    "generator": _STORAGE_FIELDS,
    "load": _GENERATOR_FIELDS | _STORAGE_FIELDS | {"min_mw", "max_mw"},
    "storage": _GENERATOR_FIELDS | {"energy"},
}


def offer_in_force(offers: Sequence[Offer], period_start: datetime) -> Offer | None:
    """Of one resource's offers, the last that covers the period."""
    return next((offer for offer in reversed(offers) if offer.covers(period_start)), None)


def offer_faults(offers: Sequence[Offer], system: System) -> Iterator[Fault]:
    """What is wrong with a list of offers, given the resources that they are for."""
    resources = system.resources_by_id()
    for n, offer in enumerate(offers):
        if offer.resource in resources:
            yield from below(_misfits(offer, resources[offer.resource], system.rules), n)
        else:
            yield (n, "resource"), unknown("resource", offer.resource, resources)


def _misfits(offer: Offer, resource: Resource, rules: Rules) -> Iterator[Fault]:
    for name in sorted(offer.model_fields_set & _FOREIGN_FIELDS[resource.kind]):
        if getattr(offer, name) != Offer.model_fields[name].default:
            yield (name,), f"{name} does not apply to {resource.id!r}, whose kind is {resource.kind}"
    if isinstance(resource, Generator) and offer.min_mw is not None and offer.min_mw > resource.max_mw:
        yield ("min_mw",), f"min_mw {offer.min_mw:g} is above the generator's max_mw {resource.max_mw:g}"
    if isinstance(resource, Generator) and offer.max_mw is not None and offer.max_mw < 0:
        yield ("max_mw",), f"max_mw {offer.max_mw:g} is below 0, which only a store's may be"
    if isinstance(resource, Load):
        for n, block in enumerate(offer.energy):
            if block.price > rules.value_of_lost_load:
                limit = rules.value_of_lost_load
                yield ("energy", n, "price"), f"{block.price:g} is above value_of_lost_load {limit:g}"
    if isinstance(resource, Storage):
        if (mw := offer.min_mw) is not None and mw > resource.discharge_mw:
            yield ("min_mw",), f"min_mw {mw:g} is above the store's discharge_mw {resource.discharge_mw:g}"
        if (mw := offer.max_mw) is not None and mw < -resource.charge_mw:
            yield (
                ("max_mw",),
                f"max_mw {mw:g} asks for more than the store's charge_mw {resource.charge_mw:g}",
            )
        for name in ("min_mwh", "final_min_mwh"):
            if (mwh := getattr(offer, name)) is not None and mwh > resource.max_mwh:
                yield (name,), f"{name} {mwh:g} is above the store's max_mwh {resource.max_mwh:g}"
        for name in ("max_mwh", "final_max_mwh"):
            if (mwh := getattr(offer, name)) is not None and mwh < resource.min_mwh:
                yield (name,), f"{name} {mwh:g} is below the store's min_mwh {resource.min_mwh:g}"
