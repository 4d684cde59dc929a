"""Tables of MW by time and site, from which scenarios are made."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.sheets.sources import TableSource, open_table
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import MOST_CELLS, Reading, Row, Table
from hourahead.solver.formats.sheets.text import is_named, unquote
from hourahead.solver.formats.tables.power import Names, PowerColumn, idle_draw_mw, note_idle, power_column
from hourahead.solver.formats.tables.records import data_columns
from hourahead.solver.formats.tables.time_columns import is_time_column
from hourahead.solver.formats.tables.timeline import Timeline
from hourahead.solver.scenarios.series import Series
from hourahead.solver.schema.base import LARGEST, unknown

PATH = ("path", "member")
_GAPS = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-")


def open_series(source: TableSource, reading: Reading, title: str = "series") -> Timeline:
    """Open every table before reading any, so that they can settle each other's spelling."""
    table = open_table(source, title, reading, lambda name: is_time_column(name) or is_named(name, *PATH))
    timeline = Timeline(table)
    table.number_columns |= {n for n in data_columns(table) if not is_named(table.header[n], *PATH)}
    table.number_columns -= timeline.columns
    if not table.number_columns:
        raise table.header_refusal(None, "needs a column of MW for each site")
    return timeline


def read_series(
    opened: Timeline,
    sites: Collection[str] | None,
    gaps: bool = False,
    capacities: Mapping[str, float] | None = None,
) -> Series:
    """`sites` are the names that the columns may have. A history may have `gaps`; a forecast may not.

    A generator among the `capacities` that reads slightly below zero is at zero.
    """
    series = _series(opened, opened.table.rows, _site_columns(opened.table, sites), gaps, None)
    return _without_idle_draw(opened.table, [series], capacities or {})[0]


def read_series_file(
    path: Path, sites: Collection[str] | None = None, spelling: Spelling | None = None, gaps: bool = False
) -> tuple[Series, list[str]]:
    """A file by itself, and notes on its reading."""
    reading = Reading(spelling or Spelling())
    return read_series(open_series(path, reading), sites, gaps), reading.notes


def read_ensemble(
    opened: Timeline, sites: Collection[str] | None, capacities: Mapping[str, float]
) -> list[Series]:
    """One series for each value in the column `path`. All cover the same periods."""
    table = opened.table
    label, columns = table.required(*PATH), _site_columns(table, sites)
    rows: dict[str, list[Row]] = {}
    for row in table.rows:
        rows.setdefault(row.text(label), []).append(row)
    paths = [_series(opened, own, columns, False, name) for name, own in (rows or {"": []}).items()]
    for (name, own), path in zip(rows.items(), paths, strict=True):
        if (path.start, path.step, len(path)) != (paths[0].start, paths[0].step, len(paths[0])):
            raise own[0].refusal(label, f"path {name!r} has other times than path {next(iter(rows))!r}")
    return _without_idle_draw(table, paths, capacities)


def _without_idle_draw(
    table: Table, paths: Sequence[Series], capacities: Mapping[str, float]
) -> list[Series]:
    names, mw = paths[0].names, np.array([path.mw for path in paths])
    idle = (mw < 0) & (-mw < [idle_draw_mw(capacities.get(name, 0)) for name in names])
    note_idle(table, [name for n, name in enumerate(names) if idle[..., n].any()])
    return [replace(path, mw=own) for path, own in zip(paths, np.where(idle, 0.0, mw), strict=True)]


def _site_columns(table: Table, sites: Collection[str] | None) -> dict[str, PowerColumn]:
    spelled = Names(sites or ())
    columns: dict[str, PowerColumn] = {}
    for n in sorted(table.number_columns):
        name, unit = spelled.with_unit(unquote(table.header[n]))
        if sites is not None and name not in sites:
            raise table.header_refusal(n, unknown("site", name, sites))
        if name in columns:
            raise table.header_refusal(n, f"repeats column {name!r}")
        columns[name] = power_column(table, n, unit)
    return columns


def _series(
    timeline: Timeline, rows: Sequence[Row], columns: dict[str, PowerColumn], gaps: bool, path: str | None
) -> Series:
    table, (starts, step) = timeline.table, timeline.starts(rows, lambda _: path)
    by_time: dict[datetime, Row] = {}
    for row, time in zip(rows, starts, strict=True):
        if (first := by_time.setdefault(time, row)) is not row:
            raise row.refusal(timeline.column, f"repeats the time of row {first.line}")
    start = min(by_time)
    if not gaps:
        timeline.refuse_gaps(by_time, step)
    length = (max(by_time) - start) // step + 1
    if length * len(columns) > MOST_CELLS:
        raise refusal(table.name, "", f"spans {length:,} periods of {step}: is one of its times wrong?")
    mw = np.full((length, len(columns)), np.nan)
    for time, row in by_time.items():
        mw[(time - start) // step] = [_mw(row, column, step, gaps) for column in columns.values()]
    if missing := int(np.isnan(mw).any(axis=1).sum()):
        table.reading.notes.append(
            f"{table.name}: left out {missing} of {length} periods, which lack a value."
        )
    return Series(start, step, tuple(columns), mw)


def _mw(row: Row, column: PowerColumn, step: timedelta, gaps: bool) -> float:
    if gaps and row.text(column.at).casefold() in _GAPS:
        return np.nan
    mw = column.mw(row, step)
    if abs(mw) > LARGEST:
        raise row.refusal(column.at, f"{mw:g} MW is too large to be right")
    return mw
