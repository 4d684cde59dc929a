"""hourahead import rts-gmlc, export and scenarios, and the options that commands on files share."""

import os
import sys
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hourahead.solver.errors import InputError, Problem

if TYPE_CHECKING:
    from hourahead.solver.formats import Spelling
    from hourahead.solver.scenarios.options import ScenarioOptions
    from hourahead.solver.schema import Case

MOST_HOURS = 24 * 366 * 10

commands = typer.Typer()


def _spelling_option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Where a file is ambiguous", show_default=False)


Encoding = Annotated[str | None, _spelling_option("The code page, such as cp1250.")]
DecimalMark = Annotated[Literal["point", "comma"] | None, _spelling_option("The decimal mark in 1,234.")]
DateOrder = Annotated[
    Literal["day-first", "month-first"] | None, _spelling_option("The order in 01/02/2026.")
]
Timezone = Annotated[
    str | None, _spelling_option("The zone of times without an offset, such as Europe/Oslo.")
]
RepeatedHour = Annotated[
    Literal["first", "second", "in-order"] | None,
    _spelling_option("Which is meant by a local time that occurs twice."),
]
HourConvention = Annotated[
    Literal["beginning", "ending"] | None, _spelling_option("Whether hour 14 begins or ends at 14:00.")
]
CaseOut = Annotated[Path, typer.Option(metavar="CASE", help="The case to write, as JSON.")]
TailProbability = Annotated[
    float, typer.Option(help="Add a low and a high scenario, each about this likely.")
]
Coverage = Annotated[
    float, typer.Option(help="Or add two between which the total lies with this chance, such as 0.9.")
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same scenarios.")]


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text, show_default=False)


def rts_gmlc(
    source: Annotated[Path, typer.Argument(help="The repository, or its RTS_Data folder.")],
    out: CaseOut,
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M"], help="The data's own time. Default: its first day."
        ),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=MOST_HOURS // 24, help="How many days.")] = 1,
    hours: Annotated[int | None, typer.Option(min=1, max=MOST_HOURS, help="In place of --days.")] = None,
    contingencies: Annotated[
        Literal["none", "main", "all"],
        typer.Option(help="main: each area's largest unit, and the tie lines."),
    ] = "main",
    scenarios: Annotated[
        int, typer.Option(min=0, help="Wind scenarios a period. 0: the point forecast.")
    ] = 0,
    tail_probability: TailProbability = 0.0,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
) -> None:
    """RTS-GMLC for a range of days, with its DC link, storage and time series."""
    from hourahead.solver.formats.rts_gmlc import TIMEZONE, read_rts_gmlc

    check_case_out(out, source)
    rts = read_rts_gmlc(source, contingencies, spelling_from(encoding, decimal))
    first, length = start.replace(tzinfo=TIMEZONE) if start else rts.forecasts.span()[0], hours or 24 * days
    if not 1900 <= first.year <= 2999:
        raise _misuse("--start", "the year must lie between 1900 and 2999")
    if scenarios or tail_probability:
        forecast = rts.scenarios(
            first, length, first, scenario_options(scenarios or 1, tail_probability, seed)
        )
    else:
        forecast = rts.day_ahead(first, first + timedelta(hours=length)).to_forecast()
    reserves = (
        "Left out: the fixed reserve requirements. Reserves are bought for contingencies and scenarios."
    )
    write_case(rts.case(forecast), (*rts.notes, reserves), out)


@commands.command()
def export(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="Any case that `hourahead solve` takes.")],
    out: Annotated[Path, typer.Option(help="A new folder for CSV files, or a new .xlsx workbook.")],
) -> None:
    """Write a case as tables, to edit or to use as a template."""
    from hourahead.solver.formats import load_case
    from hourahead.solver.formats.tables.writer import check_tables_target, write_tables

    check_tables_target(out)
    loaded, notes = load_case(case)
    write_tables(loaded, out)
    _report(notes, f"Wrote {out}: {_contents(loaded)}.")


