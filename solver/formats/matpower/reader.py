"""A MATPOWER case as a one-period optimal power flow, with its units in service held on."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import Imported, read_bytes, refusal, some
from hourahead.solver.formats.matpower import columns, network
from hourahead.solver.formats.matpower.binary import read_binary
from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.rows import Row, place_of, rows_of
from hourahead.solver.formats.matpower.script import read_script
from hourahead.solver.formats.matpower.units import Unit, add_unit
from hourahead.solver.formats.matpower.values import Field, Matrix
from hourahead.solver.formats.sheets.text import marked_encoding

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_READ = {*_REQUIRED, "version", "gencost", "genfuel", "dcline"}
_UNUSED = "Left out: the file's operating point (PG, QG, VG, VM, VA), its loss zones and RATE_B."


def read_matpower(path: str | os.PathLike[str]) -> Imported:
    """Read a `.m` or `.mat` file, or raise an InputError that names the line and the cause."""
    file = Path(path)
    content = read_bytes(file)
    binary = file.suffix.lower() == ".mat" or content.startswith(b"MATLAB ")
    try:
        fields = read_binary(content) if binary else read_script(_decode(content))
        return _convert(fields, file.stem.encode(errors="replace").decode())
    except InputError as error:
        raise InputError(error.problems, str(path)) from None


def _decode(content: bytes) -> str:
    """Beyond ASCII there are only comments and names, so a wrong code page changes no number."""
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        return content.decode(marked_encoding(content) or "cp1252", "replace")


def _convert(fields: Mapping[str, Field], name: str) -> Imported:
    if missing := [field for field in _REQUIRED if field not in fields]:
        raise refusal(None, "", f"is not a MATPOWER case: it sets no {some(missing)}")
    draft, current = Draft(), _is_version_2(fields)
    buses = rows_of(fields, "bus", columns.BUS)
    if not buses:
        raise refusal(None, place_of(fields["bus"], "bus"), "has no rows")
    isolated = {row.label("BUS_I") for row in buses if row["BUS_TYPE"] == network.ISOLATED}
    units = _units(fields, current, isolated, draft)
    unlimited_mw = _more_than_enough(buses, units)
    for unit in units:
        add_unit(draft, unit, unlimited_mw)
    for row in buses:
        network.add_bus(draft, row)
    for row in _rows(fields, "branch", columns.BRANCH, columns.BRANCH_OPTIONAL, current):
        network.add_branch(draft, row, isolated)
    for row in rows_of(fields, "dcline", columns.DCLINE):
        network.add_dc_link(draft, row, isolated)
    for unread in dict.fromkeys(field.split(".")[0] for field in fields if field not in _READ):
        draft.note("Left out: the fields", unread)
    draft.origins.add("/system/network/base_mva", place_of(fields["baseMVA"], "baseMVA"))
    draft.origins.add("/system/resources", place_of(fields["gen"], "gen"))
    return Imported(draft.case(name, _base_mva(fields["baseMVA"])), (_UNUSED, *draft.notes()))


def _base_mva(field: Field) -> float:
    if not isinstance(field.value, Matrix) or field.value.cells.size != 1:
        raise refusal(None, place_of(field, "baseMVA"), "must be a single number")
    return float(field.value.cells[0, 0])


def _is_version_2(fields: Mapping[str, Field]) -> bool:
    """Without a version, MATPOWER goes by the width of `gen`."""
    if "version" not in fields:
        gen = fields["gen"].value
        return isinstance(gen, Matrix) and gen.cells.shape[1] >= 21
    version = fields["version"].value
    if isinstance(version, Matrix) and version.cells.size == 1:
        version = f"{version.cells[0, 0]:g}"
    if version not in ("1", "2"):
        raise refusal(None, place_of(fields["version"], "version"), "must be '1' or '2'")
    return version == "2"


def _rows(fields: Mapping[str, Field], name: str, required: str, optional: str, current: bool) -> list[Row]:
    """Version 1 keeps results in the columns where version 2 has its optional data."""
    rows, width = rows_of(fields, name, required, optional), len(required.split())
    return rows if current else [Row(name, r.number, r.line, r.cells[:width], r.columns) for r in rows]


def _units(fields: Mapping[str, Field], current: bool, isolated: set[str], draft: Draft) -> list[Unit]:
    rows = _rows(fields, "gen", columns.GEN, columns.GEN_OPTIONAL, current)
    costs = rows_of(fields, "gencost", columns.COST)
    if not costs:
        draft.note("Assumed", "energy is free, since the file has no gencost")
    elif len(costs) == 2 * len(rows):
        draft.note("Left out", "the costs of reactive power, in the second half of gencost")
    elif len(costs) != len(rows):
        cause = f"has {len(costs)} rows, but gen has {len(rows)}: it needs one or two for each"
        raise refusal(None, place_of(fields["gencost"], "gencost"), cause)
    fuels = _fuels(fields, len(rows), draft)
    return [
        Unit(
            row,
            costs[n] if costs else None,
            fuels[n],
            row["GEN_STATUS"] > 0 and row.label("GEN_BUS") not in isolated,
        )
        for n, row in enumerate(rows)
    ]


def _fuels(fields: Mapping[str, Field], count: int, draft: Draft) -> Sequence[str | None]:
    if "genfuel" not in fields:
        return [None] * count
    value = fields["genfuel"].value
    names = value if isinstance(value, list) else [value]
    if len(names) != count:
        draft.note("Left out", "genfuel, which does not have one name for each unit")
        return [None] * count
    return [name.strip() or None if isinstance(name, str) else None for name in names]


def _more_than_enough(buses: Sequence[Row], units: Sequence[Unit]) -> float:
    """All finite limits, and all demand twice over to allow for losses."""
    demand = sum(abs(row.limit("PD") or 0) + abs(row.limit("GS") or 0) for row in buses)
    limits = sum(abs(unit.row.limit(column) or 0) for unit in units for column in ("PMIN", "PMAX"))
    return float(round(2 * demand + limits) + 1)
