"""The demo's course: open the market, then clear and dispatch it hour by hour, and settle it."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.padding import Padding

from hourahead.app.api.server import serving_in_background
from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.demo import tables, world
from hourahead.app.jobs.embedded import embedded_service
from hourahead.app.keys import create_key
from hourahead.app.service import wall_clock
from hourahead.app.settings import Settings
from hourahead.client import ApiError, Client, JobError, Market
from hourahead.solver.errors import SolveError
from hourahead.solver.schema import Case

MARKET = "ieee118"
TRIP_MINUTE = 20
PARTICIPANT = "Peakers"


def run_demo(hours: int) -> None:
    """At a terminal it then keeps serving, so that the market can be seen in the console."""
    console, case = Console(highlight=False, markup=False), world.bundled_case()
    with (
        _temporary_database() as database,
        _served(database) as (address, key),
        Client(address, key) as client,
    ):
        system = case.system
        try:
            world.open_market(client.market(MARKET), case)
            console.print(
                f"Posted a market to {address}: {len(system.network.buses)} buses, "
                f"{len(system.resources)} resources,\n{len(case.forecast.periods[0].scenarios)} scenarios "
                f"and {len(system.contingencies)} contingencies. Each clearing looks "
                f"{world.HORIZON_PERIODS} hours ahead."
            )
            for hour in range(hours):
                _clear(client, console, case.forecast.period_start(hour))
                _dispatch(client, console, case, hour, with_trip=hour == (hours - 1) // 2)
            console.print("\nWho was paid what, in $ (negative: who paid)", style="bold")
            console.print(tables.money_table(list(client.market(MARKET).rows("statements", by="owner"))))
        except (ApiError, JobError) as error:
            raise SolveError(str(error)) from None
        if sys.stdin.isatty() and sys.stdout.isatty():
            _keep_serving(address, {"operator": key, **_other_keys(database)})


def _other_keys(database: Database) -> dict[str, str]:
    with database.write() as session:
        return {
            f"participant ({PARTICIPANT})": create_key(session, "participant", PARTICIPANT, wall_clock()),
            "reader": create_key(session, "reader", "demo", wall_clock()),
        }


def _keep_serving(address: str, keys: dict[str, str]) -> None:
    with suppress(KeyboardInterrupt):
        for name in ("SIGTERM", "SIGHUP"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), signal.default_int_handler)
        print(f"\nThe console is at {address}/console/\nSign in with one of these keys:")
        for role, key in keys.items():
            print(f"  {role:<{max(map(len, keys))}}  {key}")
        print("Ctrl-C stops it, and throws the market away.", flush=True)
        while True:
            time.sleep(1)


@contextmanager
def temporary_service() -> Iterator[tuple[str, str]]:
    """The address of an embedded service whose database is thrown away afterwards, and an operator's key."""
    with _temporary_database() as database, _served(database) as running:
        yield running


@contextmanager
def _temporary_database() -> Iterator[Database]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="hourahead-")))
        # Constructed, so that the demo never reads the variables that point to a real database.
        database = stack.enter_context(closing(Database(Settings.model_construct(data_dir=folder).database)))
        migrate(database)
        yield database


@contextmanager
def _served(database: Database) -> Iterator[tuple[str, str]]:
    with database.write() as session:
        key = create_key(session, "operator", "demo", wall_clock())
    with embedded_service(database) as service, serving_in_background(service) as address:
        yield address, key


def _clear(client: Client, console: Console, start: datetime) -> None:
    console.print(f"\nHour from {start:%Y-%m-%d %H:%M} UTC", style="bold")
    market, began = client.market(MARKET), time.monotonic()
    with console.status("Clearing"):
        summary = client.wait(market.clear(start)).summary
    assert summary is not None
    proof = "" if summary["gap"] is None else f", within {summary['gap']:.2%} of the best"
    seconds = time.monotonic() - began
    console.print(f"  Cleared in {seconds:.0f} s: expected cost ${summary['expected_cost']:,.0f}{proof}")
    contracts, prices = (list(market.rows(name, start=start)) for name in ("contracts", "prices"))
    console.print(f"  Hour-ahead prices: {tables.price_range(prices)}")
    console.print(Padding(tables.contracts_table(contracts, prices), 1, expand=False))


def _dispatch(client: Client, console: Console, case: Case, hour: int, with_trip: bool) -> None:
    market, since = client.market(MARKET), case.forecast.period_start(hour)
    with console.status("Dispatching") as status:
        for start, mw in world.measurements(case, hour):
            status.update(f"Dispatching {start:%H:%M}")
            if with_trip and start.minute == TRIP_MINUTE:
                console.print(_trip(market, case, start), style="bold red")
            market.post("telemetry", {"at": start, "mw": mw})
            client.wait(market.dispatch(start))
    console.print(f"  {tables.dispatch_summary(list(market.rows('dispatch', start=since)))}")
    for order in market.rows("orders", start=since):
        if since <= datetime.fromisoformat(order["issued_at"]):
            console.print(f"  {tables.order_line(order)}")
    prices = list(market.rows("prices", stage="real_time", start=since))
    console.print(f"  Real-time prices: {tables.price_range(prices)}")


def _trip(market: Market, case: Case, start: datetime) -> str:
    """Of the units that the weather does not drive, lose the one that gives the most."""
    driven = case.forecast.periods[0].scenarios[0].mw
    firm = {unit.id for unit in case.system.resources if unit.kind == "generator" and unit.id not in driven}
    running = market.rows("dispatch", start=start - world.INTERVAL)
    unit = max((row for row in running if row["resource"] in firm), key=lambda row: row["mw"])
    market.post("outages", {"id": "trip", "resources": [unit["resource"]], "start": start})
    return f"  Forced outage at {start:%H:%M}: {unit['resource']} trips from {unit['mw']:.0f} MW"
