"""RTS-GMLC's days as worlds to simulate."""

from datetime import datetime, timedelta

from hourahead.solver.formats.rts_gmlc import TIMEZONE, RtsGmlc
from hourahead.solver.simulation.world import PointForecast, World

_HOURS_WEST = -(TIMEZONE.utcoffset(None) or timedelta()) // timedelta(hours=1)
RTS_TIMEZONE = f"Etc/GMT{_HOURS_WEST:+d}"
"""The data keep standard time all year."""


def rts_world(rts: RtsGmlc, start: datetime, end: datetime, look_ahead: timedelta) -> World:
    """The series run on for the look-ahead, as far as the data do."""
    last = max(end, min(end + max(look_ahead, timedelta(days=1)), rts.forecasts.span()[1]))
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
    )
