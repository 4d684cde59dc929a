"""PSS/E's RAW files of revisions 32 to 35, and its contingency files."""

import os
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


def read_psse(path: str | os.PathLike[str]) -> Imported:
    return to_case(_named(Path(path)), Path(path))


def _named(path: Path) -> Parsed:
    parsed = parse(text_of(path), "psse", path)
    details = (parsed.tables.get("detailed_connectivity") or {}).get("component_metadata", ())
    units = {
        own["component"]["local_id"]: own["properties"].get("psse_eqid")
        for own in details
        if own["component"]["component_type"] == "generator"
    }

    def name(table: str, part: Part) -> str:
        if table == "buses":
            return str(part["id"])
        own = units.get(part["uid"]) if table == "generators" else part.get("extras", {}).get("id")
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
    known = case.system.network.connection_ids | case.system.resources_by_id().keys()
    losses, notes = [], [f"{WARNING}{path}: left out: {own['message']}." for own in found["diagnostics"][:5]]
    for own in found["case_results"]:
        lost: dict[str, list[str]] = {"resources": [], "branches": []}
        for part, tables in (("resources", _LOST_RESOURCES), ("branches", _LOST)):
            for component in (one for one in own["components"] if one["in_service"] and one["type"] in tables):
                key = parsed.tables[tables[component["type"]]][component["row"]]["key"]
                names = [f"{key}-{n}" for n in (1, 2, 3)] if component["type"] == "transformer_3w" else [key]
                lost[part] += [name for name in names if name in known]
        losses.append(Contingency.parse({"id": own["name"].strip()[:128] or "unnamed", "probability": 0, **lost}))
    if empty := [loss.id for loss in losses if not loss.resources and not loss.branches]:
        notes.append(f"Left out: contingencies that lose no branch, unit or load in service: {some(empty)}.")
    case, more = with_losses(case, losses, failure_rate)
    return Imported(case, (*notes, *more))


def _why(action: Part) -> str:
    return str(action["reason"]).replace("_", " ")
