"""The commands that run and administer the service. Each imports the service only when it runs."""

from datetime import timedelta
from enum import StrEnum
from math import isnan
from typing import Annotated

import typer

from hourahead.app.cli import keys

commands = typer.Typer()
commands.add_typer(keys.commands, name="keys")


class Queue(StrEnum):
    hour_ahead = "hour_ahead"
    real_time = "real_time"
    study = "study"


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")] = 8000,
) -> None:
    """Serve the API. Without HOURAHEAD_BROKER_URL it also migrates, solves and keeps the schedule."""
    from hourahead.app.cli import processes

    processes.serve(host, port)


@commands.command()
def worker(
    queue: Annotated[
        list[Queue] | None,
        typer.Option(help="Start one process for this queue; repeat for more. Default: all."),
    ] = None,
    supervised: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Solve the jobs that come through the broker."""
    from hourahead.app.cli import processes

    processes.worker([name.value for name in queue or Queue], supervised)


@commands.command()
def scheduler() -> None:
    """Clear and dispatch on the clock, and recover lost jobs. Two copies are harmless."""
    from hourahead.app.cli import processes

    processes.scheduler()


@commands.command()
def migrate() -> None:
    """Create the database's tables, or bring them up to this release."""
    from hourahead.app.cli.startup import open_database

    with open_database(migrating=True):
        print("The database is up to date.")


@commands.command()
def prune(
    older_than_days: Annotated[float, typer.Option(min=0, max=36500, help="Keep what ended more recently.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how much would go.")] = False,
) -> None:
    """Remove the cases and results of old jobs. Published rows and inputs always stay."""
    from hourahead.app import retention
    from hourahead.app.cli.startup import open_database
    from hourahead.app.clock import CheckedClock
    from hourahead.app.settings import read_settings

    if isnan(older_than_days):
        raise typer.BadParameter("must be a number", param_hint="--older-than-days")
    clock = CheckedClock(read_settings().max_clock_skew_s)
    with open_database() as database:
        with database.read() as session:
            clock.check(session)
        now = clock.trusted_time()
        count = retention.prune(database, now - timedelta(days=older_than_days), now, dry_run)
    print(f"{'Would remove' if dry_run else 'Removed'} the cases and results of {count} jobs.")


@commands.command()
def demo(
    hours: Annotated[int, typer.Option(min=1, max=12, help="How many hours to run.")] = 3,
) -> None:
    """Run a 118-bus market for some hours through a temporary service, and show who was paid what."""
    from hourahead.app.demo.run import run_demo

    run_demo(hours)
