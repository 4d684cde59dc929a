"""RTS-GMLC as a market's system and offers, with its forecasts and what came true."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property

import numpy as np

from hourahead.solver.formats.imported import refusal
from hourahead.solver.formats.rts_gmlc.equipment import Reliability
from hourahead.solver.formats.rts_gmlc.profiles import Profiles
from hourahead.solver.formats.rts_gmlc.source import TIMEZONE
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Case, Forecast, Offer, ReserveRequirement, ResourceState, System

HOUR = timedelta(hours=1)
INTERVAL = timedelta(minutes=5)
CREDIT = (
    "RTS-GMLC, from the Grid Modernization Laboratory Consortium (DOE/NREL/ALLIANCE)."
    " Reserve prices and the initial state are not part of that data."
)


@dataclass(frozen=True)
class RtsGmlc:
    """`reserve_requirements` are the data's own; they are not in the system's rules."""

    system: System
    offers: tuple[Offer, ...]
    state: Mapping[str, ResourceState]
    reserve_requirements: tuple[ReserveRequirement, ...]
    notes: tuple[str, ...]
    forecasts: Profiles
    measurements: Profiles
    reliabilities: tuple[Reliability, ...]

    @staticmethod
    def midnight(day: date) -> datetime:
        return datetime.combine(day, time(), TIMEZONE)

    def day_ahead(self, start: datetime, end: datetime) -> Series:
        """The hourly point forecast of every load and every generator that has a series."""
        names = tuple(self.forecasts.by_resource)
        mw = np.column_stack([self.forecasts.values(name, start, end, HOUR) for name in names])
        return Series(start, HOUR, names, mw)

    def real_time(self, start: datetime, end: datetime, smooth: bool = True) -> Series:
        """What came true, every five minutes.

        A resource without a real-time file follows its day-ahead series: from the middle of one hour to the
        middle of the next if `smooth`, else in steps.
        """
        names, measured = tuple(self.forecasts.by_resource), self.measurements.by_resource
        sources = {name: self.measurements if name in measured else self.forecasts for name in names}
        columns = [source.values(name, start, end, INTERVAL, smooth) for name, source in sources.items()]
        return Series(start, INTERVAL, names, np.column_stack(columns))

    @cached_property
    def history(self) -> ErrorHistory:
        """The hourly errors of the day-ahead forecast, at the resources that have a real-time file."""
        names = tuple(self.measurements.by_resource)
        if not names:
            raise refusal(None, "", "the RTS-GMLC folder has no real-time series, so no errors to learn from")
        return ErrorHistory.between(
            _whole(self.forecasts, names, HOUR), _whole(self.measurements, names, INTERVAL)
        )

    def scenarios(
        self, start: datetime, hours: int, known_until: datetime, options: ScenarioOptions
    ) -> Forecast:
        """Scenarios from the day-ahead forecast and what had been measured by `known_until`."""
        from hourahead.solver.scenarios.clusters import (
            scenarios_from_history,  # scikit-learn is slow to import
        )

        forecast = self.day_ahead(start, start + hours * HOUR)
        return scenarios_from_history(forecast, self.history, known_until, Sites.of(self.system), options)

    def case(self, forecast: Forecast) -> Case:
        name = f"RTS-GMLC {forecast.start.astimezone(TIMEZONE).date()}"
        parts = {"system": self.system, "offers": self.offers, "state": self.state, "forecast": forecast}
        return Case.parse({"name": name, "description": CREDIT, **parts})


def _whole(profiles: Profiles, names: Sequence[str], step: timedelta) -> Series:
    start, end = profiles.span()
    end -= (end - start) % step
    mw = np.column_stack([profiles.values(name, start, end, step) for name in names])
    return Series(start, step, tuple(names), mw)
