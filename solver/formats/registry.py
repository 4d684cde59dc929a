"""The formats that a case is read from. Each line makes `hourahead import NAME`, and is tried by `solve`."""

import os
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from hourahead.solver.formats.imported import Imported
from hourahead.solver.formats.sample import Sample
from hourahead.solver.formats.sheets.spelling import Spelling


class Format(NamedTuple):
    """`reader` is `module:function` below this package. It takes a path, and is imported only when used.

    `suffixes` count only where no format knows the content, so that a damaged file gets its own reader's
    refusal. The reader of a format that `is_spelled` takes a `Spelling` too.
    """

    name: str
    summary: str
    reader: str
    recognises: Callable[[Sample], bool]
    suffixes: tuple[str, ...] = ()
    is_spelled: bool = False

    def read(self, path: str | os.PathLike[str], spelling: Spelling | None = None) -> Imported:
        module, _, function = self.reader.partition(":")
        reader: Callable[..., Imported] = getattr(import_module(f"{__package__}.{module}"), function)
        return reader(path, spelling) if self.is_spelled else reader(path)


FORMATS = (
    Format(
        "matpower",
        "A MATPOWER .m or .mat file, which is never run.",
        "matpower:read_matpower",
        lambda sample: sample.has_text(r"\AMATLAB \d|^[ \t]*(function\b.*=|mpc\.\w+\s*=)"),
        (".m", ".mat"),
    ),
    Format(
        "psse",
        "A PSS/E RAW file of revision 32 to 35.",
        "grids.psse:read_psse",
        lambda sample: sample.has_text(
            r"\A(\s*@!.*\n)*\s*[01]\s*[, ]\s*\d+\.?\d*\s*[, ]\s*[23]\d\s*([,/ ]|$)"
        ),
        (".raw",),
    ),
    Format(
        "cgmes",
        "A folder or a zip archive of CGMES profiles, with their boundary set.",
        "grids.cgmes:read_cgmes",
        lambda sample: (
            sample.has_text("xmlns:cim=") or sample.has_member(r"(.*[^a-z])?EQ([^a-z].*)?\.(xml|zip)")
        ),
        (".xml", ".zip"),
    ),
    Format(
        "ucte",
        "A UCTE-DEF file.",
        "grids.ucte:read_ucte",
        lambda sample: sample.has_text(r"\A\s*##[CN]\b"),
        (".uct", ".ucte"),
    ),
    Format(
        "pandapower",
        "A network from pandapower's to_json.",
        "grids.pandapower:read_pandapower",
        lambda sample: sample.json.get("_class") == "pandapowerNet",
    ),
    Format(
        "pglib-uc",
        "A unit-commitment benchmark of PGLib-UC.",
        "pglib_uc:read_pglib_uc",
        lambda sample: sample.has_keys("thermal_generators") or sample.has_keys("time_periods"),
    ),
    Format(
        "ucjl",
        "An instance of UnitCommitment.jl, which may be gzipped.",
        "ucjl:read_ucjl",
        lambda sample: sample.has_keys("Parameters") or sample.has_keys("Buses", "Generators"),
    ),
    # It takes any folder, so it comes last.
    Format(
        "tables",
        "A folder of CSV files or an .xlsx workbook, as `hourahead export` writes them.",
        "tables:read_tables",
        lambda sample: sample.is_folder or sample.has_member(r"xl/workbook\.xml"),
        (".xlsx", ".xlsm", ".xls", ".ods", ".csv"),
        is_spelled=True,
    ),
)


def format_of(sample: Sample) -> Format | None:
    """None for a case's own JSON, and for what is unknown."""
    if sample.has_keys("system"):
        return None
    by_content = (one for one in FORMATS if one.recognises(sample))
    by_name = (one for one in FORMATS if sample.path.suffix.lower() in one.suffixes)
    return next(by_content, None) or next(by_name, None)