@commands.command()
def scenarios(
    out: Annotated[Path | None, _file("The forecast to write: a .csv or a .json file.")] = None,
    ensemble: Annotated[Path | None, _file("Equally likely paths: time, path, and a column a site.")] = None,
    forecast: Annotated[Path | None, _file("A point forecast: time, and a column a site.")] = None,
    past_forecast: Annotated[Path | None, _file("What was forecast in the past.")] = None,
    actual: Annotated[Path | None, _file("What came true in the past.")] = None,
    errors: Annotated[Path | None, _file("In place of those two: actual less forecast.")] = None,
    case: Annotated[Path | None, _file("Take capacities, and which sites are loads, from this case.")] = None,
    out_case: Annotated[Path | None, _file("Write that case with the new forecast, as JSON.")] = None,
    capacity: Annotated[list[str] | None, typer.Option(metavar="SITE=MW", help="May be repeated.")] = None,
    load: Annotated[list[str] | None, typer.Option(metavar="SITE", help="A site that is demand.")] = None,
    scenarios: Annotated[int, typer.Option(help="Scenarios a period, beside the tails.")] = 4,
    tail_probability: TailProbability = 0.0,
    coverage: Coverage = 0.0,
    paths: Annotated[int, typer.Option(help="The most paths to draw from the history.")] = 500,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    repeated_hour: RepeatedHour = None,
    hour_convention: HourConvention = None,
) -> None:
    """Make scenarios and their transitions, from an ensemble or from a forecast and its past errors."""
    from hourahead.solver.formats import load_case
    from hourahead.solver.formats.documents import write_document, write_whole
    from hourahead.solver.formats.outputs import FORECAST, FORECAST_TABLE, check_output
    from hourahead.solver.formats.tables import forecast_csv
    from hourahead.solver.formats.tables.scenario_files import ScenarioFiles, scenarios_from_files
    from hourahead.solver.scenarios.merging import with_forecast

    if (out_case and not case) or not (out or out_case):
        raise _misuse("", "give --out, or --case and --out-case")
    inputs = (ensemble, forecast, past_forecast, actual, errors)
    is_table = bool(out and out.suffix.lower() == ".csv")
    if out and out_case and os.path.realpath(out) == os.path.realpath(out_case):
        raise _misuse(str(out), "is named by both --out and --out-case, and one would be lost")
    if out:
        check_output(out, FORECAST_TABLE if is_table else FORECAST, (*inputs, case))
    if out_case:
        # A case may be updated in place.
        check_case_out(out_case, *inputs, *([case] if case and case.is_dir() else []))
    base, case_notes = load_case(case) if case else (None, ())
    made, notes = scenarios_from_files(
        ScenarioFiles(ensemble, forecast, past_forecast, actual, errors),
        base.system if base else None,
        dict(map(_capacity, capacity or ())),
        load or (),
        scenario_options(scenarios, tail_probability, seed, paths=paths, coverage=coverage),
        spelling_from(encoding, decimal, date_order, timezone, repeated_hour, hour_convention),
    )
    if base and out_case:
        write_case(with_forecast(base, made), case_notes, out_case)
    if out and is_table:
        write_whole(out, forecast_csv(made))
    elif out:
        write_document(made, out)
    most = max(len(period.scenarios) for period in made.periods)
    _report(notes, f"Made {len(made.periods)} periods with up to {most} scenarios each.")


def _misuse(option: str, cause: str) -> InputError:
    return InputError([Problem(option, cause)])


def _as_options(error: InputError) -> InputError:
    return InputError(Problem("--" + p.pointer[1:].replace("_", "-"), p.detail) for p in error.problems)


def spelling_from(*given: str | None) -> "Spelling":
    from hourahead.solver.formats import Spelling

    try:
        return Spelling.parse(dict(zip(Spelling.model_fields, given, strict=False)))
    except InputError as error:
        raise _as_options(error) from None


def scenario_options(scenarios: int, tail_probability: float, seed: int, **more: float) -> "ScenarioOptions":
    from hourahead.solver.scenarios.options import ScenarioOptions

    try:
        return ScenarioOptions.parse(
            {"scenarios": scenarios, "tail_probability": tail_probability, "seed": seed, **more}
        )
    except InputError as error:
        raise _as_options(error) from None


def _capacity(text: str) -> tuple[str, float]:
    site, _, number = text.rpartition("=")
    if not site or not number.strip().replace(".", "", 1).isdecimal():
        raise _misuse("--capacity", f"{text!r} must be a site and its MW, such as north=150")
    return site.strip(), float(number)


def check_case_out(out: Path, *inputs: Path | None) -> None:
    from hourahead.solver.formats.outputs import CASE, check_output

    check_output(out, CASE, inputs)


def write_case(case: "Case", notes: Iterable[str], out: Path) -> None:
    from hourahead.solver.formats.documents import write_document

    write_document(case, out)
    _report(notes, f"Wrote {out}: {_contents(case)}.")


def _contents(case: "Case") -> str:
    system = case.system
    parts = {
        "buses": system.network.buses,
        "branches": system.network.branches,
        "resources": system.resources,
        "contingencies": system.contingencies,
        "periods": case.forecast.periods,
    }
    return ", ".join(f"{name} {len(items)}" for name, items in parts.items())


def _report(notes: Iterable[str], outcome: str) -> None:
    """On standard error, so that `--out /dev/stdout` gives the document alone."""
    from hourahead.solver.formats.imported import labelled

    for note in notes:
        print(labelled(note), file=sys.stderr)
    print(outcome, file=sys.stderr)
