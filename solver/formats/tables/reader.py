"""Tables into a case, and a single CSV file into offers, a forecast or meter readings."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.imported import Imported, Origins, entries, read_bytes, refusal, some
from hourahead.solver.formats.sheets.sheet import IsColumn, Sheet, as_text, read_csv
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.formats.tables.forecast import ForecastTable, is_forecast_column
from hourahead.solver.formats.tables.layout import FORECAST, LAYOUTS, OFFERS, SETTINGS
from hourahead.solver.formats.tables.members import read_groups
from hourahead.solver.formats.tables.meters import MeterTable, is_meter_column
from hourahead.solver.formats.tables.records import Records
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Case, Forecast, Offer, System
from hourahead.solver.schema.base import Document, pointer_to, refuse

_NAMES = {plain_name(name): name for name in (SETTINGS.name, FORECAST, *(layout.name for layout in LAYOUTS))}
_TEXT_FILES = (".csv", ".tsv", ".txt")

Opener = Callable[[IsColumn], Sheet]
Content = TypeVar("Content")


class FromCsv(NamedTuple, Generic[Content]):
    """With `origins`, a later refusal of the content can name the row too."""

    content: Content
    notes: tuple[str, ...]
    origins: Origins


class _Offers(Document):
    offers: tuple[Offer, ...]


def read_tables(path: str | os.PathLike[str], spelling: Spelling | None = None) -> Imported:
    """Read a folder of CSV files or a workbook. A refusal names the table, the row and the column."""
    source, reading, origins = Path(path), Reading(spelling or Spelling()), Origins()
    with _within(str(path)):
        openers = _folder(source, reading) if source.is_dir() else _workbook(source, reading)
        for name in ("buses", FORECAST):
            if name not in openers:
                raise refusal(None, "", f"has no table {name!r}; hourahead export writes a set to start from")
        # Every header is read before any cell, so that the tables can settle each other's spelling.
        forecast = ForecastTable(reading.open(openers[FORECAST](is_forecast_column), is_forecast_column))
        sheets = {one: openers[one.name](one.knows) for one in (SETTINGS, *LAYOUTS) if one.name in openers}
        tables = [Records(reading.open(s, one.knows), one) for one, s in sheets.items() if _has_cells(s)]
        data: dict[str, Any] = {"system": {"network": {"buses": []}, "resources": []}}
        for records in tables:
            _add(data, records, origins)
        resources = {part.get("id", ""): part for part in data["system"]["resources"]}
        capacities = {name: part["max_mw"] for name, part in resources.items() if "max_mw" in part}
        contingencies = [part.get("id", "") for part in data["system"].get("contingencies", ())]
        zones = {bus["zone"] for bus in data["system"]["network"]["buses"] if "zone" in bus}
        data["forecast"] = forecast.read(
            resources, capacities, contingencies, ("forecast",), origins, zones=zones
        )
        origins.add("/system/resources", "the tables generators, storage and loads")
        origins.add("/contracts", "the table settings, columns contracts_start and contracts_end")
        for layout in LAYOUTS:
            origins.add(pointer_to(layout.place), f"the table {layout.name}")
        with origins.named():
            return Imported(Case.parse(data), tuple(reading.notes))


def read_offers_csv(content: bytes, spelling: Spelling | None = None) -> FromCsv[tuple[Offer, ...]]:
    """The offers in the bytes of an `offers` table. Their pointers begin with `/offers`."""
    reading, origins = Reading(spelling or Spelling()), Origins()
    with _within(None):
        records = Records(reading.csv(content, OFFERS.name, OFFERS.knows), OFFERS)
        if not records.rows():
            raise records.table.header_refusal(None, "has no rows below its header")
        data: dict[str, Any] = {}
        _add(data, records, origins)
    with origins.named():
        return FromCsv(_Offers.parse(data).offers, tuple(reading.notes), origins)


def read_forecast_csv(
    content: bytes, system: System, spelling: Spelling | None = None, lone_minutes: float = 60
) -> FromCsv[Forecast]:
    """The same for a `forecast` table. `lone_minutes` is the length of a single period that states none."""
    reading, origins = Reading(spelling or Spelling()), Origins()
    with _within(None):
        table = ForecastTable(reading.csv(content, FORECAST, is_forecast_column))
        contingencies = [contingency.id for contingency in system.contingencies]
        zones = {bus.zone for bus in system.network.buses if bus.zone is not None}
        data = table.read(
            system.resources_by_id(), Sites.of(system).max_mw, contingencies, (), origins, lone_minutes, zones
        )
    with origins.named():
        forecast = Forecast.parse(data)
        refuse(forecast.faults_in(system))
    return FromCsv(forecast, tuple(reading.notes), origins)


def read_meters_csv(content: bytes, system: System, spelling: Spelling | None = None) -> FromCsv[list[Any]]:
    """The same for a `meters` table, as the data of its readings. Their pointers begin with their index."""
    reading, origins = Reading(spelling or Spelling()), Origins()
    with _within(None):
        table = MeterTable(reading.csv(content, "meters", is_meter_column), system.resources_by_id())
        return FromCsv(table.read(origins), tuple(reading.notes), origins)


@contextmanager
def _within(source: str | None) -> Iterator[None]:
    """Make the table's name a part of each place, so that the source can name what holds the table."""
    try:
        yield
    except InputError as error:
        table = None if error.source == source else error.source
        problems = (Problem(": ".join(filter(None, (table, p.pointer))), p.detail) for p in error.problems)
        raise InputError(problems, source) from None


