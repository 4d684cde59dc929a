"""What a grid file lacks for a market: offers, a forecast, the freedom to commit, and contingencies."""

from hourahead.solver.formats.additions.commitment import committed
from hourahead.solver.formats.additions.contingencies import FAILURE_RATE, with_n_minus_1
from hourahead.solver.formats.additions.forecast import SCENARIOS, with_forecast_table
from hourahead.solver.formats.additions.offers import unpriced_note, with_offers_table
from hourahead.solver.formats.imported import Imported, refusal
from hourahead.solver.formats.sheets.sources import TableSource
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.tables.scenario_files import ScenarioFiles
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.schema import Case

__all__ = ["FAILURE_RATE", "SCENARIOS", "prepare_case"]


def prepare_case(
    case: Case,
    *,
    forecast: TableSource | None = None,
    past_forecast: TableSource | None = None,
    actual: TableSource | None = None,
    errors: TableSource | None = None,
    scenarios: ScenarioOptions | None = None,
    offers: TableSource | None = None,
    commit: bool = False,
    n_minus_1: bool = False,
    failure_rate: float = FAILURE_RATE,
    spelling: Spelling | None = None,
) -> Imported:
    """The case with what the options of `hourahead import` add, and notes on what was assumed.

    A table is a CSV file, a workbook or a DataFrame. Bad input raises an InputError.
    """
    files, spelling = ScenarioFiles(None, forecast, past_forecast, actual, errors), spelling or Spelling()
    history = set(files.given()) - {"forecast"}
    if history and (forecast is None or history not in ({"errors"}, {"past_forecast", "actual"})):
        raise refusal(None, "", "a history is --past-forecast with --actual, or --errors, beside --forecast")
    if scenarios is not None and not history:
        raise refusal(None, "", "scenarios need a history: give --past-forecast and --actual, or --errors")
    steps = [Imported(case)]
    if forecast is not None:
        steps.append(with_forecast_table(case, files, scenarios or SCENARIOS, spelling))
    if commit:
        steps.append(committed(steps[-1].case))
    if offers is not None:
        steps.append(with_offers_table(steps[-1].case, offers, spelling))
    if n_minus_1:
        steps.append(with_n_minus_1(steps[-1].case, failure_rate))
    notes = [note for step in steps for note in step.notes]
    if offers is not None or commit:
        notes += unpriced_note(steps[-1].case)
    return Imported(steps[-1].case, tuple(notes))
