"""The `hourahead` command. Each module adds its commands, and imports what is slow only when one runs."""

import os
import sys
from contextlib import nullcontext
from importlib.metadata import version
from typing import Annotated

import typer

from hourahead.app.cli import data, importing, open_market, report, service, simulate, solve, verify
from hourahead.solver.collector import last_solve
from hourahead.solver.errors import InputError, SolveError

cli = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False)
for module in (solve, verify, open_market, service, importing, data, simulate, report):
    cli.add_typer(module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("hourahead"))
        raise typer.Exit


@cli.callback()
def hourahead(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Clear electricity markets by stochastic, N-1 secure unit commitment."""


def main() -> None:
    """Exit 2 for bad input and 1 when no plan was found, without a traceback."""
    try:
        cli(prog_name="hourahead")
    except (InputError, SolveError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def program() -> None:
    """`main` as a whole process. Python would wait for a branching that HiGHS has not yet heard is over."""
    try:
        # Of all commands, only this one builds a single model and ends.
        with last_solve() if sys.argv[1:2] == ["solve"] else nullcontext():
            main()
    except SystemExit as end:
        branching = sys.modules.get("hourahead.solver.methods.search.branching")
        if branching is not None and branching.is_branching() and isinstance(end.code, int):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(end.code)
        raise
