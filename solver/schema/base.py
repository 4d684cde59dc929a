"""What every document shares: scalar types, and errors that name the place and the cause."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import cache
from itertools import islice
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from hourahead.solver.errors import InputError, Problem

Place = tuple[str | int, ...]
Fault = tuple[Place, str]
"""A place below the document that is being checked, and what is wrong there."""

MOST_FAULTS = 100
"""Each unknown name costs a search for the nearest known one."""

LARGEST = 1e9
"""Beyond this a number is a mistake, and solvers lose the small ones beside it."""

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


def _as_id(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and _CONTROL.search(value):
        raise ValueError("must not hold control characters")
    return value


def _as_text(value: object) -> object:
    if isinstance(value, str) and _UNSTORABLE.search(value):
        raise ValueError("must not hold NUL or half of a surrogate pair")
    return value


def _as_number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _as_time(value: object) -> object:
    if isinstance(value, datetime):
        return value
    try:
        return datetime.fromisoformat(value.strip().upper() if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f"{value!r} is not a time such as 2026-01-05T14:00:00+01:00") from None


def _in_utc(value: datetime) -> datetime:
    """Times are held in UTC, so that adding an hour always adds sixty minutes."""
    if value.utcoffset() is None:
        raise ValueError(f"{value.isoformat()} has no UTC offset: end it with Z, or one such as +01:00")
    if not 1900 <= value.year <= 2999:
        raise ValueError("the year must lie between 1900 and 2999")
    return value.astimezone(UTC)


Id = Annotated[str, Field(min_length=1, max_length=128), BeforeValidator(_as_id)]
Text = Annotated[str, BeforeValidator(_as_text)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_as_number)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_as_number)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_as_number)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_as_number)]
ProperFraction = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_as_number)]
Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(_as_number)]
Time = Annotated[datetime, BeforeValidator(_as_time), AfterValidator(_in_utc)]


class Document(BaseModel):
    """An immutable JSON object that refuses unknown fields. Subclasses state their rules in `faults`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, data: object, source: str | None = None) -> Self:
        """Validate decoded JSON, or raise an InputError that lists its problems."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(problems_in(error.errors(), data), source) from None

    def to_data(self) -> dict[str, Any]:
        """The document as JSON data, without the fields that were left at their defaults."""
        return self.model_dump(mode="json", exclude_unset=True)

    def faults(self) -> Iterable[Fault]:
        """The rules that span several fields, as far as this object breaks them."""
        return ()

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: object) -> object:
        known = _field_names(cls)
        if isinstance(data, dict) and not known.issuperset(data):
            strangers = [_printable(name) for name in data if name not in known]
            _raise(((name,), unknown("field", name, known)) for name in strangers)
        return data

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        _raise(self.faults())
        return self


@cache
def _field_names(document: type[Document]) -> frozenset[str]:
    return frozenset(document.model_fields)


def _printable(name: object) -> str:
    return str(name).encode(errors="backslashreplace").decode()


def _raise(faults: Iterable[Fault]) -> None:
    errors = [
        InitErrorDetails(type=PydanticCustomError("fault", "{why}", {"why": why}), loc=place, input=None)
        for place, why in islice(faults, MOST_FAULTS)
    ]
    if errors:
        raise ValidationError.from_exception_data("document", errors)


def unknown(what: str, name: str, known: Collection[str]) -> str:
    """Say that a name is not known, and suggest the nearest one that is."""
    spelled = {candidate.lower(): candidate for candidate in sorted(known)}
    nearest = get_close_matches(name[:128].lower(), spelled, n=1)
    return f"unknown {what} {name!r}" + (f"; did you mean {spelled[nearest[0]]!r}?" if nearest else "")


def unknown_ids(what: str, ids: Sequence[str], known: Collection[str], *place: str | int) -> Iterator[Fault]:
    for n, name in enumerate(ids):
        if name not in known:
            yield (*place, n), unknown(what, name, known)


def duplicate_ids(what: str, ids: Sequence[str], *place: str | int) -> Iterator[Fault]:
    seen: Counter[str] = Counter()
    for n, name in enumerate(ids):
        seen[name] += 1
        if seen[name] > 1:
            yield (*place, n, "id"), f"duplicate {what} id {name!r}"


def misordered(document: Document, *pairs: tuple[str, str]) -> Iterator[Fault]:
    """For each pair of field names, a fault if both are given and the first is the greater."""
    for low_name, high_name in pairs:
        low, high = getattr(document, low_name), getattr(document, high_name)
        if low is not None and high is not None and low > high:
            yield (low_name,), f"{low_name} {low:g} is above {high_name} {high:g}"


def empty_span(start: datetime | None, end: datetime | None) -> Iterator[Fault]:
    if start is not None and end is not None and end <= start:
        yield ("end",), f"end {end.isoformat()} is not after start {start.isoformat()}"


def below(faults: Iterable[Fault], *place: str | int) -> Iterator[Fault]:
    """The same faults, seen from further up the document."""
    return (((*place, *inner), why) for inner, why in faults)


def pointer_to(place: Iterable[str | int]) -> str:
    """A JSON pointer (RFC 6901)."""
    return "".join("/" + _printable(step).replace("~", "~0").replace("/", "~1") for step in place)


def refuse(faults: Iterable[Fault]) -> None:
    """Raise an InputError if there are any faults."""
    problems = [Problem(pointer_to(place), why) for place, why in islice(faults, MOST_FAULTS)]
    if problems:
        raise InputError(problems)


def problems_in(errors: Iterable[Mapping[str, Any]], data: object) -> list[Problem]:
    """Pydantic's errors about `data`, as pointers into it with the nearest id named."""
    # A list whose only item is wrong also counts as too short, which would mislead.
    return [
        _problem(error, data) for error in errors if not (error["type"] == "too_short" and error["input"])
    ]


def _problem(error: Mapping[str, Any], data: object) -> Problem:
    place: list[str | int] = []
    owner = None
    for step in error["loc"]:
        if _is_union_tag(step, data):
            continue
        place.append(step)
        data = _child(data, step)
        if isinstance(data, dict) and isinstance(step, int):
            owner = data.get("id", data.get("resource", owner))
    detail = _cause(error)
    if isinstance(owner, str | int) and repr(str(owner)) not in detail:
        detail += f" (in {str(owner)[:128]!r})"
    return Problem(pointer_to(place), detail)


def _is_union_tag(step: str | int, data: object) -> bool:
    """Pydantic puts the name of a union's member in the path, where the document has no such key."""
    if isinstance(step, int):
        return False
    if isinstance(data, dict):
        return step not in data and (step == data.get("kind") or step.startswith("["))
    return step.startswith("[")


def _child(data: object, step: str | int) -> object:
    if isinstance(data, dict):
        return data.get(step)
    if isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
        return data[step]
    return None


_PLAIN_CAUSES = {
    "missing": "is required",
    "tuple_type": "must be a list",
    "dict_type": "must be an object",
    "model_type": "must be an object",
    "model_attributes_type": "must be an object",
    "finite_number": "must be a finite number, not NaN or infinity",
    "union_tag_not_found": "needs a kind: 'generator', 'storage' or 'load'",
    "union_tag_invalid": "its kind must be 'generator', 'storage' or 'load'",
    "too_short": "must not be empty",
}


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] in _PLAIN_CAUSES:
        return _PLAIN_CAUSES[error["type"]]
    cause: str = error["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
    value = error.get("input")
    if error["type"] not in ("fault", "value_error") and isinstance(value, str | int | float):
        cause += f", not {value!r:.60}"
    return _printable(cause)
