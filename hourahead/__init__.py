"""hourahead's Python API.

The names here and in `hourahead.client` are public, and keep working from one release to the next. The
packages `app` and `solver` are not.
"""

from solver.errors import InputError, Problem, SolveError
from solver.formats import Imported, load_case
from solver.formats.documents import read_case, read_result, write_document
from solver.schema import Case, Options, Progress, Result
from solver.solving import solve
from solver.verification import Finding, Report, verify

__all__ = [
    "Case",
    "Finding",
    "Imported",
    "InputError",
    "Options",
    "Problem",
    "Progress",
    "Report",
    "Result",
    "SolveError",
    "load_case",
    "read_case",
    "read_result",
    "solve",
    "verify",
    "write_document",
]
