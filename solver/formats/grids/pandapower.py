"""A network that pandapower's `to_json` wrote. It is read as data, and nothing that it names is imported.

powerio reads lines, two-winding transformers, units and loads. Switches, three-winding transformers,
impedances, wards and motors are restated here in those terms.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

from hourahead.solver.formats.documents import decode_json
from hourahead.solver.formats.grids.conversion import name_parts, to_case
from hourahead.solver.formats.grids.library import Part, parse
from hourahead.solver.formats.imported import Imported, refusal
from hourahead.solver.formats.packed import read_unpacked

Rows = dict[Any, Part]
"""A table's rows by their index."""

_RESTATED = ("switch", "trafo3w", "impedance", "ward", "xward", "motor")
_NOT_ELECTRICAL = (
    "res_",
    "_",
    "bus_geodata",
    "line_geodata",
    "measurement",
    "controller",
    "group",
    "substation",
)
_ORDER = {
    "branches": ("line", "trafo"),
    "generators": ("gen", "ext_grid", "sgen"),
    "loads": ("load",),
    "storage": ("storage",),
    "hvdc": ("dcline",),
    "buses": ("bus",),
}
"""Which of pandapower's tables make each of powerio's, in that order."""
_SIDES = ("hv", "mv", "lv")


def read_pandapower(path: str | os.PathLike[str]) -> Imported:
    source = Path(path)
    document = decode_json(read_unpacked(source), str(source))
    if not isinstance(document, dict) or not isinstance(net := document.get("_object"), dict):
        raise refusal(source, "", "is not a pandapower network: write it with pandapower.to_json")
    try:
        tables = {name: _rows(own) for name, own in net.items() if _is_table(name, own)}
        _restate(tables)
    except (KeyError, TypeError, ValueError, ArithmeticError) as error:
        cause = f"a table lacks the column or row {error}" if isinstance(error, KeyError) else str(error)
        raise refusal(source, "", f"is not a sound pandapower network: {cause}") from None
    plain = {name: own for name, own in net.items() if not isinstance(own, dict | list)}
    frames = {name: _frame(rows) for name, rows in tables.items() if rows and name not in _RESTATED}
    parsed = parse(json.dumps(document | {"_object": plain | frames}), "pandapower-json", source)
    for table, names in _ORDER.items():
        rows = [row for name in names for row in tables.get(name, {}).values()]
        if len(rows) != len(parsed.tables[table]):
            raise refusal(source, f"table {' or '.join(names)}", "has a row that could not be read")
        for part, row in zip(parsed.tables[table], rows, strict=True):
            part |= _amended(row)
    try:
        _add_connections(tables, parsed.tables)
    except (KeyError, TypeError, ArithmeticError) as error:
        raise refusal(source, "table switch or impedance", f"lacks a bus or a value: {error}") from None
    name_parts(parsed.tables, lambda _, part: str(part["label"]))
    return to_case(parsed.tables, parsed.notes, source)


def _is_table(name: str, value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.get("_class") == "DataFrame"
        and not name.startswith(_NOT_ELECTRICAL)
    )


def _rows(frame: Part) -> Rows:
    data = json.loads(frame["_object"])
    rows = (dict(zip(data["columns"], cells, strict=True)) for cells in data["data"])
    return {index: row for index, row in zip(data["index"], rows, strict=True) if not isinstance(index, list)}


def _frame(rows: Rows) -> Part:
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    data = {
        "columns": columns,
        "index": list(rows),
        "data": [list(map(r.get, columns)) for r in rows.values()],
    }
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(data),
        "orient": "split",
    }


def _append(tables: dict[str, Rows], table: str, row: Part) -> int:
    rows = tables.setdefault(table, {})
    rows[index := max(rows, default=-1) + 1] = row
    return int(index)


def _restate(tables: dict[str, Rows]) -> None:
    for name, rows in tables.items():
        for index, row in rows.items():
            row |= {"table": name, "label": str(index) if name == "bus" else f"{name}-{index}"}
    opened = [own for own in tables.get("switch", {}).values() if not own["closed"]]
    for switch in opened:
        if table := {"l": "line", "t": "trafo"}.get(switch["et"]):
            tables[table][switch["element"]]["in_service"] = False
    for index, row in tables.get("trafo3w", {}).items():
        _add_star(tables, row, {own["bus"] for own in opened if (own["et"], own["element"]) == ("t3", index)})
    for row in (*tables.get("ward", {}).values(), *tables.get("xward", {}).values()):
        _append(tables, "load", row | {"p_mw": row["ps_mw"], "q_mvar": row["qs_mvar"], "scaling": 1})
        shunt = {"p_mw": row["pz_mw"], "q_mvar": row["qz_mvar"], "step": 1}
        _append(tables, "shunt", row | shunt | {"vn_kv": tables["bus"][row["bus"]]["vn_kv"]})
    for row in tables.get("motor", {}).values():
        mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        _append(tables, "load", row | {"p_mw": mw, "q_mvar": mw * math.tan(math.acos(row["cos_phi"]))})


