"""What a file holds beyond this importer's reach, and whether the optimum depends on it."""

from collections import Counter
from collections.abc import Mapping

from scipy.cluster.hierarchy import DisjointSet

from hourahead.solver.formats.imported import WARNING
from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.values import Field, Matrix

_IN_MATPOWER = {
    "A": "the user's linear constraints, with l, u, zl and zu",
    "N": "the user's costs, with Cw, H and fparm",
    "user_constraints": "the user's nonlinear constraints",
    "userfcn": "callbacks, which can add any constraint or cost",
    "dclinecost": "costs of DC lines that are not a table like gencost",
    "reserves": "the zonal reserves of toggle_reserves",
    "if": "interface limits that are not the two tables map and lims",
    "softlims": "the soft limits of toggle_softlims",
    **dict.fromkeys(
        ("bus3p", "gen3p", "load3p", "shunt3p", "line3p", "xfmr3p", "buslink"), "the three-phase network"
    ),
}
_IN_POWERMODELS = ("storage", "dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc")


def report_unread(draft: Draft, unread: Mapping[str, Field]) -> None:
    """`unread` has the fields by their whole names, such as `reserves.zones`."""
    filled = {name.split(".")[0] for name, field in unread.items() if not _is_empty(field)}
    for name in dict.fromkeys(name.split(".")[0] for name in unread):
        if name in filled and name in _IN_MATPOWER:
            draft.warn(_IN_MATPOWER[name], name)
        elif name in filled and name in _IN_POWERMODELS:
            draft.note(f"{WARNING}equipment in PowerModels' own fields is left out, as in MATPOWER", name)
        else:
            draft.note("Left out: the fields", name)


def _is_empty(field: Field) -> bool:
    return isinstance(field.value, Matrix) and not field.value.cells.size


def report_tied_references(draft: Draft) -> None:
    """MATPOWER fixes the angle of every reference bus, so two in one island fix the flow between them."""
    references = [bus["id"] for bus in draft.parts["buses"] if bus.get("reference")]
    if len(references) < 2:
        return
    islands = DisjointSet(bus["id"] for bus in draft.parts["buses"])
    for branch in draft.parts["branches"]:
        if branch.get("in_service", True):
            islands.merge(branch["from_bus"], branch["to_bus"])
    counts = Counter(islands[bus] for bus in references)
    for bus in references:
        if counts[islands[bus]] > 1:
            draft.warn("the fixed angles between reference buses of one island", bus)
