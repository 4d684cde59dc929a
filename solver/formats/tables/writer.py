"""A case into tables."""

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hourahead.solver.formats.documents import write_whole
from hourahead.solver.formats.imported import entries, refusal
from hourahead.solver.formats.outputs import check_name
from hourahead.solver.formats.sheets.sheet import Grid, write_csv
from hourahead.solver.formats.tables.forecast import forecast_grid
from hourahead.solver.formats.tables.layout import FORECAST, LAYOUTS, SETTINGS, Layout
from hourahead.solver.formats.tables.members import member_rows
from hourahead.solver.formats.tables.records import grid, value_at
from hourahead.solver.schema import Case, Forecast, Offer


def write_tables(case: Case, path: str | os.PathLike[str]) -> None:
    """Write a workbook if the name ends in .xlsx, else a folder of CSV files.

    People edit these by hand, so tables that are already there are never replaced.
    """
    check_tables_target(target := Path(path))
    data = case.model_dump()
    grids = {SETTINGS.name: grid(SETTINGS, [data])}
    grids |= {layout.name: grid(layout, _records(layout, data)) for layout in LAYOUTS}
    grids[FORECAST] = forecast_grid(case.forecast)
    if target.suffix.lower() == ".xlsx":
        from hourahead.solver.formats.sheets.workbook import write_workbook  # openpyxl is slow to import

        write_whole(target, write_workbook(grids))
    else:
        write_folder(target, grids)


def check_tables_target(target: Path) -> None:
    check_name(target, "a set of tables", "a folder of CSV files or a workbook", (".xlsx",))
    is_folder = os.path.isdir(target)  # noqa: PTH112  Path.is_dir raises on a name too long
    if os.path.lexists(target) and (not is_folder or entries(target) or target.suffix.lower() == ".xlsx"):
        raise refusal(target, "", "already exists: remove it, or choose another name")


def forecast_csv(forecast: Forecast) -> bytes:
    return write_csv(forecast_grid(forecast))


def _records(layout: Layout, data: Mapping[str, Any]) -> list[dict[str, Any]]:
    parts = value_at(data, layout.place) or {}
    if layout.keyed:
        return [{"resource": name, **part} for name, part in parts.items()]
    if layout.members:
        return [row for group in parts for row in member_rows(group, layout.members)]
    if layout.place == ("offers",):
        return [_without_defaults(offer) for offer in parts]
    return [part for part in parts if part.get("kind") == layout.kind]


def _without_defaults(offer: Mapping[str, Any]) -> dict[str, Any]:
    """Most of an offer's columns are for another kind of resource, where zeros would only be noise."""
    defaults = {name: field.default for name, field in Offer.model_fields.items() if field.default != ()}
    return {name: None if value == defaults.get(name) else value for name, value in offer.items()}


def write_folder(target: Path, grids: Mapping[str, Grid]) -> None:
    """The files are written beside the folder and then moved, so that a failure leaves no part of a case."""
    folder = target.resolve()
    draft = folder.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.mkdir()
        for name, rows in grids.items():
            (draft / f"{name}.csv").write_bytes(write_csv(rows))
        if folder.exists():
            for file in list(draft.iterdir()):
                file.replace(folder / file.name)
        else:
            draft.rename(folder)
    except OSError as error:
        raise refusal(target, "", f"cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
