"""Tables of MW by time and site, from which scenarios are made."""

from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from hourahead.solver.formats.imported import read_bytes, refusal
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import MOST_CELLS, Reading, Row, Table
from hourahead.solver.formats.sheets.text import unquote
from hourahead.solver.formats.tables.records import data_columns
from hourahead.solver.formats.tables.timeline import TIME, Names, is_named, refuse_gaps, step_of
from hourahead.solver.scenarios.series import Series
from hourahead.solver.schema.base import LARGEST, unknown

PATH = ("path", "member")
_GAPS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


def open_series(path: Path, reading: Reading) -> Table:
    """Open every file before reading any, so that they can settle each other's spelling."""
    table = reading.csv(read_bytes(path), str(path), lambda header: is_named(header, *TIME, *PATH))
    table.time_columns.add(table.required(*TIME))
    table.number_columns |= {n for n in data_columns(table) if not is_named(table.header[n], *TIME, *PATH)}
    if not table.number_columns:
        raise table.header_refusal(None, "needs a column of MW for each site")
    return table


def read_series(table: Table, sites: Collection[str] | None, gaps: bool = False) -> Series:
    """`sites` are the names that the columns may have. A history may have `gaps`; a forecast may not."""
    return _series(table, table.rows, _site_columns(table, sites), gaps, None)


def read_series_file(
    path: Path, sites: Collection[str] | None = None, spelling: Spelling | None = None, gaps: bool = False
) -> tuple[Series, list[str]]:
    """A file by itself, and notes on its reading."""
    reading = Reading(spelling or Spelling())
    return read_series(open_series(path, reading), sites, gaps), reading.notes


def read_ensemble(table: Table, sites: Collection[str] | None) -> list[Series]:
    """One series for each value in the column `path`. All cover the same periods."""
    label, columns = table.required(*PATH), _site_columns(table, sites)
    rows: dict[str, list[Row]] = {}
    for row in table.rows:
        rows.setdefault(row.text(label), []).append(row)
    paths = [_series(table, own, columns, False, name) for name, own in (rows or {"": []}).items()]
    for (name, own), path in zip(rows.items(), paths, strict=True):
        if (path.start, path.step, len(path)) != (paths[0].start, paths[0].step, len(paths[0])):
            raise own[0].refusal(label, f"path {name!r} has other times than path {next(iter(rows))!r}")
    return paths


def _site_columns(table: Table, sites: Collection[str] | None) -> dict[str, int]:
    spelled = Names(sites or ())
    columns: dict[str, int] = {}
    for n in sorted(table.number_columns):
        name = spelled(unquote(table.header[n]))
        if sites is not None and name not in sites:
            raise table.header_refusal(n, unknown("site", name, sites))
        if columns.setdefault(name, n) != n:
            raise table.header_refusal(n, f"repeats column {name!r}")
    return columns


def _series(
    table: Table, rows: Sequence[Row], columns: dict[str, int], gaps: bool, path: str | None
) -> Series:
    time_column = table.required(*TIME)
    by_time: dict[datetime, Row] = {}
    for row in rows:
        if (first := by_time.setdefault(row.time(time_column, path), row)) is not row:
            raise row.refusal(time_column, f"repeats the time of row {first.line}")
    step, start = step_of(table, time_column, by_time, None), min(by_time)
    if not gaps:
        refuse_gaps(time_column, by_time, step)
    length = (max(by_time) - start) // step + 1
    if length * len(columns) > MOST_CELLS:
        raise refusal(table.name, "", f"spans {length:,} periods of {step}: is one of its times wrong?")
    mw = np.full((length, len(columns)), np.nan)
    for time, row in by_time.items():
        mw[(time - start) // step] = [_mw(row, column, gaps) for column in columns.values()]
    if missing := int(np.isnan(mw).any(axis=1).sum()):
        table.reading.notes.append(
            f"{table.name}: left out {missing} of {length} periods, which lack a value."
        )
    return Series(start, step, tuple(columns), mw)


def _mw(row: Row, column: int, gaps: bool) -> float:
    if gaps and row.text(column).casefold() in _GAPS:
        return np.nan
    mw = row.number(column)
    if abs(mw) > LARGEST:
        raise row.refusal(column, f"{mw:g} MW is too large to be right")
    return mw
