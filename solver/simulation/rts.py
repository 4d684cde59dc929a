"""RTS-GMLC's days as worlds to simulate."""

from datetime import datetime, timedelta

from hourahead.solver.formats.rts_gmlc import TIMEZONE, RtsGmlc
from hourahead.solver.simulation.failures import drawn_failures
from hourahead.solver.simulation.world import PointForecast, World

_HOURS_WEST = -(TIMEZONE.utcoffset(None) or timedelta()) // timedelta(hours=1)
RTS_TIMEZONE = f"Etc/GMT{_HOURS_WEST:+d}"
"""The data keep standard time all year."""


def rts_world(
    rts: RtsGmlc,
    start: datetime,
    end: datetime,
    look_ahead: timedelta,
    warm_up: timedelta = timedelta(),
    seed: int | None = None,
) -> World:
    """The series run on for the look-ahead, as far as the data do. With a `seed`, equipment fails."""
    (first, final), start = rts.forecasts.span(), start - warm_up
    last = max(end, min(end + max(look_ahead, timedelta(days=1)), final))
    failures = [] if seed is None else drawn_failures(rts.reliabilities, first, final, seed)
    return World(
        system=rts.system,
        offers=rts.offers,
        state=rts.state,
        outages=(),
        requirements=rts.reserve_requirements,
        timezone=RTS_TIMEZONE,
        start=start,
        end=end,
        forecast=PointForecast(rts.day_ahead(start, last), rts.history),
        actual=rts.real_time(start, last),
        failures=[own for own in failures if own.overlaps(start, last)],
        warm_up=warm_up,
    )
