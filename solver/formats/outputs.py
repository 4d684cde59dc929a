"""Whether a command may write a file: it must be what its name says, and destroy nothing of another kind."""

import codecs
import mimetypes
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from hourahead.solver.errors import InputError
from hourahead.solver.formats.documents import decode_json
from hourahead.solver.formats.imported import read_bytes, refusal
from hourahead.solver.schema import Case, Forecast, Result
from hourahead.solver.schema.base import Document

_MORE_FORMATS = """xlsx xlsm xlsb ods numbers docx odt pptx md rst tex yaml yml toml ini jsonl ndjson geojson
    ipynb parquet pq feather arrow orc avro hdf hdf5 pkl pickle npy npz rds rdata db sqlite sqlite3 duckdb sql
    m mat jl raw rawx epc pwb aux lp mps gdx gz tgz bz2 xz zst 7z rar webp xhtml"""
_FORMATS = {*mimetypes.MimeTypes().types_map[True], *(f".{name}" for name in _MORE_FORMATS.split())} - {
    ".txt"
}
"""Endings that promise a format. Others, as in `run.2` or `result.tmp`, promise nothing."""


class Output(NamedTuple):
    """`is_own` tells whether a file's content is of this kind."""

    what: str
    form: str
    suffixes: tuple[str, ...]
    is_own: Callable[[bytes], bool]


def json_output(what: str, model: type[Document]) -> Output:
    def is_own(content: bytes) -> bool:
        try:
            model.parse(decode_json(content))
        except InputError:
            return False
        return True

    return Output(what, "JSON", (".json",), is_own)


CASE = json_output("a case", Case)
RESULT = json_output("a result", Result)._replace(form="JSON, an .xlsx workbook or a folder/ of CSV files")
FORECAST = json_output("a forecast", Forecast)._replace(form="JSON or CSV")
FORECAST_TABLE = Output(
    "a forecast",
    "CSV",
    (".csv",),
    lambda content: content.startswith(codecs.BOM_UTF8 + b"start,scenario,probability"),
)


def check_name(path: Path, what: str, form: str, suffixes: tuple[str, ...]) -> None:
    if (suffix := path.suffix.lower()) in _FORMATS and suffix not in suffixes:
        raise refusal(
            path, "", f"{what} is written as {form}, not as {suffix}: end the name in {suffixes[0]}"
        )


def check_output(
    path: Path,
    kind: Output,
    inputs: Iterable[Path | None],
    called: str = "one of the inputs",
    makes_folders: bool = False,
) -> None:
    """Call it before the work, so that none is lost. `called` is how a refusal speaks of an input."""
    try:
        if path.is_dir():
            raise refusal(path, "", "is a folder; name a file")
        if path.exists() and not path.is_file():
            return  # a pipe or a device holds nothing
        if path.exists() and any(_is_part(path, source) for source in inputs if source):
            raise refusal(path, "", f"is {called}, and would be lost; name another file")
        check_name(path, kind.what, kind.form, kind.suffixes)
        folder = next(above for above in path.resolve().parents if above.exists() or not makes_folders)
        if not folder.is_dir():
            raise refusal(path, "", "cannot be written: its folder does not exist")
        if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise refusal(path, "", "cannot be written: permission denied")
        if path.exists() and (content := read_bytes(path)) and not kind.is_own(content):
            cause = (
                f"exists, and is not {kind.what} as this command writes it: remove it, or name another file"
            )
            raise refusal(path, "", cause)
    except (OSError, RuntimeError) as error:  # a loop of links is the latter
        raise refusal(path, "", f"cannot be written: {getattr(error, 'strerror', error)}") from None


def _is_part(path: Path, source: Path) -> bool:
    """The tables in a folder are inputs too."""
    try:
        if source.is_dir():
            return path.suffix.lower() == ".csv" and path.resolve().is_relative_to(source.resolve())
        return path.samefile(source)
    except OSError as error:
        raise refusal(source, "", f"cannot be read: {error.strerror}") from None
