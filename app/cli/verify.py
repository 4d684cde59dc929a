"""hourahead verify."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from hourahead.solver.errors import InputError, Problem

SHOWN_FINDINGS = 50
NETWORKS = {"dc": "DC", "dc_losses": "DC with losses", "ac": "AC"}

commands = typer.Typer()


@commands.command()
def verify(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The case that was solved.")],
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="Its result, solved with --states.")],
) -> None:
    """Recheck every constraint and the cost of a result. Exit 0 if all holds, 1 if not, 2 for bad input."""
    from hourahead.solver import verification
    from hourahead.solver.formats import load_case
    from hourahead.solver.formats.documents import read_result

    loaded, plan = load_case(case).case, read_result(result)
    report = verification.verify(loaded, plan)
    for finding in report.findings[:SHOWN_FINDINGS]:
        print(finding)
    if len(report.findings) > SHOWN_FINDINGS:
        print(f"... and {len(report.findings) - SHOWN_FINDINGS} more")
    for what in report.unchecked:
        print(f"Not checked: {what}.")
    if not report.ok:
        print("The result does not hold.")
        raise typer.Exit(1)
    if not report.has_states:
        cause = "its summaries hold, but it has no states to check: solve the case again with --states"
        raise InputError([Problem("", cause)], str(result))
    print("The result holds: every constraint is kept or its violation is listed, and the costs add up.")
    networks = Counter(NETWORKS[period.network] for period in plan.periods)
    print(f"Periods checked: {', '.join(f'{count} {name}' for name, count in networks.items())}.")
