"""UCTE-DEF, the format that ENTSO-E used before CGMES."""

import math
import os
from pathlib import Path

from hourahead.solver.formats.grids.conversion import name_parts, to_case
from hourahead.solver.formats.grids.library import Part, parse, text_of
from hourahead.solver.formats.imported import Imported

_KINDS = {"generators": "gen", "loads": "load"}


def read_ucte(path: str | os.PathLike[str]) -> Imported:
    source = Path(path)
    # Its fields are told by their columns, so each letter must stay one byte.
    _, tables, notes = parse(text_of(source).encode("ascii", "replace").decode(), "ucte", source)
    nodes = {bus["id"]: bus for bus in tables["buses"]}
    countries = {area["number"]: area.get("name") for area in tables["areas"]}
    for bus in tables["buses"]:
        bus["area"] = countries.get(bus["area"]) or bus["area"]
    for switch in tables["switches"]:
        amperes, kv = switch.get("current_rating") or 0, nodes[switch["from"]]["base_kv"]
        switch["thermal_rating"] = math.sqrt(3) * kv * amperes / 1000

    def name(table: str, part: Part) -> str:
        if table == "buses":
            return str(part["name"]).strip()
        if "bus" in part:
            return f"{_KINDS.get(table, table)}-{nodes[part['bus']]['name'].strip()}"
        # A transformer runs from its regulated winding, which the file names second.
        ends = ("to", "from") if part.get("tap") else ("from", "to")
        return " ".join(
            [*(nodes[part[end]]["name"] for end in ends), str(part["extras"].get("ucte_order_code", 1))]
        )

    name_parts(tables, name)
    return to_case(tables, notes, source)
