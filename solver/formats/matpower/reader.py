"""A MATPOWER case as a one-period optimal power flow, with its units in service held on."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path

from hourahead.solver.errors import InputError
from hourahead.solver.formats.imported import Imported, refusal, some
from hourahead.solver.formats.matpower import columns, extensions, network
from hourahead.solver.formats.matpower.binary import read_binary
from hourahead.solver.formats.matpower.draft import Draft, is_sound
from hourahead.solver.formats.matpower.rows import Row, place_of, rows_of
from hourahead.solver.formats.matpower.script import read_script
from hourahead.solver.formats.matpower.units import Unit, add_unit
from hourahead.solver.formats.matpower.values import Field, Matrix, Unreadable
from hourahead.solver.formats.packed import read_unpacked
from hourahead.solver.formats.sheets.text import marked_encoding
from hourahead.solver.schema.base import LARGEST

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_READ = {*_REQUIRED, "version", "gencost", "genfuel", "dcline", "switch"}
_UNUSED = "Left out: the file's operating point (PG, QG, VG, VM, VA), its loss zones and RATE_B."


def read_matpower(path: str | os.PathLike[str]) -> Imported:
    """Read a `.m` or `.mat` file, or raise an InputError that names the line and the cause."""
    file = Path(path)
    content = read_unpacked(file)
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
    for key, field in fields.items():
        if isinstance(field.value, Unreadable) and key.split(".")[0] in _READ - {"genfuel"}:
            raise field.value.error
    if missing := [field for field in _REQUIRED if field not in fields]:
        raise refusal(None, "", f"is not a MATPOWER case: it sets no {some(missing)}")
    draft, current, base_mva = Draft(), _is_version_2(fields), _base_mva(fields["baseMVA"])
    buses = rows_of(fields, "bus", columns.BUS)
    if not buses:
        raise refusal(None, place_of(fields["bus"], "bus"), "has no rows")
    known = {row.label("BUS_I") for row in buses}
    isolated = {row.label("BUS_I") for row in buses if row["BUS_TYPE"] == network.ISOLATED}
    units = _units(fields, current, isolated, draft)
    unlimited_mw = _more_than_enough(buses, units)
    for unit in units:
        _add(
            draft, unit.name, unit.in_service, known, partial(add_unit, unit=unit, unlimited_mw=unlimited_mw)
        )
    branches = _rows(fields, "branch", columns.BRANCH, columns.BRANCH_OPTIONAL, current)
    _add_network(draft, buses, branches, isolated, base_mva)
    for row in rows_of(fields, "switch", columns.SWITCH):
        add = partial(network.add_switch, row=row, isolated=isolated)
        _add(draft, f"switch-{row.number}", network.is_closed(row, isolated), known, add)
    read = _READ | _add_dc_links(draft, fields, isolated) | _add_interfaces(draft, fields, len(branches))
    draft.origins.add("/system/network/base_mva", place_of(fields["baseMVA"], "baseMVA"))
    draft.origins.add("/system/resources", place_of(fields["gen"], "gen"))
    case = draft.case(name, base_mva)
    extensions.report_unread(draft, {key: field for key, field in fields.items() if key not in read})
    extensions.report_tied_references(draft)
    return Imported(case, (_UNUSED, *draft.notes()))


def _add(
    draft: Draft, name: str, in_service: bool, buses: Collection[str], add: Callable[[Draft], None]
) -> None:
    """What is out of service has no effect, so no fault of its own may stop the import."""
    if in_service or is_sound(add, buses):
        add(draft)
    else:
        draft.note("Left out: what is out of service and whose data are unsound", name)


def _add_network(
    draft: Draft, buses: Sequence[Row], branches: Sequence[Row], isolated: Collection[str], base_mva: float
) -> None:
    known = {row.label("BUS_I") for row in buses}
    loops: defaultdict[str, float] = defaultdict(float)
    for row in branches:
        in_service = network.is_in_service(row, isolated)
        if in_service and network.is_loop(row) and row.label("F_BUS") in known:
            loops[row.label("F_BUS")] += network.loop_mvar(draft, row, base_mva)
        else:
            add = partial(network.add_branch, row=row, isolated=isolated)
            _add(draft, f"branch-{row.number}", in_service, known, add)
    for row in buses:
        name = row.label("BUS_I")
        if name in isolated and not is_sound(partial(network.add_bus, row=row), known):
            draft.note("Left out: the unsound data of buses of type 4", name)
            draft.add("buses", row, id=name)
        else:
            network.add_bus(draft, row, loops[name])


def _add_dc_links(draft: Draft, fields: Mapping[str, Field], isolated: Collection[str]) -> set[str]:
    """Returns the other fields that need no warning."""
    lines = rows_of(fields, "dcline", columns.DCLINE)
    has_costs = _is_table(fields, "dclinecost", columns.COST)
    costs = {row.number: row for row in rows_of(fields, "dclinecost", columns.COST)} if has_costs else {}
    for row in lines:
        network.add_dc_link(draft, row, costs.get(row.number), isolated)
    if "dclinecost" in fields and not any(network.is_in_service(row, isolated) for row in lines):
        draft.note("Left out: the fields", "dclinecost")
        return {"dclinecost"}
    return {"dclinecost"} if has_costs else set()


def _add_interfaces(draft: Draft, fields: Mapping[str, Field], branch_count: int) -> set[str]:
    """Returns the fields that it has read."""
    tables = {"if.map": columns.INTERFACE_MAP, "if.lims": columns.INTERFACE_LIMITS}
    if not all(_is_table(fields, *table) for table in tables.items()):
        return set()
    members, limits = (rows_of(fields, *table) for table in tables.items())
    network.add_interfaces(draft, members, limits, branch_count)
    return set(tables)


def _is_table(fields: Mapping[str, Field], name: str, required: str) -> bool:
    value = fields[name].value if name in fields else None
    return isinstance(value, Matrix) and value.cells.shape[1] >= len(required.split())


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
    elif len(costs) not in (len(rows), 2 * len(rows)):
        cause = f"has {len(costs)} rows, but gen has {len(rows)}: it needs one or two for each"
        raise refusal(None, place_of(fields["gencost"], "gencost"), cause)
    fuels = _fuels(fields, len(rows), draft)
    return [
        Unit(
            row,
            costs[n] if costs else None,
            costs[len(rows) + n] if len(costs) > len(rows) else None,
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
    if len(names) != count or isinstance(value, Unreadable):
        draft.note("Left out", "genfuel, which does not have one name for each unit")
        return [None] * count
    return [name.strip() or None if isinstance(name, str) else None for name in names]


def _more_than_enough(buses: Sequence[Row], units: Sequence[Unit]) -> float:
    """All finite limits, and all demand twice over to allow for losses."""
    demand = [abs(row.raw(column)) for row in buses for column in ("PD", "GS")]
    limits = [abs(unit.row.raw(column)) for unit in units for column in ("PMIN", "PMAX")]
    return float(round(sum(mw for mw in (*demand, *demand, *limits) if mw < LARGEST)) + 1)
