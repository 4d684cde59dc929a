"""What a forecast said in the past, and what came true."""

from dataclasses import dataclass
from datetime import datetime

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.scenarios.series import Series


@dataclass(frozen=True)
class ErrorHistory:
    """`errors` is what came true less what was forecast. `forecast`, over the same periods, is optional.

    `readings` is what came true from the same start, where that is known in shorter periods.
    """

    errors: Series
    forecast: Series | None = None
    readings: Series | None = None

    @classmethod
    def between(cls, forecast: Series, actual: Series) -> "ErrorHistory":
        """The errors over the periods that both have. `actual` may have shorter periods."""
        start = forecast.start - min(0, (forecast.start - actual.start) // forecast.step) * forecast.step
        end = start + (min(forecast.end, actual.end) - start) // forecast.step * forecast.step
        if end <= start:
            raise InputError([Problem("", "the past forecast and the actual values share no period")])
        made = forecast.between(start, end).select(actual.names)
        came = actual.between(start, end).averaged(forecast.step)
        readings = actual.between(start, min(actual.end, end + forecast.step - actual.step))
        errors = Series(start, forecast.step, actual.names, came.mw - made.mw)
        return cls(errors, made, readings if actual.step < forecast.step else None)

    def before(self, time: datetime) -> "ErrorHistory":
        forecast, readings = (own and own.before(time) for own in (self.forecast, self.readings))
        return ErrorHistory(self.errors.before(time), forecast, readings)
