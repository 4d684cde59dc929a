"""hourahead solve."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hourahead.solver.errors import InputError, Problem

commands = typer.Typer()


class Method(StrEnum):
    decomposed = "decomposed"
    extensive = "extensive"


class Network(StrEnum):
    dc = "dc"
    dc_losses = "dc_losses"
    ac = "ac"


class Coordination(StrEnum):
    linearised = "linearised"
    paper = "paper"


@commands.command()
def solve(
    case: Annotated[
        Path, typer.Argument(metavar="CASE", help="A case, or a file in any format that import takes.")
    ],
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the result: result.json, result.xlsx, or result/ for CSV."),
    ] = None,
    states: Annotated[bool, typer.Option("--states", help="Report every state, as verify needs.")] = False,
    gap: Annotated[float, typer.Option(help="Stop at this proven gap; 0.005 is 0.5 %.")] = 0.005,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then return the best plan so far.")
    ] = None,
    method: Annotated[Method, typer.Option(help="extensive is a check for small cases.")] = Method.decomposed,
    network: Annotated[Network, typer.Option()] = Network.dc,
    ac_periods: Annotated[
        int | None, typer.Option(help="AC for so many periods, and DC with losses after them.")
    ] = None,
    coordination: Annotated[
        Coordination, typer.Option(help="How AC states are brought to agree.")
    ] = Coordination.linearised,
) -> None:
    """Clear a case, and print a summary of its contracts and prices."""
    from hourahead.app.cli.progress import ProgressLines
    from hourahead.app.cli.summary import print_summary
    from hourahead.solver import solving
    from hourahead.solver.formats import load_case
    from hourahead.solver.formats.documents import write_document
    from hourahead.solver.formats.imported import labelled
    from hourahead.solver.formats.outputs import RESULT, check_output
    from hourahead.solver.formats.result_tables import check_tables_output, names_tables, write_result_tables
    from hourahead.solver.schema import Options

    asked = {"gap": gap, "time_limit_s": time_limit, "method": method, "network": network, "states": states}
    try:
        options = Options.parse(asked | {"ac_periods": ac_periods, "coordination": coordination})
    except InputError as error:
        raise InputError(
            Problem(_flag(problem.pointer), problem.detail) for problem in error.problems
        ) from None
    tables = Path(out) if out is not None and names_tables(out) else None
    if out is not None and not tables:
        check_output(Path(out), RESULT, [case], "the case itself")
    lines = ProgressLines()
    with lines.during("reading"):
        document, notes = load_case(case)
    if tables:
        check_tables_output(tables, [case], document)
    for note in notes:
        print(labelled(note), file=sys.stderr)
    try:
        with _ctrl_c_stops() as stop:
            result = solving.solve(document, options, lines, stop)
    except InputError as error:
        raise InputError(error.problems, error.source or str(case)) from None
    with lines.during("writing"):
        if tables:
            write_result_tables(document, result, tables)
        elif out is not None:
            write_document(result, out)
    print_summary(document, result)
    if result.unsolved:
        raise typer.Exit(1)


@contextmanager
def _ctrl_c_stops() -> Iterator[threading.Event]:
    """The first Ctrl-C asks for the best plan so far, and the second ends the program."""
    stop, before = threading.Event(), signal.getsignal(signal.SIGINT)
    if before is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def ask(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        stop.set()
        os.write(2, b"Stopping with the best plan so far. Press Ctrl-C again to leave without it.\n")

    signal.signal(signal.SIGINT, ask)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)


def _flag(pointer: str) -> str:
    return "--" + pointer.lstrip("/").removesuffix("_s").replace("_", "-")
