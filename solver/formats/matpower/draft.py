"""A case while it is put together from a MATPOWER file's rows."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from hourahead.solver.formats.imported import Origins, some
from hourahead.solver.formats.matpower.rows import Row
from hourahead.solver.schema import Case, Rules

START = "2000-01-01T00:00:00Z"
"""A MATPOWER case has no time, and a forecast needs one."""

_POINTERS = {
    "buses": "/system/network/buses",
    "branches": "/system/network/branches",
    "dc_links": "/system/network/dc_links",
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

    def notes(self) -> list[str]:
        notes = [f"{sentence}: {some(subjects)}." for sentence, subjects in self._notes.items()]
        if abs(self.left_out_cost) > 1e-6:
            notes.append(
                "Left out: the worth of dispatchable loads served in full, and constant costs below zero."
                f" MATPOWER's cost differs from this case's by {self.left_out_cost:+.4f} $/h."
            )
        return notes

    def case(self, name: str, base_mva: float) -> Case:
        network = {part: self.parts[part] for part in ("buses", "branches", "dc_links")}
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
