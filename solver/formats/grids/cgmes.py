"""CGMES 2.4.15 and 3.0. PowSyBl's view of the grid is restated as powerio's tables."""

import io
import math
import os
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hourahead.solver.formats import packed
from hourahead.solver.formats.grids.conversion import TABLES, name_parts, to_case
from hourahead.solver.formats.grids.library import Part, needs_extra
from hourahead.solver.formats.imported import Imported, entries, refusal, some

_BASE_MVA = 100.0
_PERMANENT = -1
_SIDES = {"ONE": "1", "TWO": "2", "THREE": "3"}


def read_cgmes(path: str | os.PathLike[str]) -> Imported:
    """A folder or a zip archive of profiles, each of which may be zipped by itself."""
    source = Path(path)
    grid = _Grid(_load(source))
    tables = grid.tables
    if unset := [load["name"] or load["uid"] for load in tables["loads"] if math.isnan(load["p"])]:
        raise refusal(source, "", f"has no MW for the loads {some(unset)}: add the SSH profile")
    uses = Counter((table == "buses", part["name"]) for table in TABLES for part in tables[table])

    def label(table: str, part: Part) -> str:
        return str(
            part["name"] if part["name"] and uses[table == "buses", part["name"]] == 1 else part["uid"]
        )

    name_parts(tables, label)
    notes = [
        "Assumed: what closed switches join is one bus, and a current limit holds at the nominal voltage."
    ]
    notes += [f"{sentence}: {some(names)}." for sentence, names in grid.notes.items()]
    return to_case(tables, notes, source)


def _load(source: Path) -> Any:
    try:
        import pypowsybl
    except ImportError:
        raise needs_extra(source) from None
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as flat:
        for n, (name, xml) in enumerate(_profiles(source)):
            flat.writestr(f"{n}_{name}" if name in flat.namelist() else name, xml)
        if not flat.namelist():
            raise refusal(source, "", "holds no CGMES profiles: give a folder or a zip archive of .xml files")
    try:
        network = pypowsybl.network.load_from_binary_buffer(archive)
    except pypowsybl.PyPowsyblError as error:
        cause = f"{str(error).rstrip('.')}. It must hold the profiles EQ, SSH and TP, and their boundary set"
        raise refusal(source, "", f"cannot be read as CGMES: {cause}") from None
    network.nominal_apparent_power, network.per_unit = _BASE_MVA, True
    return network


