"""Paths that a forecast may come true on, drawn from the errors that it made before."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.scenarios.correction import Indices, Outlook, foreseen_errors
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.series import Floats, Series

FEWEST_STRETCHES = 10
FEWEST_ANALOGUES = 50
ANALOGUE_SHARE = 0.25
NEVER_WRONG_AFTER = 20
"""This many forecasts of zero without an error, as for solar by night, and a zero is taken as certain."""


def paths_from_history(
    forecast: Series, history: ErrorHistory, known_until: datetime, options: ScenarioOptions
) -> Floats:
    """MW by path, period and site, from what had been measured by `known_until` alone.

    A site without a history is certain. If the history stops short of `known_until`, or has a gap there,
    the forecast is taken to have been right at that time.
    """
    if history.errors.step != forecast.step:
        cause = f"the history has periods of {history.errors.step}, but the forecast of {forecast.step}"
        raise InputError([Problem("", cause)])
    known_until = min(known_until, forecast.start)
    past = history.before(known_until)
    leads = 1 - (known_until - forecast.start) // forecast.step + np.arange(len(forecast))
    is_fresh = known_until - past.errors.end < forecast.step
    drawn = _draw_errors(Outlook(forecast.select(past.errors.names).mw, leads, past, is_fresh), options)
    paths = np.repeat(forecast.mw[None], len(drawn), axis=0)
    paths[:, :, [forecast.names.index(name) for name in past.errors.names]] += drawn
    return paths


def _draw_errors(outlook: Outlook, options: ScenarioOptions) -> Floats:
    """Each path is one unbroken stretch of the history at all sites, so it has their correlation.

    The part of it that could be foreseen is exchanged for what can be foreseen now. That part fades with
    lead time, and so the paths fan out.
    """
    errors, past = outlook.history.errors.mw, outlook.history.forecast
    origins = _complete_stretches(errors, outlook.leads)
    foreseen, times = foreseen_errors(outlook, origins), origins[:, None] + outlook.leads
    surprises = errors[times] - foreseen[:-1]
    if past is None:
        chosen = np.random.default_rng(options.seed).permutation(len(origins))
    else:
        chosen = _analogues(past.mw[times] + foreseen[:-1] - (outlook.forecast + foreseen[-1]), surprises)
    drawn: Floats = foreseen[-1] + surprises[chosen[: options.paths]]
    if past is not None:
        drawn[:, (outlook.forecast == 0) & _zero_is_certain(past.mw, errors)] = 0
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


def _analogues(differences: Floats, surprises: Floats) -> Indices:
    """The stretches that expected most nearly what the present does, nearest first.

    Wind that is expected near zero can only be stronger, and near capacity weaker. A difference counts for
    more in the early periods, whose surprises are small.
    """
    usual = (surprises**2).sum(axis=2).mean(axis=0)
    distance = (differences**2).sum(axis=2) @ (1 / np.where(usual > 1e-9, usual, np.inf))
    count = max(FEWEST_ANALOGUES, round(ANALOGUE_SHARE * len(distance)))
    return np.argsort(distance, kind="stable")[:count]


def _zero_is_certain(past: Floats, errors: Floats) -> NDArray[np.bool_]:
    zero = (past == 0) & ~np.isnan(errors)
    return np.asarray((zero.sum(axis=0) >= NEVER_WRONG_AFTER) & ~(zero & (errors != 0)).any(axis=0))
