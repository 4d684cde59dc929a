"""An offer as a form's fields, and back. A field's name is the path to its value in the offer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hourahead.app.console.postings import read_number
from hourahead.app.console.scenes import Scene
from hourahead.app.market.inputs.offers import Offers
from hourahead.solver.errors import InputError, Problem
from hourahead.solver.market_rules.caps import PRODUCTS
from hourahead.solver.schema import Offer, Resource

SPARE_BLOCKS = 2
_LISTS = ("energy", "startup_after")
COMMITMENTS = (("economic", "economic"), ("must_run", "must run"), ("unavailable", "unavailable"))
_OF_KIND = {
    "generator": {"no_load": "No-load ($/h)", "startup": "Start-up ($)", "commitment": "Commitment"},
    "storage": {
        "stored_value": "Stored value ($/MWh)",
        "discharge_cost": "Discharge cost ($/MWh)",
        "final_min_mwh": "Final minimum (MWh)",
        "final_max_mwh": "Final maximum (MWh)",
    },
    "load": {},
}
_RARE_OF_KIND = {
    "generator": {
        "shutdown": "Shutdown ($)",
        "quadratic": "Quadratic ($/MW²h)",
        "min_mw": "Minimum (MW)",
        "max_mw": "Maximum (MW)",
    },
    "storage": {"min_mwh": "Minimum (MWh)", "max_mwh": "Maximum (MWh)"}
    | {"min_mw": "Minimum (MW; charging is negative)", "max_mw": "Maximum (MW; charging is negative)"}
    | {
        f"{when}_{way}_value": f"{when.capitalize()} {way} value ($/MWh)"
        for when in ("final", "contingency")
        for way in ("charge", "discharge")
    },
    "load": {},
}
_RARE = {"increment": "Increment ($/MWh)", "decrement": "Decrement ($/MWh)", "ramp_wear": "Ramp wear"}


@dataclass(frozen=True)
class Group:
    """`fields` maps names to labels. A rare group is folded until it has an error."""

    legend: str
    fields: Mapping[str, str]
    is_rare: bool = False


def groups(resource: Resource, values: Mapping[str, str]) -> Iterator[Group]:
    if resource.kind != "storage":
        legend = "Energy, stacked from 0 MW" if resource.kind == "generator" else "Demand given up at a price"
        blocks = _shown(values, "energy")
        yield Group(legend, _pairs({f"energy/{n}": f"Block {n + 1}" for n in blocks}, "$/MWh"))
    reserves = {"reserve_up": "Up", "reserve_down": "Down"}
    if resource.kind == "generator":
        reserves["reserve_offline"] = "Offline"
    yield Group("Reserves; without MW, unlimited", _pairs(reserves, "$/MW h"))
    if own := _OF_KIND[resource.kind]:
        yield Group("Terms", own)
    if resource.kind == "generator":
        parts = {"off_h": "after (h off)", "cost": "cost ($)"}
        tiers = {
            f"startup_after/{n}/{part}": f"Colder start {n + 1} {label}"
            for n in _shown(values, "startup_after")
            for part, label in parts.items()
        }
        yield Group("Warm and cold starts", tiers, is_rare=True)
    yield Group("In force; if empty, all open periods", {"start": "From", "end": "Until"})
    ramps = _pairs({"ramp_up": "Ramp up", "ramp_down": "Ramp down"}, "$/MW h")
    yield Group("More terms", ramps | _RARE | _RARE_OF_KIND[resource.kind], is_rare=True)


def _pairs(labels: Mapping[str, str], unit: str) -> dict[str, str]:
    parts = {"mw": "(MW)", "price": f"price ({unit})"}
    return {
        f"{name}/{part}": f"{label} {end}" for name, label in labels.items() for part, end in parts.items()
    }


def _shown(values: Mapping[str, str], part: str) -> range:
    return range(max(_filled(values, part), default=-1) + 1 + SPARE_BLOCKS)


def _filled(values: Mapping[str, str], part: str) -> list[int]:
    """The numbers of a list's items that are filled in."""
    paths = (name.split("/") for name, value in values.items() if value.strip())
    numbers = (path[1] for path in paths if len(path) == 3 and path[0] == part)
    return sorted({int(n) for n in numbers if n.isdecimal() and len(n) < 4})


def values_of(offer: Offer | None) -> dict[str, str]:
    """All its terms, since a new offer replaces it whole, but not its span, whose gates may have closed."""
    if offer is None:
        return {}
    data = offer.model_dump(exclude_unset=True, exclude={"resource", "start", "end"})
    data |= {name: own.model_dump() for name in PRODUCTS if (own := getattr(offer, name))}
    return dict(_flat(data, ""))


def _flat(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | tuple):
        for key, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(own, f"{path}/{key}".lstrip("/"))
    elif value is not None:
        yield path, repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def read_offer(scene: Scene, resource: Resource, values: Mapping[str, str]) -> Offers:
    """Or an InputError. Empty items are skipped, and `errors_by_field` allows for that."""
    data: dict[str, Any] = {}
    problems = list[Problem]()
    for name in (name for group in groups(resource, values) for name in group.fields):
        if not (text := values.get(name, "").strip()):
            continue
        *above, last = name.split("/")
        if above[1:]:
            above[1] = str(_filled(values, above[0]).index(int(above[1])))
        place = data
        for step in above:
            place = place.setdefault(step, {})
        try:
            place[last] = _value(scene, name, text, "/".join(["/offers/0", *above, last]))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    data |= {part: list(data[part].values()) for part in _LISTS if part in data}
    return Offers.parse({"offers": [{"resource": resource.id, **data}]})


def _value(scene: Scene, name: str, text: str, pointer: str) -> object:
    if name == "commitment":
        return text
    if name in ("start", "end"):
        return scene.read_time(text, pointer)
    return read_number(text, pointer)


def errors_by_field(
    resource: Resource, values: Mapping[str, str], problems: Sequence[Problem]
) -> dict[str, str]:
    """What belongs to no field is under the empty name."""
    names = [name for group in groups(resource, values) for name in group.fields]
    errors: dict[str, str] = {}
    for problem in problems:
        path = problem.pointer.split("/")[3:]
        if path[1:] and path[0] in _LISTS:
            path[1] = str(_filled(values, path[0])[int(path[1])])
        name = next((own for own in names if path and own.split("/")[: len(path)] == path), "")
        errors[name] = f"{errors[name]}; {problem.detail}" if name in errors else problem.detail
    return errors
