"""Changing a JSON document in part, and telling what differs between two."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from hourahead.solver.schema.base import Place, pointer_to


class Change(BaseModel):
    path: str = Field(description="A JSON Pointer, except that an item of a list goes by its `id`.")
    before: Any = Field(description="Null if there was none.")
    after: Any


def merged(target: Any, patch: Any) -> Any:
    """JSON Merge Patch (RFC 7396): objects merge, null removes a field, and all else replaces."""
    if not isinstance(patch, dict):
        return patch
    old = target if isinstance(target, dict) else {}
    new = old | {name: merged(old.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in new.items() if value is not None or name not in patch}


def changes_between(before: Any, after: Any, place: Place = ()) -> Iterator[Change]:
    if before == after:
        return
    if (old := _by_name(before)) is None or (new := _by_name(after)) is None:
        yield Change(path=pointer_to(place), before=before, after=after)
    elif old == new:
        yield Change(path=pointer_to(place), before=list(old), after=list(new))  # only the order differs
    else:
        for name in old | new:
            yield from changes_between(old.get(name), new.get(name), (*place, name))


def _by_name(value: Any) -> dict[str, Any] | None:
    """So that a resource which is added at the front does not read as a change to all the others."""
    if isinstance(value, list) and all(isinstance(item, dict) and "id" in item for item in value):
        return {item["id"]: item for item in value}
    return value if isinstance(value, dict) else None
