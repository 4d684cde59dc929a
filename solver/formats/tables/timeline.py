"""The periods of a table's rows: from a start, an end, both, or a date and an hour."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

from hourahead.solver.formats.imported import some
from hourahead.solver.formats.sheets.table import Row, Table
from hourahead.solver.formats.sheets.times import instants, time_of_day
from hourahead.solver.formats.tables.time_columns import HOURS, SPAN_MARK, TimeColumn, time_columns

HOUR, DAY, MINUTE = timedelta(hours=1), timedelta(days=1), timedelta(minutes=1)
_HOUR = re.compile(r"(?:H[EB]? ?)?(\d\d?)(?:[.,]0+)? ?[X*]?", re.IGNORECASE | re.ASCII)
_AGAIN = ("X", "x", "*")
_PREFERRED = ("start", "beginning", "time", "ending", "hour", "end", "date")


class Timeline:
    """One column, the `label`, places each row. An end or a second start beside it is checked against it."""

    def __init__(self, table: Table) -> None:
        self.table, found = table, time_columns(table)
        self.columns = {column.at for column in found}
        self._end_date = next((column for column in found if column.role == "end_date"), None)
        self._date = next((column for column in found if column.role == "date"), self._end_date)
        self._flag = next((column.at for column in found if column.role == "again"), None)
        telling = [column for column in found if column.role not in ("again", "end_date")]
        labels = [column for column in telling if column.is_dated or self._date]
        if not labels:
            raise table.header_refusal(None, f"has no column {'date' if found else 'start'!r}")
        self._label = label = min(labels, key=self._rank)
        self.column = label.at
        table.time_columns |= {column.at for column in found if column.is_dated and column.role != "again"}
        others = [
            column
            for column in telling
            if column is not label and (label.is_dated or column is not self._date)
        ]
        self._checked = [column for column in others if self._is_comparable(column)]
        if spare := [repr(table.header[column.at]) for column in others if column not in self._checked]:
            table.reading.notes.append(
                f"{table.name}: left out {some(spare)}, since another column has the time."
            )

    def _rank(self, column: TimeColumn) -> tuple[bool, bool, bool, int]:
        """A start that needs neither a zone nor a date beside it is best."""
        return (
            column.role == "date",
            column.role == "end",
            not self._has_offset(column),
            _PREFERRED.index(column.role),
        )

    def _has_offset(self, column: TimeColumn) -> bool:
        if not column.is_dated or not self.table.rows:
            return False
        text = self.table.rows[0].text(column.at)
        return bool(column.zone) or bool(re.search(r":\d\d\S* ?(Z|UTC|GMT|[+-]\d[\d:]*)$", text))

    def _is_comparable(self, column: TimeColumn) -> bool:
        """A local time beside one in UTC says nothing that could be checked without its zone."""
        if column.role not in ("start", "time", "end") or not (column.is_dated or self._date):
            return False
        is_placed = self._has_offset(column) == self._has_offset(self._label)
        return is_placed or (column.role == "end" and bool(self.table.reading.spelling.timezone))

    def starts(
        self,
        rows: Sequence[Row],
        series: Callable[[Row], Hashable],
        stated: timedelta | None = None,
        lone: timedelta = HOUR,
    ) -> tuple[list[datetime], timedelta]:
        """Each row's start, and the periods' length: `stated`, or the shortest step, or else `lone`."""
        if not rows:
            raise self.table.header_refusal(None, "has no rows below its header")
        self._refuse_late_midnight(rows)
        written = [
            self._written(row, self._label) - (HOUR if self._is_hour_ending else timedelta()) for row in rows
        ]
        times = [
            self._counted(row) or row.instant(time, self.column, series(row), self._is_again(row))
            for row, time in zip(rows, written, strict=True)
        ]
        ordered = sorted(set(times))
        step = stated or min((later - time for time, later in pairwise(ordered)), default=None)
        if self._is_hour_ending or (step is None and self._label.role in HOURS):
            step = stated or HOUR
        is_end = not self._is_hour_ending and self._says_ending
        for row, local, time in zip(rows, written, times, strict=True):
            if not is_end:
                step = self._check(row, local, time, step)
            if step and (time - ordered[0]) % step:
                cause = f"does not fit periods of {step / MINUTE:g} minutes from {ordered[0].isoformat()}"
                raise row.refusal(self.column, cause)
        step = step or lone
        return [time - step for time in times] if is_end else times, step

    def _counted(self, row: Row) -> datetime | None:
        """The row's start, if its hour is counted from midnight and not read from the clock."""
        if self._label.is_dated:
            return None
        hour, midnight = (
            _since_midnight(row, self.column),
            self._counted_days.get(self._day(row, self._label)),
        )
        if midnight is None and hour > DAY:
            cause = (
                "must be an hour from 0 to 24. Hour 25 follows 24 on the day that the clocks go back in the"
                " --timezone; if it stands for the repeated hour, write that with an X, as in 2X"
            )
            raise row.refusal(self.column, cause)
        return midnight + hour - HOUR if midnight else None

    @cached_property
    def _counted_days(self) -> dict[datetime, datetime]:
        """When each day begins whose hours run from 1 to 23 or to 25, because the clocks change."""
        zone, label = self.table.reading.spelling.timezone, self._label
        if not zone or label.zone or not self._is_hour_ending:
            return {}
        days: dict[datetime, dict[timedelta, None]] = {}
        for row in self.table.rows:
            days.setdefault(self._day(row, label), {})[_since_midnight(row, label.at)] = None
        counted = {}
        for day, hours in days.items():
            if day.tzinfo:
                continue
            begin, end = (own.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for own in (day, day + DAY))
            is_short = end - begin == DAY - HOUR and hours.keys() == {n * HOUR for n in range(1, 24)}
            is_long = end - begin == DAY + HOUR and {DAY, DAY + HOUR} in map(set, pairwise(hours))
            if is_short or is_long:
                counted[day] = begin
                cause = (
                    f"the clocks change on {day:%Y-%m-%d}, and its hours are read as counted from midnight"
                )
                self.table.reading.notes.append(f"{self.table.name}: {cause}.")
        return counted

    def _refuse_late_midnight(self, rows: Sequence[Row]) -> None:
        """A day that closes with hour 0 would get its last hour first, with no gap to show it."""
        if self._label.is_dated or self._label.role == "start":
            return
        for before, row in pairwise(rows):
            late = self._written(before, self._label) - self._written(row, self._label)
            is_late = not _since_midnight(row, self.column) and DAY - HOUR <= late < DAY
            if is_late and self._says_ending:
                raise row.refusal(
                    self.column, "closes its day, but reads as that day's start: write it as 24"
                )

    def refuse_gaps(self, first_rows: Mapping[datetime, Row], step: timedelta) -> None:
        for time, later in pairwise(sorted(first_rows)):
            if later - time != step:
                cause = f"there is a gap before this row: no row is for {(time + step).isoformat()}"
                raise first_rows[later].refusal(self.column, cause)

    def _written(self, row: Row, column: TimeColumn, part: int = 0) -> datetime:
        """`part` 1 is the end, in a cell that holds a span."""
        if column.is_dated:
            time = row.written_time(column.at, SPAN_MARK.split(row.text(column.at))[part])
        else:
            time = self._day(row, column) + _since_midnight(row, column.at, part)
        return time.replace(tzinfo=time.tzinfo or column.zone)

    def _day(self, row: Row, column: TimeColumn) -> datetime:
        """The date that goes with a column of hours or times of day."""
        date = self._end_date if column.role == "end" and self._end_date else self._date
        assert date
        day = row.written_time(date.at)
        if day.hour or day.minute:
            raise row.refusal(date.at, "has a time of day, and so has another column: keep one")
        return day.replace(tzinfo=day.tzinfo or date.zone)

    @cached_property
    def _says_ending(self) -> bool:
        """Whether the label is the period's end. The header tells, or the option, or an hour 0 or 24."""
        label, chosen = self._label, self.table.reading.spelling.hour_convention
        if label.is_dated or label.role not in ("hour", "time"):
            return label.role in ("end", "ending")
        rows = {_since_midnight(row, label.at): row for row in self.table.rows}
        if chosen == "beginning" and DAY in rows:
            raise rows[DAY].refusal(label.at, "no hour begins at 24: give --hour-convention ending")
        if chosen:
            return chosen == "ending"
        if (timedelta() in rows) != (DAY in rows):
            if DAY in rows:
                cause = f"{self.table.header[label.at]!r} runs to 24, so it is read as each period's end"
                self.table.reading.notes.append(f"{self.table.name}: {cause}.")
            return DAY in rows
        if label.role == "time" and DAY not in rows and ":" in self.table.rows[0].text(label.at):
            return False
        cure = "give --hour-convention beginning or ending, or call the column hour_beginning or hour_ending"
        raise self.table.header_refusal(label.at, f"may be hour-beginning or hour-ending: {cure}")

    @cached_property
    def _is_hour_ending(self) -> bool:
        """Such an hour is counted on the clock as it stood when the hour began, even if it then changes."""
        if not self._says_ending or (self._label.is_dated and self._label.role == "end"):
            return False
        times = {self._written(row, self._label) for row in self.table.rows}
        is_hourly = self._label.role in HOURS or any(time + HOUR in times for time in times)
        return is_hourly and not any(time.minute for time in times)

    @cached_property
    def _has_marks(self) -> bool:
        return not self._label.is_dated and any(
            row.text(self.column).endswith(_AGAIN) for row in self.table.rows
        )

    def _is_again(self, row: Row) -> bool | None:
        if self._flag is not None:
            return row.has(self._flag) and row.flag(self._flag)
        return row.text(self.column).endswith(_AGAIN) if self._has_marks else None

    def _check(self, row: Row, local: datetime, start: datetime, step: timedelta | None) -> timedelta | None:
        """Returns the periods' length, which the end settles if nothing has yet."""
        ends = [(self._label, 1)] if SPAN_MARK.search(row.text(self.column)) else []
        for column in self._checked:
            if column.role == "end":
                ends.append((column, 0))
            elif self._written(row, column) != local:
                cause = f"differs from the time in column {self.column + 1}: keep only the period's start"
                raise row.refusal(column.at, cause)
        for column, part in ends:
            lengths = self._lengths(local, start, self._written(row, column, part), column.is_dated)
            if not lengths:
                raise row.refusal(column.at, "the end must lie after the start")
            if (step := step or min(lengths)) not in lengths:
                cause = (
                    f"ends after {min(lengths) / MINUTE:g} minutes, but periods are {step / MINUTE:g} long"
                )
                raise row.refusal(column.at, cause)
        return step

    def _lengths(self, local: datetime, start: datetime, end: datetime, is_dated: bool) -> set[timedelta]:
        """When the clocks change, a local end may be written as they stood before, or after."""
        if not is_dated and end.time() < local.time() and end.date() == local.date():
            end += DAY
        zone = self.table.reading.spelling.timezone
        lengths = {time - start for time in ([end] if end.tzinfo else instants(end, zone) if zone else [])}
        if not end.tzinfo and not local.tzinfo:
            lengths.add(end - local)
        # An end such as 14:59:59 is the period's last moment.
        whole = {own + -own % MINUTE if own % MINUTE >= timedelta(seconds=59) else own for own in lengths}
        return {length for length in whole if length > timedelta()}


def _since_midnight(row: Row, column: int, part: int = 0) -> timedelta:
    text = SPAN_MARK.split(row.text(column))[part]
    since = int(hour[1]) * HOUR if (hour := _HOUR.fullmatch(text)) else time_of_day(text)
    if since is None or since > DAY + HOUR:
        raise row.refusal(column, f"must be an hour from 0 to 24, or a time such as 14:00, not {text!r:.60}")
    return since
