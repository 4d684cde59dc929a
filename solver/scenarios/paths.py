"""Paths that a forecast may come true on, drawn from the errors that it made before."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Floats, Series

FEWEST_STRETCHES = 10
FEWEST_ANALOGUES = 50
ANALOGUE_SHARE = 0.25
NEVER_WRONG_AFTER = 20
"""This many forecasts of zero without an error, as for solar by night, and a zero is taken as certain."""

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class ErrorHistory:
    """`errors` is what came true less what was forecast. `forecast`, over the same periods, is optional."""

    errors: Series
    forecast: Series | None = None

    @classmethod
    def between(cls, forecast: Series, actual: Series) -> "ErrorHistory":
        """The errors over the periods that both have. `actual` may have shorter periods."""
        start = forecast.start - min(0, (forecast.start - actual.start) // forecast.step) * forecast.step
        end = start + (min(forecast.end, actual.end) - start) // forecast.step * forecast.step
        if end <= start:
            raise InputError([Problem("", "the past forecast and the actual values share no period")])
        made = forecast.between(start, end).select(actual.names)
        came = actual.between(start, end).averaged(forecast.step)
        return cls(Series(start, forecast.step, actual.names, came.mw - made.mw), made)

    def before(self, time: datetime) -> "ErrorHistory":
        forecast = None if self.forecast is None else self.forecast.before(time)
        return ErrorHistory(self.errors.before(time), forecast)


def draw_errors(
    forecast: Floats, history: ErrorHistory, latest: Floats, lead: int, options: ScenarioOptions
) -> Floats:
    """Errors by path, period and site, for a forecast that begins `lead` periods after the error `latest`.

    Each path is one unbroken stretch of the history at all sites, so it has their correlation in space and
    time. The part of it that its own starting error explains is exchanged for what `latest` implies. That
    part fades with lead time, and so the paths fan out.
    """
    errors = history.errors.mw
    leads = lead + np.arange(len(forecast))
    origins = _complete_stretches(errors, leads)
    persistence = np.array([_slope(errors[origins], errors[origins + ahead]) for ahead in leads])
    if history.forecast is None:
        chosen = np.random.default_rng(options.seed).permutation(origins)[: options.paths]
    else:
        chosen = _analogues(history.forecast.mw, errors, origins, leads, forecast, latest)[: options.paths]
    drawn: Floats = errors[chosen[:, None] + leads] + persistence * (latest - errors[chosen])[:, None, :]
    if history.forecast is not None:
        drawn[:, (forecast == 0) & _zero_is_certain(history.forecast.mw, errors)] = 0
    return drawn


def _complete_stretches(errors: Floats, leads: Indices) -> Indices:
    """The periods that have an error, and one at every lead after them."""
    known = np.asarray(~np.isnan(errors).any(axis=1))
    origins = np.flatnonzero(known[: max(0, len(errors) - leads[-1])])
    complete: Indices = origins[known[origins[:, None] + leads].all(axis=1)]
    if len(complete) < FEWEST_STRETCHES:
        cause = (
            f"the history before the forecast is too short: looking {leads[-1]} periods ahead takes"
            f" {leads[-1] + FEWEST_STRETCHES} periods of errors in a row, and weeks of them are better"
        )
        raise InputError([Problem("", cause)])
    return complete


def _slope(now: Floats, later: Floats) -> Floats:
    """For each site, the share of an error that is still there later, by least squares."""
    now, later = now - now.mean(axis=0), later - later.mean(axis=0)
    spread = (now**2).sum(axis=0)
    slope: Floats = np.clip((now * later).sum(axis=0) / np.where(spread > 1e-12, spread, np.inf), 0, 1)
    return slope


def _analogues(
    past: Floats, errors: Floats, origins: Indices, leads: Indices, forecast: Floats, latest: Floats
) -> Indices:
    """The stretches most like the present in their forecast and starting error, nearest first.

    A wind forecast near zero can only be too low, and one near capacity too high.
    """
    distance = ((errors[origins] - latest) ** 2).sum(axis=1)
    for ahead, expected in zip(leads, forecast, strict=True):
        distance += ((past[origins + ahead] - expected) ** 2).sum(axis=1) / len(leads)
    count = max(FEWEST_ANALOGUES, round(ANALOGUE_SHARE * len(origins)))
    return origins[np.argsort(distance, kind="stable")[:count]]


def _zero_is_certain(past: Floats, errors: Floats) -> NDArray[np.bool_]:
    zero = (past == 0) & ~np.isnan(errors)
    return np.asarray((zero.sum(axis=0) >= NEVER_WRONG_AFTER) & ~(zero & (errors != 0)).any(axis=0))
