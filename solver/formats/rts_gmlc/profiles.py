"""RTS-GMLC's time series, by resource."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.rts_gmlc.source import Record, find, read_series
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.scenarios.series import Floats, Series


@dataclass(frozen=True)
class Profile:
    """A resource takes `share` of a column of a file, up to `max_mw`."""

    path: Path
    column: str
    share: float = 1.0
    max_mw: float = np.inf


@dataclass(frozen=True)
class Profiles:
    """The series of one of the two simulations. A file is read when it is first needed."""

    by_resource: Mapping[str, Profile]
    spelling: Spelling
    _files: dict[Path, Series] = field(default_factory=dict)

    def file(self, path: Path) -> Series:
        if path not in self._files:
            columns = dict.fromkeys(p.column for p in self.by_resource.values() if p.path == path)
            self._files[path] = read_series(path, list(columns), Reading(self.spelling))
        return self._files[path]

    def span(self) -> tuple[datetime, datetime]:
        """What all the files cover."""
        files = [self.file(profile.path) for profile in self.by_resource.values()]
        return max(file.start for file in files), min(file.end for file in files)

    def values(
        self, name: str, start: datetime, end: datetime, step: timedelta, smooth: bool = False
    ) -> Floats:
        """Shorter periods are averaged. Longer ones are held or, if `smooth`, joined middle to middle."""
        profile = self.by_resource[name]
        file = self.file(profile.path)
        if not file.start <= start < end <= file.end:
            held = f"{file.start:%Y-%m-%d} to {file.end - file.step:%Y-%m-%d}"
            wanted = f"{start.astimezone(file.start.tzinfo):%Y-%m-%d %H:%M} and {end - start} from then"
            raise refusal(profile.path, "", f"runs from {held}, and does not cover {wanted}")
        if file.step <= step:
            mw = file.between(start, end).select([profile.column]).averaged(step).mw[:, 0]
        else:
            column = file.mw[:, file.names.index(profile.column)]
            middles = (start - file.start) / file.step + (np.arange((end - start) // step) + 0.5) * (
                step / file.step
            )
            mw = (
                np.interp(middles - 0.5, np.arange(len(column)), column)
                if smooth
                else column[middles.astype(int)]
            )
        return np.minimum(mw * profile.share, profile.max_mw).round(4)


def pointed_files(
    pointers: Sequence[Record], simulation: str, folder: Path
) -> dict[str, tuple[Record, Path | None]]:
    """For each generator, reservoir and area with a series, its pointer, and its file if that is there."""
    found: dict[str, Path | None] = {}
    files = {}
    for pointer in pointers:
        wanted = pointer.text("Parameter").casefold() in ("pmax mw", "mw load", "natural_inflow")
        if wanted and pointer.text("Simulation").upper() == simulation:
            relative = pointer.text("Data File")
            if relative not in found:
                found[relative] = find(folder, relative)
            files[pointer.text("Object")] = pointer, found[relative]
    return files
