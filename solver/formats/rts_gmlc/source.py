"""The files of an RTS-GMLC folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from hourahead.solver.formats.imported import entries, read_bytes, refusal
from hourahead.solver.formats.sheets.table import Reading, Row, Table
from hourahead.solver.formats.sheets.text import plain_name
from hourahead.solver.scenarios.series import Series

TIMEZONE = timezone(timedelta(hours=-7))
"""The files name no zone and have no daylight saving, like Arizona, where most of the system is placed."""

_DATE_COLUMNS = ("Year", "Month", "Day", "Period")
_LABEL_COLUMNS = {"busname", "datafile"}


@dataclass(frozen=True)
class Record:
    """A row of one of the source tables, where `NA` is an empty cell."""

    row: Row

    def text(self, name: str) -> str:
        """A tool that takes the bus 101 for a number may save it as 101.0."""
        return re.sub(r"^(\d+)[.,]0$", r"\1", self.row.text(self.row.table.required(name)))

    def has(self, name: str) -> bool:
        column = self.row.table.column(name)
        return column is not None and self.row.text(column).upper() not in ("", "NA")

    def number(self, name: str, default: float | None = None) -> float:
        column = self.row.table.required(name)
        return default if default is not None and not self.has(name) else self.row.number(column)


def find(folder: Path, relative: str) -> Path | None:
    """Follow a path whatever its letter case and its kind of slash."""
    for step in relative.replace("\\", "/").split("/"):
        if not folder.is_dir():
            return None
        alike = (entry for entry in entries(folder) if entry.name.casefold() == step.casefold())
        folder = folder / step if (folder / step).exists() else next(alike, folder / step)
    return folder if folder.exists() else None


def source_folder(folder: Path) -> Path:
    """Users name the repository, its RTS_Data or its SourceData."""
    entries(folder)
    for relative in ("RTS_Data/SourceData/gen.csv", "SourceData/gen.csv", "gen.csv"):
        if found := find(folder, relative):
            return found.parent
    raise refusal(folder, "", "is not an RTS-GMLC folder: it has no RTS_Data/SourceData/gen.csv")


def read_records(folder: Path, name: str, key: str, reading: Reading, optional: bool = False) -> list[Record]:
    path = find(folder, name)
    if path is None and optional:
        reading.notes.append(f"The folder has no {name}.")
        return []
    table = _open(path or folder / name, [key], reading)
    return [Record(row) for row in table.rows]


def _open(path: Path, keys: Sequence[str], reading: Reading) -> Table:
    wanted = set(map(plain_name, keys))
    table = reading.csv(read_bytes(path), str(path), lambda name: plain_name(name) in wanted)
    table.number_columns |= {
        n for n, name in enumerate(table.header) if plain_name(name) not in _LABEL_COLUMNS
    }
    return table


def read_series(path: Path, names: Sequence[str], reading: Reading) -> Series:
    """The named columns of a file with a row for each Year, Month, Day and Period, which counts from 1."""
    table = _open(path, _DATE_COLUMNS, reading)
    if not table.rows:
        raise refusal(path, "", "has no rows")
    *day_columns, period_column = map(table.required, _DATE_COLUMNS)
    periods = [row.number(period_column) for row in table.rows]
    per_day = max(1, int(max(periods)))
    step = timedelta(days=1) / per_day
    start = _midnight(table.rows[0], day_columns)
    for n, (row, period) in enumerate(zip(table.rows, periods, strict=True)):
        day, due = start + timedelta(days=n // per_day), n % per_day + 1
        if period != due or (due in (1, per_day) and _midnight(row, day_columns) != day):
            raise row.refusal(period_column, f"a gap or a repeat: period {due} of {day.date()} is due here")
    columns = [table.required(name) for name in names]
    mw = np.array([[row.number(column) for column in columns] for row in table.rows])
    return Series(start, step, tuple(names), mw)


def _midnight(row: Row, columns: Sequence[int]) -> datetime:
    year, month, day = (int(row.number(column)) for column in columns)
    try:
        return datetime(year, month, day, tzinfo=TIMEZONE)
    except (ValueError, OverflowError):
        raise row.refusal(columns[-1], f"{year}-{month}-{day} is not a date") from None
