"""The part of a forecast's error that can be foreseen, by least squares on its history."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.series import Floats

Indices = NDArray[np.intp]

FEWEST_TO_FIT = 300
"""Stretches. Neighbouring ones say much the same, so with fewer only the latest error is trusted."""
_RIDGE, _PARTS = 1e-3, 5
_AROUND = (1, 3)
"""A front that comes early or late is foreseen better by the forecast's mean over so many periods."""


@dataclass(frozen=True)
class Outlook:
    """A `forecast` by period and site, whose periods lie `leads` after the end of the `history`.

    If the history is not `is_fresh`, its last error says nothing of the present.
    """

    forecast: Floats
    leads: Indices
    history: ErrorHistory
    is_fresh: bool

    @property
    def latest(self) -> Floats:
        last: Floats = self.history.errors.mw[-1]
        return np.nan_to_num(last) if self.is_fresh else np.zeros_like(last)


def foreseen_errors(outlook: Outlook, origins: Indices) -> Floats:
    """By stretch, period and site. The stretches begin after the `origins`, and the present comes last."""
    errors, past = outlook.history.errors.mw, outlook.history.forecast
    latest = np.vstack([errors[origins], outlook.latest])
    later = errors[origins[:, None] + outlook.leads].swapaxes(0, 1)
    if past is None or len(origins) < FEWEST_TO_FIT:
        return np.stack([_slope(latest[:-1], own) * latest for own in later], axis=1)
    said = np.concatenate([past.mw[origins[:, None] + outlook.leads], outlook.forecast[None]])
    known, fits = [latest, *_levels(outlook, origins)], []
    for t, own in enumerate(later):
        around = [said[:, max(t - reach, 0) : t + reach + 1].mean(axis=1) for reach in _AROUND]
        signs = np.stack([*known, said[:, t], *around], axis=-1)
        # Weather that has reached one site is on its way to the others.
        shared = np.broadcast_to(signs.mean(axis=1, keepdims=True), signs.shape)
        fits.append(_fitted(np.concatenate([signs, shared], axis=-1), own))
    return np.stack(fits, axis=1)


def _levels(outlook: Outlook, origins: Indices) -> list[Floats]:
    """What came true in each stretch's last known period, and the last reading that it had."""
    history = outlook.history
    assert history.forecast is not None
    ends = np.append(origins, len(history.errors) - 1)
    came = history.forecast.mw[ends] + history.errors.mw[ends]
    if not outlook.is_fresh or np.isnan(came).any():
        return []
    if history.readings is None:
        return [came]
    size = history.errors.step // history.readings.step
    readings = history.readings.mw[len(history.readings) - 1 - size * (ends[-1] - ends)]
    return [came, np.where(np.isnan(readings), came, readings)]


def _slope(now: Floats, later: Floats) -> Floats:
    """For each site, the share of an error that is still there later."""
    now, later = now - now.mean(axis=0), later - later.mean(axis=0)
    spread = (now**2).sum(axis=0)
    slope: Floats = np.clip((now * later).sum(axis=0) / np.where(spread > 1e-12, spread, np.inf), 0, 1)
    return slope


def _fitted(signs: Floats, errors: Floats) -> Floats:
    """Each site's ridge regression of `errors[stretch, site]` on `signs[stretch, site, sign]`.

    A past stretch gets the fit that was made without its part of the history. The fit that knows it would
    make its surprise look smaller than the present one will be.
    """
    spread, mean = signs[:-1].std(axis=0), errors.mean(axis=0)
    scaled = (signs - signs[:-1].mean(axis=0)) / np.where(spread > 1e-6, spread, np.inf)
    scaled = np.concatenate([scaled, np.ones_like(scaled[..., :1])], axis=-1).swapaxes(0, 1)
    parts = np.array_split(scaled[:, :-1], _PARTS, axis=1)
    wanted = np.array_split((errors - mean).T[:, :, None], _PARTS, axis=1)
    grams = [own.swapaxes(1, 2) @ own for own in parts]
    moments = [own.swapaxes(1, 2) @ came for own, came in zip(parts, wanted, strict=True)]
    gram, moment = sum(grams) + _RIDGE * len(errors) * np.eye(scaled.shape[-1]), sum(moments)
    fits = [own @ np.linalg.solve(gram - grams[n], moment - moments[n]) for n, own in enumerate(parts)]
    fits.append(scaled[:, -1:] @ np.linalg.solve(gram, moment))
    fitted: Floats = np.concatenate(fits, axis=1)[:, :, 0].T + mean
    return fitted