def _profiles(source: Path) -> Iterator[tuple[str, bytes]]:
    """The limit on what is unpacked holds for all of them together."""
    left = packed.MOST_UNPACKED_MB * 10**6

    def within(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal left
        if content.startswith(packed.ZIP) and depth < 2:
            for member, inner in packed.unzipped(content, source).items():
                if _is_profile(own := member.replace("\\", "/").rpartition("/")[2]):
                    yield from within(own, inner, depth + 1)
        elif (left := left - len(content)) < 0:
            raise packed.too_large(source, packed.MOST_UNPACKED_MB)
        else:
            yield f"{Path(name).stem.encode('ascii', 'replace').decode()}.xml", content

    is_folder = os.path.isdir(source)  # noqa: PTH112  Path.is_dir raises on a name too long
    for file in [own for own in entries(source) if _is_profile(own.name)] if is_folder else [source]:
        yield from within(file.name, packed.read_unpacked(file), 0)


def _is_profile(name: str) -> bool:
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")


def _stated(*values: float, scale: float = 1.0) -> float | None:
    """The first that is a number, and not PowSyBl's largest one, which stands for none."""
    return next((own * scale for own in values if abs(own) < 1e20), None)


class _Grid:
    def __init__(self, network: Any) -> None:
        self._network = network
        self.notes: defaultdict[str, list[str]] = defaultdict(list)
        self.tables: Part = {name: [] for name in (*TABLES, "shunts", "static_var_compensators")}
        self.tables["base_mva"] = _BASE_MVA
        self._limits = self._read_limits()
        self._buses: dict[str, Part] = {}
        self._read_buses()
        self._read_branches()
        self._read_boundaries()
        self._read_links()
        self._read_injections()

    def _rows(self, table: str, *buses: str) -> Iterator[Part]:
        """Those whose `buses` are all connected."""
        for row in (
            getattr(self._network, f"get_{table}")(all_attributes=True).reset_index().to_dict("records")
        ):
            if all(row[end] for end in buses):
                yield row
            else:
                self.notes["Left out: what is disconnected"].append(row["name"] or row["id"])

    def _add(self, table: str, row: Part, suffix: str = "", /, **fields: Any) -> None:
        name = " ".join(row["name"].split())
        own = {"uid": row["id"] + suffix, "name": name and name + suffix, "in_service": True}
        self.tables[table].append(own | fields)

    def _add_bus(self, key: str, name: str, **fields: Any) -> None:
        usual = {"kind": "PQ", "area": None, "base_kv": None, "vmin": None, "vmax": None}
        self._add("buses", {"id": key, "name": name}, id=key, **usual | fields)
        self._buses[key] = self.tables["buses"][-1]

    def _read_buses(self) -> None:
        countries = {own["id"]: own["country"] for own in self._rows("substations")}
        levels = {own["id"]: own for own in self._rows("voltage_levels")}
        nodes = self._network.get_bus_breaker_view_buses()
        names: dict[str, str] = {
            bus: name for bus, name in zip(nodes["bus_id"], nodes["name"], strict=True) if name
        }
        for bus in self._rows("buses"):
            level = levels[bus["voltage_level_id"]]
            self._add_bus(
                bus["id"],
                names.get(bus["id"]) or bus["name"],
                area=countries.get(level["substation_id"]) or None,
                base_kv=level["nominal_v"],
                vmin=_stated(level["low_voltage_limit"]),
                vmax=_stated(level["high_voltage_limit"]),
            )

    def _read_limits(self) -> dict[tuple[str, str], dict[str, float]]:
        """By element and side, in MVA: the permanent limit, and the least of the temporary ones."""
        limits: defaultdict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        for own in self._rows("operational_limits"):
            if own["selected"] and (mva := _stated(own["value"], scale=_BASE_MVA)):
                rate = "rate_a" if own["acceptable_duration"] == _PERMANENT else "rate_b"
                for side in {"", _SIDES.get(own["side"], "")}:
                    found = limits[own["element_id"], side]
                    found[rate] = min(mva, found.get(rate, mva))
        return limits

    def _add_branch(self, row: Part, one: str, other: str, side: str = "", **fields: float) -> None:
        ends = {"from": one, "to": other}
        self._add(
            "branches", row, side and f"-{side}", **ends, **self._limits.get((row["id"], side), {}), **fields
        )

    def _add_winding(self, row: Part, one: str, other: str, side: str = "") -> None:
        self._add_branch(
            row,
            one,
            other,
            side,
            **{name: row[f"{name}{side}_at_current_tap"] for name in "rxb"},
            tap=1 / row[f"rho{side}"],
            shift=-math.degrees(row[f"alpha{side}"]),
        )

    def _read_branches(self) -> None:
        for row in self._rows("lines", "bus1_id", "bus2_id"):
            one, other = row["bus1_id"], row["bus2_id"]
            # Between two voltage levels the ends differ, so each is a shunt of its own.
            mean = row["b1"] if math.isclose(row["b1"], row["b2"]) else 0.0
            self._add_branch(row, one, other, r=row["r"], x=row["x"], b=2 * mean)
            for bus, b in () if mean else ((one, row["b1"]), (other, row["b2"])):
                self._add("shunts", row, bus=bus, g=0.0, b=b * _BASE_MVA)
        for row in self._rows("2_windings_transformers", "bus1_id", "bus2_id"):
            self._add_winding(row, row["bus1_id"], row["bus2_id"])
        for row in self._rows("3_windings_transformers"):
            if ends := {side: bus for side in "123" if (bus := row[f"bus{side}_id"])}:
                star, area = f"{row['id']}-star", self._buses[next(iter(ends.values()))]["area"]
                self._add_bus(star, row["name"] and f"{row['name']}-star", area=area)
                for side, bus in ends.items():
                    self._add_winding(row, bus, star, side)

    def _read_boundaries(self) -> None:
        """A line to the border ends at a bus there, which it shares with its other half."""
        for row in self._rows("boundary_lines", "bus_id"):
            border = f"{row['tie_line_id'] or row['id']}-border"
            if border not in self._buses:
                self._add_bus(border, row["pairing_key"])
            self._add_branch(row, row["bus_id"], border, r=row["r"], x=row["x"], b=row["b"])
            if not row["paired"]:
                self.notes["Taken as loads: the exchanges over lines to a border"].append(
                    row["name"] or row["id"]
                )
                self._add_load(row, border, _stated(row["p0"]) or 0.0, row["q0"], "-exchange")

    def _read_links(self) -> None:
        stations = {
            own["id"]: own for kind in ("vsc", "lcc") for own in self._rows(f"{kind}_converter_stations")
        }
        for row in self._rows("hvdc_lines", "connected1", "connected2"):
            self.notes["Assumed: a DC line can carry 120 % of its set point"].append(row["name"] or row["id"])
            one, other = (stations[row[f"converter_station{side}_id"]] for side in "12")
            kept = math.prod(1 - (_stated(own["loss_factor"]) or 0.0) / 100 for own in (one, other))
            most, way = (
                _stated(row["max_p"], scale=_BASE_MVA),
                1 if "1_RECTIFIER" in row["converters_mode"] else -1,
            )
            ends = {"from": one["bus_id"], "to": other["bus_id"], "loss0": 0.0, "loss1": 1 - kept}
            mw = way * (_stated(row["target_p"], scale=_BASE_MVA) or 0.0)
            self._add("hvdc", row, **ends, pmin=most and -most, pmax=most, pf=mw)

    def _add_load(self, row: Part, bus: str, p: float, q: float, suffix: str = "") -> None:
        self._add("loads", row, suffix, bus=bus, p=p * _BASE_MVA, q=_stated(q, scale=_BASE_MVA))

    def _read_injections(self) -> None:
        for row in self._rows("loads", "bus_id"):
            self._add_load(row, row["bus_id"], row["p0"], row["q0"])
        for row in self._rows("batteries", "bus_id"):
            self.notes["Taken as loads at their set point: batteries"].append(row["name"] or row["id"])
            self._add_load(row, row["bus_id"], -row["target_p"], -row["target_q"])
        for row in self._rows("shunt_compensators", "bus_id"):
            g, b = (_stated(row[name], scale=_BASE_MVA) or 0.0 for name in "gb")
            self._add("shunts", row, bus=row["bus_id"], g=g, b=b)
        for row in self._rows("static_var_compensators", "bus_id"):
            self._add("static_var_compensators", row, bus=row["bus_id"])
        for row in self._rows("generators", "bus_id"):
            names = {"pg": "target_p", "qg": "target_q", "pmin": "min_p", "pmax": "max_p"}
            powers = {name: _stated(row[own], scale=_BASE_MVA) for name, own in names.items()}
            for end in ("min", "max"):
                powers[f"q{end}"] = _stated(row[f"{end}_q"], row[f"{end}_q_at_target_p"], scale=_BASE_MVA)
            fuel = row["energy_source"].lower()
            self._add("generators", row, bus=row["bus_id"], energy_source=fuel, cost=None, **powers)
