"""hourahead open."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from hourahead.app.cli.solve import Network
from hourahead.solver.errors import InputError, Problem, SolveError

KEY = "HOURAHEAD_KEY"
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
"""The service's rule. An id with a slash would miss its routes, and get a bare 404."""

commands = typer.Typer()


@commands.command("open")
def open_(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="Any case that `hourahead solve` takes.")],
    market: Annotated[str, typer.Option(metavar="ID", help="The market's id.")],
    url: Annotated[str, typer.Option(help="Where the service runs.")] = "http://127.0.0.1:8000",
    start: Annotated[
        str | None, typer.Option(metavar="now|TIME", help="Shift the case, so that it begins in that period.")
    ] = None,
    feed: Annotated[
        bool, typer.Option("--feed", help="Post only the case's forecast, to a market that is open.")
    ] = False,
    timezone: Annotated[str, typer.Option(help="Of the market's days, such as Europe/Oslo.")] = "UTC",
    horizon: Annotated[int, typer.Option(help="Of a clearing, in periods.")] = 24,
    gap: Annotated[float, typer.Option(help="Of each clearing.")] = 0.005,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="Of each clearing.")] = None,
    network: Annotated[Network, typer.Option()] = Network.dc,
) -> None:
    """Open a case as a market on a running service, with an operator's key in HOURAHEAD_KEY."""
    from hourahead.app.cli.opening import Opening, post_forecast, say
    from hourahead.client import ApiError, Client, JobError
    from hourahead.solver.formats import load_case

    if not (key := os.environ.get(KEY, "").strip()):
        raise _refusal(KEY, f"is not set: export {KEY}=$(hourahead keys create --role operator)")
    if not _ID.fullmatch(market):
        raise _refusal("--market", "must be a letter or digit, then up to 63 of those or of . _ -")
    settings = {
        "timezone": timezone,
        "horizon_periods": horizon,
        "gap": gap,
        "time_limit_s": time_limit,
        "network": network.value,
    }
    loaded, notes = load_case(case)
    try:
        client = Client(url, key, retries=3)
    except Exception as error:  # httpx has errors of its own for an address
        raise _refusal(KEY if "the key" in str(error) else "--url", str(error)) from None
    try:
        with client:
            if feed:
                post_forecast(client.market(market), loaded, str(case), start)
            else:
                opening = Opening.of(loaded, str(case), settings, start)
                say(*notes, *opening.notes)
                opening.run(client, market, url.rstrip("/"))
    except JobError as error:
        raise SolveError(f"{error}. The market is not on the clock: run this command again") from None
    except ApiError as error:
        if error.status is None:
            raise SolveError(f"{error}. Start it with `hourahead serve`, or give --url") from None
        if error.status in (401, 403):
            raise _refusal(KEY, f"must be an operator's key of this service: {error.detail}") from None
        if error.status >= 500:
            raise SolveError(f"{url} answered {error}") from None
        raise InputError(error.problems or [Problem("", str(error))], url) from None


def _refusal(place: str, cause: str) -> InputError:
    return InputError([Problem(place, cause)])
