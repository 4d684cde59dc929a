"""A result as tidy tables: a row for each thing in each period."""

import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hourahead.solver.formats.documents import write_whole
from hourahead.solver.formats.imported import entries, read_bytes, refusal
from hourahead.solver.formats.outputs import Output, check_name, check_output
from hourahead.solver.formats.sheets.sheet import Cell
from hourahead.solver.formats.sheets.text import quote
from hourahead.solver.formats.tables.writer import write_folder
from hourahead.solver.schema import Case, PeriodResult, Result

if TYPE_CHECKING:
    import pandas

_PRODUCTS = ("reserve_up", "reserve_down", "reserve_offline", "ramp_up", "ramp_down")
_RESOURCE = ("start", "resource", "kind", "bus", "owner", "on", "expected_mw")
_CONTRACT = ("contract_mw", *(f"{name}_{part}" for name in _PRODUCTS for part in ("mw", "price")))
COLUMNS = {
    "prices": ("start", "bus", "zone", "lmp", "energy", "congestion", "loss"),
    "schedule": (*_RESOURCE, "expected_unserved_mw", "expected_mwh", "lmp"),
    "contracts": (*_RESOURCE, *_CONTRACT, "min_mwh", "max_mwh", "stored_energy_price", "binding"),
    "flows": ("start", "branch", "from_bus", "to_bus", "flow_mw", "rating_mw"),
    "constraints": ("start", "branch", "scenario", "contingency", "flow_mw", "shadow_price", "overload_mw"),
    "costs": ("part", "cost"),
    "violations": ("start", "kind", "location", "scenario", "contingency", "amount"),
    "summary": ("status", "expected_cost", "lower_bound", "gap", "warnings"),
}
_NUMBERS = ("_mw", "_mwh", "price", "cost", "lmp", "energy", "congestion", "loss", "amount", "bound", "gap")
_MARK = "hourahead result"
"""The title of a workbook that may be written over."""

Rows = list[list[Any]]


def result_tables(case: Case, result: Result) -> dict[str, "pandas.DataFrame"]:
    """By name: prices, schedule, contracts, flows, constraints, costs, violations and summary."""
    try:
        import pandas
    except ImportError:
        raise ImportError("a DataFrame needs pandas: pip install pandas") from None
    frames = {}
    for name, rows in _tables(case, result).items():
        frame = pandas.DataFrame(rows, columns=list(COLUMNS[name]))
        frames[name] = frame.astype({own: float for own in COLUMNS[name] if own.endswith(_NUMBERS)})
        if "start" in frame:
            frames[name]["start"] = pandas.to_datetime(frame["start"], utc=True)
    return frames


def write_result_tables(case: Case, result: Result, path: str | os.PathLike[str]) -> None:
    """Write a workbook if the name ends in .xlsx, else a folder of CSV files. It replaces only a result."""
    check_tables_output(target := Path(path), ())
    is_workbook = target.suffix.lower() == ".xlsx"
    grids = {
        name: [COLUMNS[name], *([_cell(value, is_workbook) for value in row] for row in rows)]
        for name, rows in _tables(case, result).items()
    }
    if is_workbook:
        from hourahead.solver.formats.sheets.workbook import write_workbook  # openpyxl is slow to import

        write_whole(target, write_workbook(grids, _MARK))
    else:
        write_folder(target, grids)


def names_tables(out: str) -> bool:
    """A folder is told from a file of JSON by the slash after its name, or by being there."""
    return out.lower().endswith((".xlsx", "/", os.sep)) or os.path.isdir(out)  # noqa: PTH112


def check_tables_output(path: Path, inputs: Iterable[Path], case: Case | None = None) -> None:
    """With the `case`, a workbook that could not hold its result is refused before the solve."""
    if path.suffix.lower() == ".xlsx":
        from hourahead.solver.formats.sheets.workbook import MOST_ROWS, has_layout

        is_own = lambda content: has_layout(content, _MARK, COLUMNS)  # noqa: E731
        check_output(path, Output("a result", "a workbook", (".xlsx",), is_own), inputs, "the case itself")
        if case is not None:
            network = case.system.network
            things = max(map(len, (network.buses, network.connection_ids, case.system.resources)))
            if things * len(case.forecast.periods) >= MOST_ROWS:
                raise refusal(path, "", "could not hold this result's rows: name a folder, such as result/")
        return
    check_name(path, "a set of tables", "a folder of CSV files or a workbook", (".xlsx",))
    is_folder = os.path.isdir(path)  # noqa: PTH112  Path.is_dir raises on a name too long
    if os.path.lexists(path) and not is_folder:
        raise refusal(path, "", "is a file, where a folder is to be written")
    if not os.access(above := path.resolve().parent, os.W_OK) or not above.is_dir():
        raise refusal(path, "", "cannot be written: the folder above it does not exist, or is read-only")
    for file in entries(path) if is_folder else ():
        header = f"{','.join(COLUMNS.get(file.stem, ()))}\r\n".encode("utf-8-sig")
        is_ours = file.stem in COLUMNS and file.suffix == ".csv" and read_bytes(file).startswith(header)
        if not is_ours and not file.name.startswith((".", "~$")):
            raise refusal(path, "", f"is a folder that holds {file.name}: name a file, or an empty folder")


def _cell(value: Cell | None, is_workbook: bool) -> Cell:
    """A workbook marks a cell as text by itself, so there a formula needs no apostrophe."""
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, str) and value and not (is_workbook and value.isprintable()):
        return quote(value)
    return "" if value is None else value


def _tables(case: Case, result: Result) -> dict[str, Rows]:
    buses, resources = {bus.id for bus in case.system.network.buses}, case.system.resources_by_id()
    if any(own.resources.keys() != resources.keys() or own.buses.keys() - buses for own in result.periods):
        raise refusal(None, "", "the result is not one of this case: their resources or buses differ")
    tables: dict[str, Rows] = {name: [] for name in COLUMNS}
    for name, fields in _records(case, result):
        tables[name].append([fields.get(column) for column in COLUMNS[name]])
    return tables


def _records(case: Case, result: Result) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for t, period in enumerate(result.periods):
        for name, fields in _of_period(case, period):
            yield name, {"start": period.start, "binding": t == 0, **fields}
    yield from (("costs", {"part": part, "cost": cost}) for part, cost in result.costs)
    yield from (("violations", dict(violation)) for violation in result.violations)
    yield "summary", dict(result) | {"warnings": "; ".join(result.warnings)[:30_000]}


def _of_period(case: Case, period: PeriodResult) -> Iterator[tuple[str, Mapping[str, Any]]]:
    network, prices = case.system.network, period.buses
    for bus in network.buses if prices else ():
        yield "prices", {"bus": bus.id, "zone": bus.zone, **vars(prices[bus.id])}
    for resource in case.system.resources:
        fields = {
            "resource": resource.id,
            "kind": resource.kind,
            "bus": resource.bus,
            "owner": resource.owner,
        }
        lmp = prices[resource.bus].lmp if prices else None
        own = {**fields, **vars(period.resources[resource.id]), "lmp": lmp}
        yield from (("schedule", own), ("contracts", own))
    for line in (*network.branches, *network.dc_links):
        if line.id in period.flow_mw:
            yield "flows", {**vars(line), "branch": line.id, "flow_mw": period.flow_mw[line.id]}
    yield from (("constraints", vars(limit)) for limit in period.constraints)
