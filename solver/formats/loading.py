"""A case from whichever kind of file holds it."""

import os
from pathlib import Path

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.formats.documents import decode_json, parse_case
from hourahead.solver.formats.imported import Imported
from hourahead.solver.formats.registry import FORMATS, format_of
from hourahead.solver.formats.sample import Sample
from hourahead.solver.formats.sheets.spelling import OPTION, Spelling
from hourahead.solver.schema import Case


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case in any format, or raise an InputError that names the place and the cause."""
    return load_case(path).case


def load_case(path: str | os.PathLike[str], spelling: Spelling | None = None) -> Imported:
    """Read a case in any format, which is told by its content, with notes on what was left out or assumed.

    `spelling` settles what tables leave ambiguous. Bad input raises an InputError.
    """
    sample = Sample(Path(path))
    if (found := format_of(sample)) is None:
        return Imported(_own_case(sample, str(path)))
    try:
        return found.read(path, spelling)
    except InputError as error:
        if spelling is None and OPTION.search(error.problems[0].detail):
            hint = Problem(
                "", f"hourahead import {found.name} takes that option, and writes the case as JSON"
            )
            raise InputError([*error.problems, hint], error.source) from None
        raise


def _own_case(sample: Sample, source: str) -> Case:
    try:
        data = sample.json or decode_json(sample.content, source)
    except InputError as error:
        if sample.head.lstrip()[:1] in "{[":
            raise
        hint = Problem("", f"nor is it in another format that is read: {', '.join(f.name for f in FORMATS)}")
        raise InputError([*error.problems, hint], source) from None
    return parse_case(data, source)
