"""hourahead's Python API.

The names here and in `hourahead.client` are public, and keep working from one release to the next. The
packages `hourahead.app`, `hourahead.solver` and `hourahead.migrations` are not. In a checkout these three are
links to the folders at its top level, and the wheel holds copies of those.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hourahead.solver.errors import InputError, Problem, SolveError
    from hourahead.solver.formats import Imported, load_case, read_case
    from hourahead.solver.formats.documents import read_result, write_document
    from hourahead.solver.schema import Case, Options, Progress, Result
    from hourahead.solver.solving import solve
    from hourahead.solver.verification import Finding, Report, verify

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

_HOMES = {
    "hourahead.solver.errors": ("InputError", "Problem", "SolveError"),
    "hourahead.solver.formats": ("Imported", "load_case", "read_case"),
    "hourahead.solver.formats.documents": ("read_result", "write_document"),
    "hourahead.solver.schema": ("Case", "Options", "Progress", "Result"),
    "hourahead.solver.solving": ("solve",),
    "hourahead.solver.verification": ("Finding", "Report", "verify"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Names load on first use, so that `hourahead.client` does not wait for the solver."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'hourahead' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
