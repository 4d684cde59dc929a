"""hourahead report."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from hourahead.solver.errors import InputError, Problem

if TYPE_CHECKING:
    from hourahead.solver.schema import Case, Result

commands = typer.Typer()


@commands.command()
def report(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[CASE] RESULT", help="A case and its result, or what `hourahead simulate` wrote."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="Write the report here.")],
    timezone: Annotated[str, typer.Option(help="Show times in this zone, such as Europe/Oslo.")] = "UTC",
    resource: Annotated[str | None, typer.Option(help="Whose band to show. Default: the widest.")] = None,
    bus: Annotated[str | None, typer.Option(help="Whose price to explain. Default: the dearest.")] = None,
) -> None:
    """Write a result's or a simulation's charts as one HTML file that works offline."""
    from hourahead.app.market.stored.plan import Plan
    from hourahead.app.report.document import is_report, plan_report, simulation_report
    from hourahead.solver.formats import load_case
    from hourahead.solver.formats.documents import decode_json, write_whole
    from hourahead.solver.formats.imported import read_bytes, refusal
    from hourahead.solver.formats.outputs import Output, check_output
    from hourahead.solver.schema import Result
    from hourahead.solver.schema.base import unknown
    from hourahead.solver.simulation.comparison import Comparison

    if len(files) > 2:
        raise refusal(None, "", "name a case and its result, or one simulation")
    check_output(out, Output("a report", "HTML", (".html", ".htm"), is_report), files)
    zone, source = _zone(timezone), files[-1]
    data = decode_json(read_bytes(source), str(source))
    case = load_case(files[0]).case if len(files) == 2 else None
    if isinstance(data, dict) and "runs" in data:
        comparison = Comparison.parse(data, str(source))
        simulated = {name for run in comparison.runs for period in run.periods for name in period.mw}
        if case is not None and simulated != set(case.system.resources_by_id()):
            raise refusal(source, "", "is not a simulation of this case: their resources differ")
        page = simulation_report(comparison, case, zone)
    elif case is None or (isinstance(data, dict) and "system" in data):
        raise refusal(source, "", "name the case and then its result: hourahead report CASE RESULT")
    else:
        result = Result.parse(data, str(source))
        if problem := next(_misfits(case, result), None):
            raise refusal(source, problem.pointer, f"is not a result of this case: {problem.detail}")
        plan = Plan(case, result.to_data())
        for kind, name, known in (("resource", resource, plan.resource_index), ("bus", bus, plan.bus_index)):
            if name is not None and name not in known:
                raise refusal(None, f"--{kind}", unknown(kind, name, known))
        page = plan_report(plan, zone, resource, bus)
    write_whole(out, page.encode())
    print(f"Wrote {out}.")


def _zone(name: str) -> ZoneInfo:
    from hourahead.solver.market_rules.calendar import zone_named

    try:
        return zone_named(name)
    except InputError as error:
        raise InputError([Problem("--timezone", error.problems[0].detail)]) from None


def _misfits(case: "Case", result: "Result") -> Iterator[Problem]:
    forecast, network = case.forecast, case.system.network
    if [period.start for period in result.periods] != list(
        map(forecast.period_start, range(len(forecast.periods)))
    ):
        yield Problem("/periods", "their periods differ")
    resources, buses = set(case.system.resources_by_id()), {bus.id for bus in network.buses}
    live = {branch.id for branch in network.branches if branch.in_service}
    live |= {interface.id for interface in network.interfaces}
    for t, period in enumerate(result.periods):
        moved = {name for state in period.states or () for name in state.mw}
        moved |= {name for state in period.outlines for name in state.mw}
        if set(period.resources) != resources or moved - resources:
            yield Problem(f"/periods/{t}/resources", "their resources differ")
        if period.buses and set(period.buses) != buses:
            yield Problem(f"/periods/{t}/buses", "their buses differ")
        if {limit.branch for limit in period.constraints} - live:
            yield Problem(f"/periods/{t}/constraints", "their branches differ")
