"""What a grid file lacks for a market: offers, a forecast, the freedom to commit, and contingencies."""

from collections.abc import Iterator

from hourahead.solver.formats.additions.commitment import committed
from hourahead.solver.formats.additions.contingencies import FAILURE_RATE, with_n_minus_1
from hourahead.solver.formats.additions.forecast import SCENARIOS, with_forecast_table
from hourahead.solver.formats.additions.offers import available_units, unpriced_note, with_offers_table
from hourahead.solver.formats.imported import WARNING, Imported, refusal
from hourahead.solver.formats.sheets.sources import TableSource
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.tables.scenario_files import ScenarioFiles
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.schema import Case, Load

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
    return Imported(steps[-1].case, (*notes, *_doubts(steps[-1].case)))


def _doubts(case: Case) -> Iterator[str]:
    """What would make the solve shed load or relax a limit, for a cause that the user can remove."""
    for way in ("up", "down"):
        stated = (own for period in case.forecast.periods for own in period.requirements)
        is_offered = any(getattr(offer, f"reserve_{way}") for offer in case.offers)
        if not is_offered and any(getattr(own, f"{way}_mw") for own in stated):
            cure = f"give reserve_{way}_price in --offers"
            yield f"{WARNING}reserve {way} is required, but no resource offers it: {cure}."
    loads = [own for own in case.system.resources if isinstance(own, Load)]
    scenarios = (scenario for period in case.forecast.periods for scenario in period.scenarios)
    peak = max(sum(scenario.mw.get(load.id, load.mw) for load in loads) for scenario in scenarios)
    if peak > 2 * (most := sum(unit.max_mw for unit in available_units(case))):
        yield f"{WARNING}the load reaches {peak:,.0f} MW, and the units can give {most:,.0f}: is it in MW?"
