"""hourahead simulate."""

import os
import re
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hourahead.app.cli.data import (
    Coverage,
    DateOrder,
    DecimalMark,
    Encoding,
    HourConvention,
    RepeatedHour,
    TailProbability,
    spelling_from,
)
from hourahead.solver.errors import InputError, Problem

if TYPE_CHECKING:
    from hourahead.solver.formats.sheets.spelling import Spelling
    from hourahead.solver.schema import ReserveRequirement
    from hourahead.solver.simulation.comparison import Comparison, Policy, Settings
    from hourahead.solver.simulation.runs import Simulation
    from hourahead.solver.simulation.world import World

commands = typer.Typer()

_RESERVE = re.compile(r"(?:(?P<zone>.+)=)?(?P<up_mw>[^:=]+)(?::(?P<down_mw>[^:=]+))?")
_OPTION_NAMES = {"horizon_periods": "horizon", "time_limit_s": "time-limit"}


@commands.command()
def simulate(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A case, or RTS-GMLC's folder.")],
    out: Annotated[Path, typer.Option(help="Where to write the comparison, as JSON.")],
    day: Annotated[
        list[str] | None, typer.Option(help="A day to replay, such as 2020-07-15. Repeat it for more runs.")
    ] = None,
    hours: Annotated[
        int | None, typer.Option(min=1, max=87840, help="Each run's length, if not its day or the case's.")
    ] = None,
    warm_up_hours: Annotated[
        int | None,
        typer.Option(min=0, max=8784, help="Not counted. Default: 24 for whole days of RTS-GMLC, else 0."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help="rolling, daily, deterministic, daily_deterministic or perfect. Default: all."),
    ] = None,
    actual: Annotated[Path | None, typer.Option(help="What came true: MW by time and resource.")] = None,
    forecast: Annotated[Path | None, typer.Option(help="A point forecast to make scenarios from.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of a case's days, and of times with no offset.")
    ] = None,
    horizon: Annotated[int, typer.Option(help="Of a clearing, in periods.")] = 24,
    dispatch_minutes: Annotated[float, typer.Option(help="The length of an interval.")] = 5,
    gate_minutes: Annotated[float, typer.Option(help="How long before a period it is cleared.")] = 30,
    look_ahead_minutes: Annotated[float, typer.Option(help="Of a dispatch; 0 is a single interval.")] = 120,
    bands: Annotated[
        Literal["offers", "contract"],
        typer.Option(help="What limits a dispatch: reserve offered, or bought."),
    ] = "offers",
    scenarios: Annotated[int, typer.Option(help="Scenarios a period, from a point forecast.")] = 4,
    tail_probability: TailProbability = 0,
    coverage: Coverage = 0,
    seed: Annotated[int, typer.Option(help="For scenarios, failures, and the path through a case.")] = 0,
    failures: Annotated[
        bool | None, typer.Option(help="Whether RTS-GMLC's units and lines fail. Default: they do.")
    ] = None,
    reserve: Annotated[
        list[str] | None,
        typer.Option(metavar="[ZONE=]UP[:DOWN]", help="A requirement of the deterministic policies, in MW."),
    ] = None,
    contingencies: Annotated[
        Literal["none", "main", "all"] | None, typer.Option(help="Which of RTS-GMLC's. Default: main.")
    ] = None,
    gap: Annotated[float, typer.Option(help="Of each clearing.")] = 0.005,
    time_limit: Annotated[float | None, typer.Option(help="Of each clearing, in seconds.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at a time. Default: one a core.")] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: DateOrder = None,
    repeated_hour: RepeatedHour = None,
    hour_convention: HourConvention = None,
) -> None:
    """Replay days under this market and four other policies. Run it again to go on after an interruption."""
    from hourahead.solver.formats.documents import write_document
    from hourahead.solver.simulation.runs import Simulation
    from hourahead.solver.simulation.summary import summary

    spelling = spelling_from(encoding, decimal, date_order, timezone, repeated_hour, hour_convention)
    settings = _settings(
        horizon_periods=horizon,
        dispatch_minutes=dispatch_minutes,
        gate_minutes=gate_minutes,
        look_ahead_minutes=look_ahead_minutes,
        bands=bands,
        options={"gap": gap, "time_limit_s": time_limit},
        scenarios={
            "scenarios": scenarios,
            "tail_probability": tail_probability,
            "coverage": coverage,
            "seed": seed,
        },
    )
    policies, days = _policies(policy or []), list(dict.fromkeys(map(_day, day or [])))
    partial = _check_out(out, (source, forecast, actual))
    if source.is_dir():
        _refuse_unused("RTS-GMLC has its own", actual=actual, forecast=forecast, timezone=timezone)
        spans = _spans(hours or 24, horizon, warm_up_hours)
        worlds = _rts_worlds(
            source, contingencies or "main", days, spans, None if failures is False else seed
        )
    else:
        _refuse_unused("a case lists its own", contingencies=contingencies, failures=failures or None)
        worlds = _case_worlds(source, (forecast, actual), spelling, days, (hours, warm_up_hours or 0), seed)
    if reserve:
        requirements = [_requirement(text, worlds[0]) for text in reserve]
        worlds = [replace(world, requirements=requirements) for world in worlds]
    simulation = Simulation(worlds, policies, settings, partial)
    comparison = _run(simulation, jobs or _cores())
    write_document(comparison, out)
    simulation.tidy()
    for warning in dict.fromkeys(warning for run in comparison.runs for warning in run.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    print(summary(comparison))


def _check_out(out: Path, inputs: tuple[Path | None, ...]) -> Path:
    """Returns the folder for the finished periods. Making that makes any folders above it too."""
    from hourahead.solver.formats.outputs import check_output, json_output
    from hourahead.solver.simulation.comparison import Comparison

    check_output(out, json_output("a comparison", Comparison), inputs, makes_folders=True)
    partial = out.with_name(f"{out.name}.partial")
    if os.path.lexists(partial) and not partial.is_dir():
        raise _refusal("--out", f"{partial} is a file, where the finished periods are to be kept")
    return partial


def _run(simulation: "Simulation", jobs: int) -> "Comparison":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True)

    def show(done: int, periods: int) -> None:
        if not bar.tasks:
            bar.add_task("Periods", total=periods, completed=done)
            if done:
                console.print(f"Going on after {done} of {periods} periods.")
        elif not console.is_terminal:
            console.print(f"{done} of {periods} periods")
        bar.update(bar.task_ids[0], completed=done)

    try:
        with bar:
            return simulation.run(jobs, show)
    except KeyboardInterrupt:
        print(f"Interrupted. The same command goes on from {simulation.folder}.", file=sys.stderr)
        raise typer.Exit(130) from None


