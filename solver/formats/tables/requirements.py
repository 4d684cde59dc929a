"""A forecast's columns of requirements: `requirement_up`, or `requirement_down:north` for a zone."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from hourahead.solver.formats.imported import Origins
from hourahead.solver.formats.sheets.sheet import Cell
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.text import plain_name, quote, unquote
from hourahead.solver.formats.sheets.units import split_unit
from hourahead.solver.formats.tables.power import Names, power_column
from hourahead.solver.formats.tables.records import origin
from hourahead.solver.schema import PeriodRequirement
from hourahead.solver.schema.base import Place, pointer_to

_COLUMNS = {"up_mw": "requirement_up", "down_mw": "requirement_down"}
_FIELDS = {plain_name(column): name for name, column in _COLUMNS.items()}


def _field_and_unit(header: str) -> tuple[str | None, str | None]:
    name, unit = split_unit(header.partition(":")[0], appended=True)
    return _FIELDS.get(plain_name(name)), unit


def is_requirement_column(header: str) -> bool:
    return _field_and_unit(header)[0] is not None


class RequirementColumns:
    def __init__(self, table: Table, columns: Iterable[int], zones: Iterable[str]) -> None:
        self._columns, names = {}, Names(list(zones))
        for n in columns:
            (field, unit), zone = _field_and_unit(table.header[n]), None
            if text := unquote(table.header[n].partition(":")[2].strip()):
                zone, after = names.with_unit(text)
                unit = unit or after
            self._columns[n] = zone, field or "", power_column(table, n, unit)

    def read(self, rows: Sequence[Row], step: timedelta, place: Place, origins: Origins) -> dict[str, Any]:
        """A period's field, if any of its rows has a value. They need not all repeat it."""
        by_zone: dict[str | None, dict[str, Any]] = {}
        for row in rows:
            for n in row.filled(self._columns):
                zone, field, column = self._columns[n]
                stated, mw = by_zone.setdefault(zone, {"zone": zone} if zone else {}), column.mw(row, step)
                if stated.setdefault(field, mw) != mw:
                    raise row.refusal(n, "differs from an earlier row: a period has one requirement")
                pointer = pointer_to((*place, "requirements", list(by_zone).index(zone)))
                for own in ("zone", field):
                    origins.add(f"{pointer}/{own}", origin(row, n))
        return {"requirements": list(by_zone.values())} if by_zone else {}


def requirement_cells(requirements: Sequence[PeriodRequirement]) -> dict[str, Cell]:
    return {
        column if own.zone is None else f"{column}:{quote(own.zone)}": mw
        for own in requirements
        for name, column in _COLUMNS.items()
        if (mw := getattr(own, name)) is not None
    }
