"""The fields of a case in a `.mat` file."""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hourahead.solver.formats.imported import refusal, some
from hourahead.solver.formats.matpower.values import Field, Matrix, Value
from hourahead.solver.formats.packed import check_mat_size

_DECODER = """
import io, pickle, sys, scipy.io
pickle.dump(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True), sys.stdout.buffer)
"""
"""It has a process of its own, since SciPy's decoder can crash on a damaged file."""


def read_binary(content: bytes) -> dict[str, Field]:
    """The file holds one struct with a `bus`, under any name, or else each matrix by itself."""
    check_mat_size(content)
    decoder = subprocess.run([sys.executable, "-P", "-c", _DECODER], input=content, capture_output=True)
    if decoder.returncode:
        cause = "is damaged, or is not a MAT-file of version 7 or earlier: write it with save -v7"
        raise refusal(None, "", cause)
    variables = pickle.loads(decoder.stdout)
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise refusal(None, "", f"holds several cases ({some(cases)}): save one, or name one mpc")
    return dict(_fields(variables["mpc" if "mpc" in cases else cases[0]] if cases else variables))


def _fields(struct: Mapping[str, Any]) -> Iterator[tuple[str, Field]]:
    """The parts of an inner struct get the names that a `.m` file gives them, such as `if.map`."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{part}", Field(_value(own))) for part, own in value.items())
        elif not name.startswith("__"):
            yield name, Field(_value(value))


def _value(value: Any) -> Value:
    """What is neither real numbers nor text becomes an empty list, which no matrix can be mistaken for."""
    if isinstance(value, str):
        return value
    if 0 in getattr(value, "shape", ()):
        return Matrix(np.zeros((0, 0)))
    if not isinstance(value, np.ndarray | int | float):
        return []
    cells = np.asarray(value)
    if cells.dtype.kind in "OU":
        return [item if isinstance(item, str) else "" for item in cells.ravel()]
    if cells.dtype.kind in "biufc" and cells.ndim <= 2 and not cells.imag.any():
        return Matrix.of(cells.real)
    return []