def _add_star(tables: dict[str, Rows], row: Part, open_at: set[int]) -> None:
    """pandapower states each pair's voltages on the lesser of its two ratings: hv–mv, mv–lv, then lv–hv."""
    high = tables["bus"][row["hv_bus"]]
    star = _append(tables, "bus", high | {"label": f"{row['label']}-star", "in_service": row["in_service"]})
    mva = [row[f"sn_{side}_mva"] for side in _SIDES]
    pairs = [
        complex(real, math.sqrt(whole**2 - real**2)) / min(mva[n], mva[n - 2])
        for n, side in enumerate(_SIDES)
        for whole, real in [(row[f"vk_{side}_percent"], row[f"vkr_{side}_percent"])]
    ]
    for n, side in enumerate(_SIDES):
        z, bus = (pairs[n] + pairs[n - 1] - pairs[n - 2]) / 2 * mva[n], row[f"{side}_bus"]
        leg = {
            "label": f"{row['label']}-{side}",
            "hv_bus": star if n else bus,
            "lv_bus": bus if n else star,
            "sn_mva": mva[n],
            "vn_hv_kv": row["vn_hv_kv"],
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vk_percent": math.copysign(abs(z), z.imag),
            "vkr_percent": z.real,
            "shift_degree": row[f"shift_{side}_degree"] if n else 0,
            "pfe_kw": 0,
            "i0_percent": 0,
            "parallel": 1,
            "in_service": row["in_service"] and bus not in open_at,
            "max_loading_percent": row.get("max_loading_percent"),
        }
        if row.get("tap_side") == side:
            leg |= {name: value for name, value in row.items() if name.startswith("tap_")}
            leg["tap_side"] = "lv" if bool(n) != bool(row.get("tap_at_star_point")) else "hv"
            if row.get("tap_at_star_point"):
                steps = row["tap_pos"] - row["tap_neutral"]
                leg["tap_step_percent"] = -row["tap_step_percent"] / (
                    1 + row["tap_step_percent"] * steps / 100
                )
        _append(tables, "trafo", leg)


def _amended(row: Part) -> Part:
    """What pandapower's optimal power flow makes of a row, where powerio says otherwise."""
    fields = {"label": row["label"], "is_outside": row.get("table") == "ext_grid"}
    if row.get("table") == "bus":
        fields["area"] = None if row.get("zone") in (None, "") else str(row["zone"]).removesuffix(".0")
    if row.get("table") in ("gen", "ext_grid"):
        fields |= {"pmin": row.get("min_p_mw"), "pmax": row.get("max_p_mw")}
    is_fixed = {"sgen": not row.get("controllable"), "gen": row.get("controllable") is False}
    if is_fixed.get(row.get("table", "")):
        fields["pmax"] = mw = (row.get("p_mw") or 0) * (1 if row.get("scaling") is None else row["scaling"])
        fields["pmin"] = min(mw, 0)
    return fields


def _add_connections(tables: dict[str, Rows], grid: Part) -> None:
    buses = dict(zip(tables["bus"], grid["buses"], strict=True))

    def add(row: Part, one: int, other: int, z: complex, **more: Any) -> None:
        ends = {"from": buses[one]["id"], "to": buses[other]["id"]}
        grid["branches"].append({"label": row["label"], **ends, "r": z.real, "x": z.imag, **more})

    for row in tables.get("impedance", {}).values():
        z = complex(row["rft_pu"], row["xft_pu"]) * grid["base_mva"] / row["sn_mva"]
        add(row, row["from_bus"], row["to_bus"], z, in_service=row["in_service"])
    for row in tables.get("switch", {}).values():
        if row["et"] == "b":
            # pandapower gives a switch's ohms twice as much resistance as reactance.
            z = complex(2, 1) / math.sqrt(5) * (row.get("z_ohm") or 0)
            pu = z * grid["base_mva"] / buses[row["bus"]]["base_kv"] ** 2
            add(row, row["bus"], row["element"], pu, in_service=row["closed"])
