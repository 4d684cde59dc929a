"""PSS/E's RAW files of revisions 32 to 35, and its contingency files."""

import os
import re
from collections import Counter
from pathlib import Path

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.additions.contingencies import with_losses
from hourahead.solver.formats.grids.conversion import name_parts, to_case
from hourahead.solver.formats.grids.library import Parsed, Part, parse, text_of
from hourahead.solver.formats.imported import WARNING, Imported, refusal, some
from hourahead.solver.schema import Case, Contingency

_KINDS = {"branches": "branch", "switches": "switch", "generators": "gen", "loads": "load", "hvdc": "dcline"}
_LOST = {"branch": "branches", "switch": "switches", "transformer_3w": "transformers_3w", "hvdc": "hvdc"}
_LOST_RESOURCES = {"generator": "generators", "load": "loads", "storage": "storage"}
_QUIT, _SECTION_END = re.compile(r"(?im)^\s*Q\s*(/.*)?$"), re.compile(r"(?m)^\s*0\s*(/.*)?$")
_SECTIONS = 17
"""Up to the switched shunts."""
_BUS_OUT = re.compile(r"(?im)^\s*(?:DISCONNECT|TRIP|OPEN)\s+BUS\s+(\d+)\s*(?:/.*)?$")
_CHANGE = re.compile(r"(?im)^\s*(INCREASE|DECREASE|RAISE|REDUCE|SET|CHANGE|ALTER|MOVE|CLOSE|ADD)\b")
_BY_RULE = re.compile(r"(?im)^\s*((?:SINGLE|DOUBLE)\b.*?)\s*$")


def read_psse(path: str | os.PathLike[str]) -> Imported:
    _, tables, notes = _named(Path(path))
    return to_case(tables, notes, Path(path))


def _named(path: Path) -> Parsed:
    parsed = parse(text := text_of(path), "psse", path)
    # The library takes the end of the text for the end of the data.
    if not _QUIT.search(text) and len(_SECTION_END.findall(text)) < _SECTIONS:
        place = f"line {len(text.rstrip().splitlines())}"
        raise refusal(path, place, "ends before its last section, and without the line Q: was it cut short?")
    seen: Counter[int] = Counter()
    details = (parsed.tables.get("detailed_connectivity") or {}).get("component_metadata", ())
    units = {
        own["component"]["local_id"]: own["properties"].get("psse_eqid")
        for own in details
        if own["component"]["component_type"] == "generator"
    }

    def name(table: str, part: Part) -> str:
        if table == "buses":
            return str(part["id"])
        own = part.get("extras", {}).get("id")
        if table == "generators":
            # The library keeps a unit's id only where that is not its place among those at its bus.
            seen[part["bus"]] += 1
            own = units.get(part["uid"]) or seen[part["bus"]]
        ends = [part[end] for end in ("bus", "from", "to") if end in part]
        ends = ends or [winding["bus"] for winding in part["windings"]]
        return "-".join(map(str, [_KINDS.get(table, "transformer"), *ends, str(own or 1).strip()]))

    name_parts(parsed.tables, name)
    return parsed


def with_contingency_file(case: Case, source: Path, path: Path, failure_rate: float) -> Imported:
    """`case` came from the RAW file `source`. What the `.con` file at `path` lists is added to it."""
    parsed, text = _named(source), text_of(path)
    try:
        found = parsed.network.resolve_contingencies(text)
    except ValueError as error:
        raise refusal(path, "", str(error).partition(": ")[2] or str(error)) from None
    if problems := [
        Problem(f"contingency {own['name']!r}", f"{' '.join(action['action'].split())}: {_why(action)}")
        for own in found["case_results"]
        for action in own["unresolved"]
    ]:
        raise InputError(problems, str(path))
    if not found["case_results"]:
        raise refusal(path, "", "lists no CONTINGENCY by name: for SINGLE BRANCH and the like, give n-1")
    notes = [f"{WARNING}{path}: left out: {own.message}." for own in found["diagnostics"][:5]]
    if rules := _BY_RULE.findall(text):
        notes.append(f"{WARNING}{path}: left out, where --contingencies n-1 would serve: {some(rules)}.")
    blocks, losses, unfit = re.split(r"(?im)^\s*CONTINGENCY\b", text)[1:], [], []
    known = case.system.network.connection_ids | case.system.resources_by_id().keys()
    for own, block in zip(found["case_results"], blocks, strict=False):
        name, buses = own["name"].strip()[:128] or "unnamed", set(_BUS_OUT.findall(block))
        lost = _at_buses(case, buses)
        for part, tables in (("resources", _LOST_RESOURCES), ("branches", _LOST)):
            for component in (
                one for one in own["components"] if one["in_service"] and one["type"] in tables
            ):
                key = parsed.tables[tables[component["type"]]][component["row"]]["key"]
                names = [f"{key}-{n}" for n in (1, 2, 3)] if component["type"] == "transformer_3w" else [key]
                lost[part] += [one for one in names if one in known and one not in lost[part]]
        if _CHANGE.search(block) or not any(lost.values()):
            unfit.append(name)
        else:
            losses.append(Contingency.parse({"id": name, "probability": 0, **lost}))
    if unfit:
        what = "contingencies that change or close something, or lose nothing that is in service"
        notes.append(f"{WARNING}{path}: left out: {what}: {some(unfit)}.")
    case, more = with_losses(case, losses, failure_rate)
    return Imported(case, (*notes, *more))


def _at_buses(case: Case, buses: set[str]) -> dict[str, list[str]]:
    network = case.system.network
    lines = (*(own for own in network.branches if own.in_service), *network.dc_links) if buses else ()
    return {
        "resources": [own.id for own in case.system.resources if own.bus in buses] if buses else [],
        "branches": [own.id for own in lines if buses & {own.from_bus, own.to_bus}],
    }


def _why(action: Part) -> str:
    return str(action["reason"]).replace("_", " ")
