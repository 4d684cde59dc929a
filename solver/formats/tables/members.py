"""Tables with a row for each member of a weighted group: a hub's buses, or an interface's branches."""

from collections.abc import Iterator, Mapping
from typing import Any

from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.tables.layout import WEIGHT
from hourahead.solver.formats.tables.records import Records, origin
from hourahead.solver.schema.base import pointer_to


def read_groups(records: Records, members: str, origins: Origins) -> list[dict[str, Any]]:
    """Rows with one id are one group. What holds for the whole group may stand in any of its rows."""
    place, groups = records.layout.place, dict[str, tuple[int, dict[str, Any]]]()
    label = next(column.name for column in records.layout.columns if column.place == (members,))
    for row in records.rows():
        name = records.owner(row)
        n, group = groups.setdefault(name, (len(groups), {members: {}}))
        cells = records.read(row, (*place, n), origins)
        member, weight = cells.pop(members, None), cells.pop(WEIGHT, 1.0)
        if member is None:
            raise row.refusal(None, f"names no {label}")
        if member in group[members]:
            raise row.refusal(None, f"is a second row for {label} {member!r} of {name!r}")
        group[members][member] = weight
        origins.add(pointer_to((*place, n, members, member)), origin(row))
        for field, value in cells.items():
            if group.setdefault(field, value) != value:
                raise row.refusal(None, f"gives {name!r} another {field} than an earlier row does")
    return [group for _, group in groups.values()]


def member_rows(group: Mapping[str, Any], members: str) -> Iterator[dict[str, Any]]:
    """Only the first row has what holds for the whole group, so that it is edited in one place."""
    shared = dict(group)
    for member, weight in group[members].items():
        yield {**shared, members: member, WEIGHT: weight}
        shared = dict.fromkeys(group) | {"id": group["id"]}
