"""The steps of a dispatch's look-ahead, and the demand and available power that it expects in them."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from math import inf

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from hourahead.solver.arrays import Floats
from hourahead.solver.market_rules.calendar import round_down, steps_until
from hourahead.solver.market_rules.forecasts import expected_power, power_in, short_power
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Forecast, Generator, LookAheadStep, Scenario, Storage

_FADING = timedelta(minutes=90)
"""In this time the present error falls to 1/e of itself."""
_MANY_RESOURCES = 50
"""A larger market's steps grow twice as fast. One start is a small part of it, and its dispatch is slower."""
_MOST_STEPS = 24
_UNNAMED = Scenario(id="unnamed")


def step_starts(market: Market, start: datetime, end: datetime) -> list[datetime]:
    """The interval's start, the later steps', and their end.

    Steps lie on the clock's grid, so that a start which is planned for 14:45 stays there as that time nears.
    The period's last interval is a step of its own: the next clearing begins from it.
    """
    count = market.period // market.interval
    first = (start - round_down(start, market.period, market.timezone)) // market.interval
    last, patience = first + steps_until(end, start, market.interval), 2
    if len(market.system.resources) > _MANY_RESOURCES:
        patience = 1
    edges, sizes = [first, first + 1], _step_sizes(count)
    while (at := edges[-1]) < last and len(edges) <= _MOST_STEPS:
        size = max(own for own in sizes if own == 1 or (at % own == 0 and patience * own <= at - first))
        edges.append(min(at + size, last, count - 1 if at < count - 1 else last))
    return [start + (edge - first) * market.interval for edge in edges]


def _step_sizes(count: int) -> list[int]:
    """In intervals. Each divides the next, and the last is the period: 1, 3, 6 and 12 for an hour."""
    sizes = [count]
    while (size := sizes[-1]) > 1:
        sizes.append(size // next(factor for factor in range(2, size + 1) if size % factor == 0))
    return sizes


def expected_steps(
    market: Market,
    forecasts: Sequence[Forecast],
    edges: Sequence[datetime],
    now: Mapping[str, float],
    measured: Collection[str],
    stepwise: Collection[str],
) -> tuple[LookAheadStep, ...]:
    """A short forecast counts as it is. Otherwise what was measured follows the smoothed hourly means, with
    its present error fading. What was never measured, or is `stepwise`, keeps the hourly steps.
    """
    starts, resources = edges[:-1], market.system.resources_by_id()
    begin, means = _period_means(market, forecasts, starts[0], edges[-1])
    names = sorted({*now, *(name for own in means for name in own)})
    sites = [site for name in names if not isinstance(site := resources[name], Storage)]
    hourly = np.array([[own.get(site.id, power_in(_UNNAMED, site)) for site in sites] for own in means])
    times = np.array([(start + market.interval / 2 - begin) / market.period for start in starts])
    most = np.array([site.max_mw if isinstance(site, Generator) else inf for site in sites])
    is_smooth = [name in measured and name not in stepwise for name in names]
    expected = hourly[np.minimum(times.astype(int), len(hourly) - 1)]
    expected[:, is_smooth] = _smoothed(hourly[:, is_smooth], most[is_smooth], times, market)
    # An error stands where no forecast says otherwise, and for the period where the truth comes in steps.
    left = np.exp(-np.array([(start - starts[0]) / _FADING for start in starts]))[:, None]
    has_forecast = [any(name in own for own in means) for name in names]
    is_stepwise = np.array([name in stepwise for name in names], dtype=bool)
    stands = np.logical_not(has_forecast) | (times.astype(int) == int(times[0]))[:, None] & is_stepwise
    error = (
        np.array([now.get(name, expected[0, n]) for n, name in enumerate(names)]).clip(max=most) - expected[0]
    )
    least = np.where(np.isfinite(most), 0.0, np.minimum(hourly.min(axis=0), expected[0] + error).clip(max=0))
    mw = (expected + np.where(stands, 1.0, left) * error).clip(least, most).round(4) + 0.0
    return tuple(
        LookAheadStep.model_construct(
            minutes=(end - start) / timedelta(minutes=1),
            mw=dict(zip(names, row, strict=True)) | short_power(market, forecasts, start),
        )
        for start, end, row in zip(edges[1:], edges[2:], mw[1:].tolist(), strict=False)
    )


def _period_means(
    market: Market, forecasts: Sequence[Forecast], start: datetime, end: datetime
) -> tuple[datetime, list[dict[str, float]]]:
    """The span's periods and one on either side, as far as they are forecast, and the first one's start."""
    begin = round_down(start, market.period, market.timezone)
    means: list[dict[str, float]] = []
    for t in range(steps_until(end, begin, market.period) + 1):
        if (mean := expected_power(market, forecasts, begin + t * market.period)) is None:
            break
        means.append(mean)
    if means and (before := expected_power(market, forecasts, begin - market.period)) is not None:
        return begin - market.period, [before, *means]
    return begin, means or [{}]


def _smoothed(means: Floats, most: Floats, times: Floats, market: Market) -> Floats:
    """The mean over the interval round each time, of a curve that keeps each period's energy.

    That is the slope of a spline through the energy so far. At the periods' edges it is held so that it
    neither swings below 0, as before sunrise, nor above a unit's size.
    """
    if len(means) < 2 or not means.size:
        return means[np.zeros(len(times), dtype=int)]
    knots, energy = np.arange(len(means) + 1), np.vstack([np.zeros(means.shape[1]), means.cumsum(axis=0)])
    beside = np.stack([np.vstack([means[:1], means]), np.vstack([means, means[-1:]])])
    edges = _within(
        _within(CubicSpline(knots, energy)(knots, 1), beside.max(axis=0), most), beside.min(axis=0), most
    )
    # Where a full period meets an empty one, the curve has to jump.
    left, right = _within(edges[:-1], means, most), _within(edges[1:], means, most)
    powers = [left + right - 2 * means, 3 * means - 2 * left - right, left, energy[:-1]]
    curve, half = PPoly(np.stack(powers), knots), market.interval / market.period / 2
    times = times.clip(max=len(means) - half)
    smoothed: Floats = (curve(times + half) - curve(times - half)) / (2 * half)
    return smoothed


def _within(edges: Floats, means: Floats, most: Floats) -> Floats:
    """A parabola with such edges and means stays between 0 and `most`."""
    held = edges.clip(np.maximum(3 * means - 2 * most, 0), np.minimum(3 * means, most))
    return np.where(means >= 0, held, edges)