def _spans(hours: int, horizon: int, warm_up: int | None) -> list[timedelta]:
    """Of a run, its look-ahead and its warm-up. A run of less than a day is a trial, and needs no warm-up."""
    return [
        timedelta(hours=own) for own in (hours, horizon, 24 * (hours >= 24) if warm_up is None else warm_up)
    ]


def _rts_worlds(
    folder: Path,
    contingencies: Literal["none", "main", "all"],
    days: list[date],
    spans: list[timedelta],
    seed: int | None,
) -> list["World"]:
    from hourahead.solver.formats.rts_gmlc import read_rts_gmlc
    from hourahead.solver.simulation.rts import rts_world

    rts = read_rts_gmlc(folder, contingencies)
    if not days:
        raise _refusal("--day", "say which days of RTS-GMLC to replay, such as --day 2020-07-15")
    length, look_ahead, warm_up = spans
    return [
        rts_world(rts, start, start + length, look_ahead, warm_up, seed) for start in map(rts.midnight, days)
    ]


def _case_worlds(
    path: Path,
    files: tuple[Path | None, Path | None],
    spelling: "Spelling",
    days: list[date],
    hours: tuple[int | None, int],
    seed: int,
) -> list["World"]:
    from hourahead.solver.formats.imported import labelled
    from hourahead.solver.formats.loading import load_case
    from hourahead.solver.formats.sheets.table import Reading
    from hourahead.solver.simulation.cases import case_worlds

    (case, notes), reading = load_case(path), Reading(spelling)
    worlds = case_worlds(case, *files, reading, days, hours[0], seed, hours[1])
    for note in (*notes, *reading.notes):
        print(labelled(note), file=sys.stderr)
    return worlds


def _settings(**given: object) -> "Settings":
    from hourahead.solver.simulation.comparison import Settings

    try:
        return Settings.parse(given)
    except InputError as error:
        problem = error.problems[0]
        field = problem.pointer.rpartition("/")[2]
        raise _refusal("--" + _OPTION_NAMES.get(field, field.replace("_", "-")), problem.detail) from None


def _policies(names: list[str]) -> list["Policy"]:
    from hourahead.solver.simulation.comparison import POLICIES

    for name in names:
        if name not in POLICIES:
            raise _refusal("--policy", f"{name!r} is not one of {', '.join(POLICIES)}")
    return [policy for policy in POLICIES if policy in names or not names]


def _day(text: str) -> date:
    try:
        if 1900 <= (day := date.fromisoformat(text.strip())).year <= 2999:
            return day
    except ValueError:
        pass
    raise _refusal("--day", f"{text!r} is not a date such as 2020-07-15")


def _requirement(text: str, world: "World") -> "ReserveRequirement":
    from hourahead.solver.schema import ReserveRequirement
    from hourahead.solver.schema.base import unknown

    match = _RESERVE.fullmatch(text.strip())
    try:
        parts = {name: part for name, part in match.groupdict().items() if part} if match else None
        requirement = ReserveRequirement.parse(parts)
    except InputError:
        raise _refusal("--reserve", f"{text!r} is not MW such as 300, 300:150 or north=300:150") from None
    zones = {bus.zone for bus in world.system.network.buses if bus.zone is not None}
    if requirement.zone is not None and requirement.zone not in zones:
        raise _refusal("--reserve", unknown("zone", requirement.zone, zones))
    return requirement


def _refuse_unused(why: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise _refusal(f"--{name}", f"does not apply: {why}")


def _refusal(option: str, cause: str) -> InputError:
    return InputError([Problem(option, cause)])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
