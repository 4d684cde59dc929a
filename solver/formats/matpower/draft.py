"""A case while it is put together from a MATPOWER file's rows."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import WARNING, Origins, some
from hourahead.solver.formats.matpower.rows import Row
from hourahead.solver.schema import Case, Rules
from hourahead.solver.schema.base import LARGEST

START = "2000-01-01T00:00:00Z"
"""A MATPOWER case has no time, and a forecast needs one."""

_POINTERS = {
    "buses": "/system/network/buses",
    "branches": "/system/network/branches",
    "dc_links": "/system/network/dc_links",
    "interfaces": "/system/network/interfaces",
    "resources": "/system/resources",
    "offers": "/offers",
}


@dataclass
class Draft:
    """`left_out_cost` is what MATPOWER's objective has in $/h beyond this case's."""

    parts: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: {name: [] for name in _POINTERS})
    state: dict[str, dict[str, Any]] = field(default_factory=dict)
    loads_out: list[str] = field(default_factory=list)
    value_of_lost_load: float = Rules().value_of_lost_load
    left_out_cost: float = 0.0
    origins: Origins = field(default_factory=Origins)
    _notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, part: str, row: Row, /, **fields: Any) -> None:
        self.origins.add(f"{_POINTERS[part]}/{len(self.parts[part])}", row.place)
        self.parts[part].append({name: value for name, value in fields.items() if value is not None})

    def note(self, sentence: str, subject: str) -> None:
        """Subjects of the same sentence are listed together after it."""
        self._notes[sentence].append(subject)

    def warn(self, what: str, subject: str, ac: bool = False) -> None:
        """Something that MATPOWER's optimum depends on is left out. `ac`: only its AC optimum does."""
        when = "with the AC network, " if ac else ""
        self.note(f"{WARNING}{when}the cost will differ from MATPOWER's. Left out: {what}", subject)

    def spare(self, row: Row, column: str) -> float | None:
        """A number that cannot change this case's optimum, and so is dropped if it is unsound."""
        value = row.raw(column)
        if not value >= 0:
            self.note(f"Left out: {column} where it is negative or NaN", f"{row.matrix} row {row.number}")
        return value if 0 < value < LARGEST else None

    def notes(self) -> list[str]:
        notes = [f"{sentence}: {some(subjects)}." for sentence, subjects in self._notes.items()]
        notes.sort(key=lambda note: note.startswith(WARNING))
        if abs(self.left_out_cost) > 1e-6:
            notes.append(
                "Left out: the worth of dispatchable loads served in full, and constant costs below zero."
                f" MATPOWER's cost differs from this case's by {self.left_out_cost:+.4f} $/h."
            )
        return notes

    def case(self, name: str, base_mva: float) -> Case:
        network = {part: self.parts[part] for part in ("buses", "branches", "dc_links")}
        network |= {"interfaces": self.parts["interfaces"]} if self.parts["interfaces"] else {}
        data = {
            "name": name,
            "system": {
                "network": {"base_mva": base_mva, **network},
                "resources": self.parts["resources"],
                "rules": {"value_of_lost_load": self.value_of_lost_load},
            },
            "offers": self.parts["offers"],
            "forecast": {"start": START, "periods": [{"scenarios": [{"id": "base"}]}]},
            "state": self.state,
            "outages": [{"id": "out-of-service", "resources": self.loads_out}] if self.loads_out else [],
        }
        with self.origins.named():
            return Case.parse(data)


def is_sound(add: Callable[[Draft], None], buses: Collection[str]) -> bool:
    """Whether a case with these buses takes what `add` puts into it."""
    trial = Draft()
    try:
        add(trial)
        parts = [part for own in trial.parts.values() for part in own]
        used = {part[end] for part in parts for end in ("bus", "from_bus", "to_bus") if end in part}
        named = {bus for bus in used if bus in buses} - {bus["id"] for bus in trial.parts["buses"]}
        # A case needs a bus and a resource.
        trial.parts["buses"] += [{"id": bus} for bus in (*named, "any")]
        trial.parts["resources"].append({"id": "any", "kind": "load", "bus": "any"})
        trial.case("trial", 100)
    except InputError:
        return False
    return True
