"""hourahead import FORMAT SOURCE, for each format of the registry."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from hourahead.app.cli.data import (
    CaseOut,
    DateOrder,
    DecimalMark,
    Encoding,
    HourConvention,
    RepeatedHour,
    Timezone,
    check_case_out,
    rts_gmlc,
    scenario_options,
    spelling_from,
    write_case,
)
from hourahead.solver.errors import InputError, Problem

if TYPE_CHECKING:
    from hourahead.solver.formats import Imported, Spelling
    from hourahead.solver.formats.registry import Format
    from hourahead.solver.schema import Case

N_MINUS_1 = "n-1"


class _Formats(TyperGroup):
    """The registry is slow to import, so its commands are made only when one is asked for."""

    def list_commands(self, ctx: Any) -> list[str]:
        from hourahead.solver.formats.registry import FORMATS

        return list(dict.fromkeys([*(one.name for one in FORMATS), *self.commands]))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from hourahead.solver.formats.registry import FORMATS

        for one in FORMATS:
            if one.name not in self.commands:
                self.commands[one.name] = _command(one)
        return self.commands.get(cmd_name)


commands = typer.Typer()
importers = typer.Typer(
    cls=_Formats, no_args_is_help=True, help="Turn a grid file or other data into a case."
)
importers.command()(rts_gmlc)
commands.add_typer(importers, name="import")


def _option(metavar: str, text: str, panel: str = "What to add") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _history(metavar: str, text: str) -> Any:
    return _option(metavar, text, "Scenarios, from a history with the forecast's columns")


def _command(kind: "Format") -> Any:
    app = typer.Typer(add_completion=False)

    @app.command(kind.name, help=kind.summary)
    def run(
        source: Annotated[Path, typer.Argument(metavar="SOURCE")],
        out: CaseOut,
        forecast: Annotated[
            Path | None, _option("TABLE", "A time, and MW of the total load, of zones or of resources.")
        ] = None,
        offers: Annotated[Path | None, _option("TABLE", "Costs, in place of the file's own.")] = None,
        offers_template: Annotated[
            Path | None,
            _option("FILE.csv", "Write that table, to fill in. Done unasked if there are no costs."),
        ] = None,
        commit: Annotated[
            bool,
            typer.Option(
                "--commit", help="Make units economic and loads curtailable.", rich_help_panel="What to add"
            ),
        ] = False,
        contingencies: Annotated[
            list[str] | None, _option("n-1|FILE", "The loss of every unit and branch, or PSS/E's .con file.")
        ] = None,
        failure_rate: Annotated[
            float | None, _option("CHANCE", "Of each loss, in an hour. Default: 0.0001.")
        ] = None,
        past_forecast: Annotated[Path | None, _history("TABLE", "What was forecast in the past.")] = None,
        actual: Annotated[Path | None, _history("TABLE", "What came true in the past.")] = None,
        errors: Annotated[
            Path | None, _history("TABLE", "In place of those two: actual less forecast.")
        ] = None,
        scenarios: Annotated[int | None, _history("N", "A period, beside the tails. Default: 4.")] = None,
        tail_probability: Annotated[
            float | None, _history("CHANCE", "Of the low and of the high scenario. Default: 0.02.")
        ] = None,
        seed: Annotated[int | None, _history("N", "The same seed gives the same scenarios.")] = None,
        encoding: Encoding = None,
        decimal: DecimalMark = None,
        date_order: DateOrder = None,
        timezone: Timezone = None,
        repeated_hour: RepeatedHour = None,
        hour_convention: HourConvention = None,
    ) -> None:
        from hourahead.solver.formats.additions import FAILURE_RATE, SCENARIOS, prepare_case
        from hourahead.solver.formats.additions.offers import offers_template as template_of
        from hourahead.solver.formats.documents import write_whole
        from hourahead.solver.formats.imported import refusal
        from hourahead.solver.formats.sheets.sheet import write_csv

        spelling = spelling_from(encoding, decimal, date_order, timezone, repeated_hour, hour_convention)
        asked = {"scenarios": scenarios, "tail_probability": tail_probability, "seed": seed}
        given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
        options = scenario_options(**SCENARIOS.model_dump() | given) if given else None
        lists = [Path(own) for own in contingencies or () if own.lower() not in (N_MINUS_1, "none")]
        if failure_rate is not None and not contingencies:
            raise refusal(None, "--failure-rate", "is for the losses that --contingencies lists")
        if lists and kind.name != "psse":
            raise refusal(
                None, "--contingencies", f"must be n-1, not {str(lists[0])!r}: only psse takes a file"
            )
        rate = FAILURE_RATE if failure_rate is None else failure_rate
        check_case_out(out, source, forecast, offers, past_forecast, actual, errors, *lists)
        _check_template(offers_template, out)
        grid, notes = _read(kind, source, spelling)
        case, more = prepare_case(
            grid,
            forecast=forecast,
            past_forecast=past_forecast,
            actual=actual,
            errors=errors,
            scenarios=options,
            offers=offers,
            commit=commit,
            n_minus_1=N_MINUS_1 in map(str.lower, contingencies or ()),
            failure_rate=rate,
            spelling=spelling,
        )
        notes += more
        for path in lists:
            from hourahead.solver.formats.grids.psse import with_contingency_file

            case, more = with_contingency_file(case, source, path, rate)
            notes += more
        if template := offers_template or _unasked_template(case, out):
            write_whole(template, write_csv(template_of(case)))
            notes += (f"Wrote {template}. Fill in its prices, and import again with --offers {template}.",)
        write_case(case, dict.fromkeys(notes), out)

    return typer.main.get_command(app)


def _read(kind: "Format", source: Path, spelling: "Spelling") -> "Imported":
    """A refusal says so if the file is in another format."""
    from hourahead.solver.formats.registry import format_of
    from hourahead.solver.formats.sample import Sample

    try:
        return kind.read(source, spelling)
    except InputError as error:
        found = None
        with suppress(InputError):
            found = format_of(sample := Sample(source)) if os.path.isfile(source) else None  # noqa: PTH113
        if found is None or found is kind or not found.recognises(sample):
            raise
        hint = Problem("", f"it looks like another format: try hourahead import {found.name}")
        raise InputError([*error.problems, hint], error.source) from None


def _check_template(path: Path | None, out: Path) -> None:
    """People fill it in by hand, so it replaces nothing."""
    from hourahead.solver.formats.outputs import Output, check_output

    if path is not None:
        check_output(path, Output("an empty file", "CSV", (".csv",), lambda _: False), ())
        if os.path.realpath(path) == os.path.realpath(out):
            raise typer.BadParameter("is also the case's name", param_hint="--offers-template")


def _unasked_template(case: "Case", out: Path) -> Path | None:
    """Beside the case, if no unit has a cost."""
    from hourahead.solver.formats.additions.offers import available_units, unpriced

    path = out.with_name(f"{out.stem}.offers.csv")
    is_file = out.suffix.lower() == ".json" and not os.path.lexists(path)
    return path if is_file and 0 < len(unpriced(case)) == len(available_units(case)) else None
