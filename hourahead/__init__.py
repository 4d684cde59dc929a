"""hourahead's Python API.

The names here and in `hourahead.client` are public, and keep working from one release to the next. The
packages `hourahead.app`, `hourahead.solver` and `hourahead.migrations` are not. In a checkout these three are
links to the folders at its top level, and the wheel holds copies of those.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hourahead.solver.errors import InputError, Problem, SolveError
    from hourahead.solver.formats import Imported, Spelling, load_case, read_case
    from hourahead.solver.formats.additions import prepare_case
    from hourahead.solver.formats.documents import read_result, write_document
    from hourahead.solver.formats.result_tables import result_tables, write_result_tables
    from hourahead.solver.formats.tables.scenario_files import Scenarios, make_scenarios
    from hourahead.solver.scenarios.merging import with_forecast
    from hourahead.solver.scenarios.options import ScenarioOptions
    from hourahead.solver.schema import Case, Forecast, Options, Progress, Result
    from hourahead.solver.simulation.cases import SimulationSettings, simulate
    from hourahead.solver.simulation.comparison import Comparison
    from hourahead.solver.solving import solve
    from hourahead.solver.verification import Finding, Report, verify

__all__ = [
    "Case",
    "Comparison",
    "Finding",
    "Forecast",
    "Imported",
    "InputError",
    "Options",
    "Problem",
    "Progress",
    "Report",
    "Result",
    "ScenarioOptions",
    "Scenarios",
    "SimulationSettings",
    "SolveError",
    "Spelling",
    "load_case",
    "make_scenarios",
    "prepare_case",
    "read_case",
    "read_result",
    "result_tables",
    "simulate",
    "solve",
    "verify",
    "with_forecast",
    "write_document",
    "write_result_tables",
]

_HOMES = {
    "hourahead.solver.errors": ("InputError", "Problem", "SolveError"),
    "hourahead.solver.formats": ("Imported", "Spelling", "load_case", "read_case"),
    "hourahead.solver.formats.additions": ("prepare_case",),
    "hourahead.solver.formats.documents": ("read_result", "write_document"),
    "hourahead.solver.formats.result_tables": ("result_tables", "write_result_tables"),
    "hourahead.solver.formats.tables.scenario_files": ("Scenarios", "make_scenarios"),
    "hourahead.solver.scenarios.merging": ("with_forecast",),
    "hourahead.solver.scenarios.options": ("ScenarioOptions",),
    "hourahead.solver.schema": ("Case", "Forecast", "Options", "Progress", "Result"),
    "hourahead.solver.simulation.cases": ("SimulationSettings", "simulate"),
    "hourahead.solver.simulation.comparison": ("Comparison",),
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
