"""Buses, lines, and the losses of lines that the dispatch must survive as it is."""

from math import radians

from hourahead.solver.formats.benchmark.draft import Draft
from hourahead.solver.formats.ucjl.layout import Instance, Line
from hourahead.solver.schema.base import unknown
from hourahead.solver.schema.loops import Loops

_NO_LIMIT_MW = 1e8
"""The package's own stand-in. Without it, a line's normal limit would hold after a loss too."""
_X_TIMES_SUSCEPTANCE = radians(100)
"""The package's instances give MW a degree, on 100 MVA. Any other scale gives the same flows."""


def add_network(draft: Draft, instance: Instance, per_h: float) -> None:
    for name in instance.buses:
        draft.add("buses", ("Buses", name), id=name)
    ends = {}
    for name, line in instance.lines.items():
        if line.susceptance and line.source != line.target:
            _add_line(draft, name, line, per_h)
            ends[name] = line.source, line.target
        else:
            draft.note("Left out, since they carry no flow", name)
    if not ends and len(instance.buses) > 1:
        draft.note("Assumed, as the package does: without lines, power flows freely between the buses")
        first, *others = instance.buses
        for name in others:
            draft.add("branches", ("Buses", name), id=name, from_bus=first, to_bus=name, x_pu=1.0)
    _add_contingencies(draft, instance, ends)


def _add_line(draft: Draft, name: str, line: Line, per_h: float) -> None:
    is_limited = line.normal or line.emergency
    if any(len(set(own)) > 1 for own in (line.normal, line.emergency, line.penalty) if own):
        draft.warn("where a line's limits or penalty change with time, the strictest hold throughout", name)
    draft.add(
        "branches",
        ("Transmission lines", name),
        id=name,
        from_bus=line.source,
        to_bus=line.target,
        x_pu=_X_TIMES_SUSCEPTANCE / line.susceptance,
        rating_mw=line.normal and min(line.normal),
        emergency_rating_mw=is_limited and min(line.emergency or [_NO_LIMIT_MW]),
        overload_price=is_limited and max(line.penalty) * per_h,
    )


def _add_contingencies(draft: Draft, instance: Instance, ends: dict[str, tuple[str, str]]) -> None:
    loops = Loops(ends)
    for name, loss in instance.contingencies.items():
        place = ("Contingencies", name)
        for n, line in enumerate(loss.lines):
            if line not in instance.lines:
                raise draft.refusal((*place, "Affected lines", n), unknown("line", line, instance.lines))
        lines = [line for line in loss.lines if line in ends]
        if loss.generators or loss.units:
            draft.warn(
                "losses of generators are left out, since the package does not model them either", name
            )
        elif loops.splitting(lines):
            draft.warn("these contingencies split the grid, and are left out", name)
        elif lines:
            draft.add("contingencies", place, id=name, branches=lines, preventive=True)
    if draft.parts["contingencies"]:
        draft.note("Assumed: contingencies are preventive, and flows are exact, with no small factor dropped")