def _has_cells(sheet: Sheet) -> bool:
    return any(as_text(cell) for row in sheet.rows for cell in row)


def _add(data: dict[str, Any], records: Records, origins: Origins) -> None:
    layout, rows = records.layout, records.rows()
    if layout is SETTINGS and len(rows) > 1:
        raise rows[1].refusal(None, "is one too many: the settings are a single row")
    if layout.members:
        groups: Any = read_groups(records, layout.members, origins)
        for step in reversed(layout.place):
            groups = {step: groups}
        _merge(data, groups if rows else {})
        return
    for row in rows:
        if layout is SETTINGS:
            _merge(data, records.read(row, (), origins))
            continue
        *above, last = layout.place
        holder = data
        for step in above:
            holder = holder.setdefault(step, {})
        parts = holder.setdefault(last, {} if layout.keyed else [])
        if not layout.keyed:
            parts.append(records.read(row, (*layout.place, len(parts)), origins))
        elif not (owner := records.owner(row)) or owner in parts:
            raise row.refusal(None, f"is a second row for {owner!r}" if owner else "names no resource")
        else:
            parts[owner] = records.read(row, (*layout.place, owner), origins)
            del parts[owner]["resource"]


def _merge(data: dict[str, Any], more: Mapping[str, Any]) -> None:
    for name, value in more.items():
        if isinstance(value, dict):
            _merge(data.setdefault(name, {}), value)
        else:
            data[name] = value


def _folder(folder: Path, reading: Reading) -> dict[str, Opener]:
    def sheet(file: Path, is_column: IsColumn) -> Sheet:
        return read_csv(read_bytes(file), file.name, is_column, reading.spelling.encoding, reading.notes)

    files = [file for file in entries(folder) if not file.name.startswith((".", "~$"))]
    tables = {file.name: file.name.partition(".")[0] for file in files if file.suffix.lower() in _TEXT_FILES}
    chosen = _chosen(tables, reading)
    for file in files:
        if (
            file.name not in tables
            and _NAMES.get(plain_name(file.stem), "") in _NAMES.values() - chosen.keys()
        ):
            raise refusal(file.name, "", "is named like a table, but is not CSV: save it as .csv")
    if others := [file.name for file in files if file.name not in tables]:
        reading.notes.append(f"Left out, since they are not CSV files: {some(others)}.")
    return {name: partial(sheet, folder / file) for name, file in chosen.items()}


def _workbook(path: Path, reading: Reading) -> dict[str, Opener]:
    from hourahead.solver.formats.sheets.workbook import read_workbook  # openpyxl is slow to import

    if path.suffix.lower() in _TEXT_FILES:
        raise refusal(None, "", "is a single table: give the folder that holds all of the case's tables")
    sheets = read_workbook(path)

    def sheet(title: str, _: IsColumn) -> Sheet:
        return sheets[title]()

    return {name: partial(sheet, title) for name, title in _chosen({t: t for t in sheets}, reading).items()}


def _chosen(stems: Mapping[str, str], reading: Reading) -> dict[str, str]:
    """For each table, the file or sheet that holds it. A near miss of an absent table's name is refused."""
    chosen: dict[str, str] = {}
    for label, stem in stems.items():
        name = _NAMES.get(plain_name(stem))
        if name and chosen.setdefault(name, label) != label:
            raise refusal(None, "", f"{chosen[name]!r} and {label!r} are both the table {name}: remove one")
    strangers = [label for label in stems if label not in chosen.values()]
    missing = [name for name in _NAMES.values() if name not in chosen]
    for label in strangers:
        if near := get_close_matches(plain_name(stems[label]), missing, n=1, cutoff=0.75):
            raise refusal(None, "", f"unknown table {label!r}; did you mean {near[0]!r}?")
    if strangers:
        reading.notes.append(f"Left out, since no table has that name: {some(strangers)}.")
    return chosen
