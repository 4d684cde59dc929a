"""Putting RTS-GMLC's tables together."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hourahead.solver.formats.imported import refusal, some
from hourahead.solver.formats.rts_gmlc import equipment
from hourahead.solver.formats.rts_gmlc.dataset import RtsGmlc
from hourahead.solver.formats.rts_gmlc.profiles import Profile, Profiles, pointed_files
from hourahead.solver.formats.rts_gmlc.source import Record, read_records, source_folder
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.schema import Offer, Resource, ResourceState, System

SLOW_UNIT_HOURS = 8

_NOTES = (
    "Assumed: thermal units offer reserve up at 10 % and down at 5 % of their cost per MWh at minimum"
    " output.",
    "Assumed: combustion turbines offer offline reserve at 2 % of that cost.",
    "Assumed: every start takes the unit's hot start time, but no less than"
    f" {equipment.LEAST_START_MINUTES} minutes, and its whole hours are notice. A start is warm or cold once"
    " the unit has been off for that start's time. Where those times are 9999, every start is cold and"
    " needs no notice.",
    f"Assumed: units with a minimum up time of {SLOW_UNIT_HOURS} hours or more start on, the others off, and"
    " stores end where they began or fuller.",
    "Left out: emissions; maintenance; the DC link's losses; voltage set points; the reserve products' hourly"
    " series.",
    "Left out: the reservoirs of hydro and concentrating solar plants. They follow their series.",
)


def read_rts_gmlc(
    folder: str | os.PathLike[str],
    contingencies: equipment.Contingencies = "main",
    spelling: Spelling | None = None,
) -> RtsGmlc:
    """Read the tables now, and each time series when it is first asked for."""
    source, reading = source_folder(Path(folder)), Reading(spelling or Spelling())
    bus_rows = read_records(source, "bus.csv", "Bus ID", reading)
    branch_rows = read_records(source, "branch.csv", "UID", reading)
    link_rows = read_records(source, "dc_branch.csv", "UID", reading, optional=True)
    unit_rows = read_records(source, "gen.csv", "GEN UID", reading)
    reservoirs = read_records(source, "storage.csv", "GEN UID", reading, optional=True)
    products = read_records(source, "reserves.csv", "Reserve Product", reading, optional=True)
    pointers = read_records(source, "timeseries_pointers.csv", "Simulation", reading)

    links = _Links(source, pointers, bus_rows, unit_rows, reservoirs)
    forecasts, _ = links.profiles("DAY_AHEAD")
    measurements, absent = links.profiles("REAL_TIME")
    if absent:
        reading.notes.append(f"Absent, so that the day-ahead series stand in for real time: {some(absent)}.")
    must_take = {row.text("Object") for row in pointers if row.text("Parameter").casefold() == "pmin mw"}
    fleet = _Fleet()
    for row in unit_rows:
        fleet.add(row, reservoirs, forecasts, must_take)
    buses = [equipment.bus(row) for row in bus_rows]
    system = {
        "network": {
            "buses": buses,
            "branches": [equipment.branch(row) for row in branch_rows],
            "dc_links": [equipment.dc_link(row) for row in link_rows],
        },
        "resources": fleet.resources + [equipment.load(row) for row in bus_rows if row.number("MW Load", 0)],
        "contingencies": equipment.contingencies(contingencies, fleet.thermal, branch_rows, buses),
    }
    return RtsGmlc(
        System.parse(system, str(source)),
        tuple(fleet.offers),
        fleet.state,
        equipment.reserve_requirements(products),
        (*_NOTES, *reading.notes),
        Profiles(forecasts, reading.spelling),
        Profiles({name: p for name, p in measurements.items() if name in forecasts}, reading.spelling),
        equipment.reliabilities(unit_rows, branch_rows),
    )


@dataclass
class _Fleet:
    resources: list[Resource] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)
    state: dict[str, ResourceState] = field(default_factory=dict)
    thermal: list[Record] = field(default_factory=list)

    def add(
        self,
        row: Record,
        reservoirs: Sequence[Record],
        with_series: Collection[str],
        must_take: Collection[str],
    ) -> None:
        name = row.text("GEN UID")
        if row.text("Unit Type").upper() == "STORAGE":
            self._add_store(row, reservoirs)
            return
        if name in with_series or row.number("PMax MW") == 0:
            unit, offer = equipment.uncommitted_unit(row, name in must_take)
            self.state[name] = ResourceState(on=True)
        else:
            unit, offer = equipment.thermal_unit(row)
            slow = unit.min_up_h >= SLOW_UNIT_HOURS
            self.state[name] = ResourceState(on=True) if slow else ResourceState(on=False, mw=0)
            self.thermal.append(row)
        self.resources.append(unit)
        self.offers.append(offer)

    def _add_store(self, row: Record, reservoirs: Sequence[Record]) -> None:
        name = row.text("GEN UID")
        heads = (
            r for r in reservoirs if r.text("GEN UID") == name and r.text("position").casefold() == "head"
        )
        if (head := next(heads, None)) is None:
            raise row.row.refusal(None, f"store {name!r} has no head reservoir in storage.csv")
        mwh = 1000 * head.number("Initial Volume GWh", 0)
        self.resources.append(equipment.store(row, head))
        self.offers.append(Offer.parse({"resource": name, "final_min_mwh": mwh}, head.row.table.name))
        self.state[name] = ResourceState.parse({"mwh": mwh}, head.row.table.name)


@dataclass(frozen=True)
class _Links:
    """Which series belongs to which resource."""

    folder: Path
    pointers: Sequence[Record]
    buses: Sequence[Record]
    units: Sequence[Record]
    reservoirs: Sequence[Record]

    def profiles(self, simulation: str) -> tuple[dict[str, Profile], list[str]]:
        """The profiles, and the files that are absent, as only real-time ones may be."""
        profiles: dict[str, Profile] = {}
        absent = set()
        for name, (pointer, path) in pointed_files(self.pointers, simulation, self.folder).items():
            if path is None and simulation == "DAY_AHEAD":
                raise pointer.row.refusal(None, f"there is no file {pointer.text('Data File')!r}")
            if path is None:
                absent.add(Path(pointer.text("Data File")).name)
            elif pointer.text("Category").casefold() == "area":
                profiles |= self._loads(name, path)
            else:
                profiles |= self._generator(name, pointer, path)
        if not profiles and simulation == "DAY_AHEAD":
            raise refusal(self.folder / "timeseries_pointers.csv", "", "points to no DAY_AHEAD series")
        return profiles, sorted(absent)

    def _loads(self, area: str, path: Path) -> Mapping[str, Profile]:
        """An area's demand is spread over its buses as their MW Load is."""
        loads = [equipment.load(bus) for bus in self.buses if bus.text("Area") == area]
        total = sum(load.mw for load in loads)
        if not total:
            raise refusal(path, f"column {area!r}", "bus.csv has no load in this area")
        return {load.id: Profile(path, area, share=load.mw / total) for load in loads if load.mw}

    def _generator(self, name: str, pointer: Record, path: Path) -> Mapping[str, Profile]:
        """An inflow's pointer names the reservoir, but its column names the plant."""
        name = next((row.text("GEN UID") for row in self.reservoirs if row.text("Storage") == name), name)
        for unit in self.units:
            if unit.text("GEN UID") == name:
                return {name: Profile(path, name, max_mw=unit.number("PMax MW"))}
        raise pointer.row.refusal(None, f"gen.csv has no unit {name!r}")
