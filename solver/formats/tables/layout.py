"""The tables and their columns. They are the documents' own fields, so a new field is a new column."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.schema import (
    Branch,
    Bus,
    Contingency,
    Contract,
    DcLink,
    Generator,
    Hub,
    Interface,
    Load,
    Offer,
    Outage,
    ReserveRequirement,
    ResourceState,
    Rules,
    Storage,
)
from hourahead.solver.schema.base import Document, Place

NUMBER = "#"
"""In a column's name and place, it stands for the number of an item in a list."""

WEIGHT = "weight"

_SINGULAR = {"resources": "resource", "branches": "branch", "buses": "bus"}
_SHARE_ENDINGS = ("probability", "efficiency", "fraction", "weight", "alpha", "loss_per_h")


@dataclass(frozen=True)
class Column:
    """`place` is where its value goes within a row's part of the document."""

    name: str
    place: Place
    holds: type
    choices: tuple[str, ...] = ()
    required: bool = False

    @property
    def is_share(self) -> bool:
        return self.name.endswith(_SHARE_ENDINGS)

    def numbered(self, number: int) -> "Column":
        place = tuple(number - 1 if step == NUMBER else step for step in self.place)
        return replace(self, name=self.name.replace(NUMBER, str(number)), place=place)


@dataclass(frozen=True)
class Layout:
    """`place` is that of the list in the case, or of the map if the rows are `keyed` by resource."""

    name: str
    place: tuple[str, ...]
    columns: tuple[Column, ...]
    kind: str | None = None
    keyed: bool = False
    members: str | None = None
    """The field that maps members to weights, if the table has a row for each member."""

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {_bare(column.name): column for column in self.columns}

    def column(self, header: str) -> Column | None:
        """`Max (MW)` is `max_mw`. A numbered column without its number is the first."""
        name = _bare(header)
        number = re.search("[1-9][0-9]{0,4}", name)
        column = self._by_name.get(name.replace(number[0], "", 1) if number else name)
        if column is None or (number and NUMBER not in column.name):
            return None
        return column.numbered(int(number[0]) if number else 1)

    def knows(self, header: str) -> bool:
        return not header.startswith("#") and self.column(header) is not None


def _bare(name: str) -> str:
    return re.sub(r"[#()\[\]]", "", plain_name(name))


def _columns(document: type[Document], *above: str, without: str = "kind") -> Iterator[Column]:
    for name, field in document.model_fields.items():
        if name != without:
            yield from _columns_for(field.annotation, (*above, name), field.is_required() and not above)


def _columns_for(annotation: Any, place: tuple[str, ...], required: bool = False) -> Iterator[Column]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    name = "_".join(_SINGULAR.get(step, step) for step in place)
    if origin in (Annotated, Union, UnionType):
        yield from _columns_for(next(a for a in arguments if a is not NoneType), place, required)
    elif origin is tuple:
        yield from _columns_for(arguments[0], (*place, NUMBER))
    elif origin is Literal:
        yield Column(name, place, str, arguments)
    elif issubclass(annotation, Document):
        yield from _columns(annotation, *place)
    else:
        yield Column(name, place, annotation, required=required)


def _list(name: str, document: type[Document], *place: str, kind: str | None = None) -> Layout:
    columns = sorted(_columns(document), key=lambda column: not column.required)
    return Layout(name, place, tuple(columns), kind)


def _map(name: str, document: type[Document], *place: str) -> Layout:
    key = Column("resource", ("resource",), str, required=True)
    return Layout(name, place, (key, *_columns(document)), keyed=True)


def _groups(name: str, document: type[Document], members: str, *place: str) -> Layout:
    key, *rest = _columns(document, without=members)
    member = Column(_SINGULAR[members], (members,), str, required=True)
    return Layout(name, place, (key, member, Column(WEIGHT, (WEIGHT,), float), *rest), members=members)


SETTINGS = Layout(
    "settings",
    (),
    (
        Column("name", ("name",), str),
        Column("description", ("description",), str),
        Column("base_mva", ("system", "network", "base_mva"), float),
        *(
            replace(column, place=("system", "rules", *column.place))
            for column in _columns(Rules, without="reserve_requirements")
        ),
        Column("contracts_start", ("contracts", "start"), datetime),
        Column("contracts_end", ("contracts", "end"), datetime),
    ),
)
OFFERS = _list("offers", Offer, "offers")
LAYOUTS = (
    _list("buses", Bus, "system", "network", "buses"),
    _list("branches", Branch, "system", "network", "branches"),
    _list("dc_links", DcLink, "system", "network", "dc_links"),
    _groups("interfaces", Interface, "branches", "system", "network", "interfaces"),
    _groups("hubs", Hub, "buses", "system", "hubs"),
    _list("generators", Generator, "system", "resources", kind="generator"),
    _list("storage", Storage, "system", "resources", kind="storage"),
    _list("loads", Load, "system", "resources", kind="load"),
    _list("contingencies", Contingency, "system", "contingencies"),
    _list("reserve_requirements", ReserveRequirement, "system", "rules", "reserve_requirements"),
    OFFERS,
    _map("state", ResourceState, "state"),
    _list("outages", Outage, "outages"),
    _map("contracts", Contract, "contracts", "resources"),
)
FORECAST = "forecast"
