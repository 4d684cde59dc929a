"""From many paths to a few scenarios a period, with the transitions between them (the paper's V-B)."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from hourahead.solver.scenarios.correction import Indices
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.paths import paths_from_history
from hourahead.solver.scenarios.series import Floats, Series
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.schema import Forecast

DECIMALS = 3
RESTARTS = 4


def scenarios_from_history(
    forecast: Series, history: ErrorHistory, known_until: datetime, sites: Sites, options: ScenarioOptions
) -> Forecast:
    """Scenarios around a point forecast, from what had been measured by `known_until` alone."""
    with threadpool_limits(1):
        paths = paths_from_history(forecast, history, known_until, options)
    return scenarios_from_paths(paths, forecast.names, forecast.start, forecast.step, sites, options)


def scenarios_from_ensemble(paths: Sequence[Series], sites: Sites, options: ScenarioOptions) -> Forecast:
    """Scenarios from equally likely paths over the same periods and sites."""
    first = paths[0]
    mw = np.array([path.select(first.names).mw for path in paths])
    return scenarios_from_paths(mw, first.names, first.start, first.step, sites, options)


def scenarios_from_paths(
    paths: Floats,
    names: Sequence[str],
    start: datetime,
    step: timedelta,
    sites: Sites,
    options: ScenarioOptions,
) -> Forecast:
    """Group equally likely `paths[path, period, site]` in each period, and count their moves between groups.

    A scenario is the mean of its paths, so the scenarios' expected value is that of the paths.
    """
    periods = []
    before: dict[str, Indices] = {}
    # With one thread a seed gives the same sums on every run, and problems this small are faster too.
    with threadpool_limits(1):
        for mw in sites.clip(paths, names).swapaxes(0, 1):
            groups = _groups(mw, sites.net_supply(mw, names), options)
            scenarios = []
            for name, members in groups.items():
                mean = sites.clip(mw[members].mean(axis=0).round(DECIMALS), names)
                values = dict(zip(names, mean.tolist(), strict=True))
                scenarios.append({"id": name, "probability": _chance(members, before, len(mw)), "mw": values})
            periods.append({"scenarios": scenarios})
            before = groups
    return Forecast.parse({"start": start, "period_minutes": step / timedelta(minutes=1), "periods": periods})


def _chance(members: Indices, before: Mapping[str, Indices], total: int) -> Any:
    if not before:
        return len(members) / total
    shares = {name: float(np.isin(earlier, members).mean()) for name, earlier in before.items()}
    return {name: share for name, share in shares.items() if share}


def _groups(mw: Floats, supply: Floats, options: ScenarioOptions) -> dict[str, Indices]:
    """The paths of each scenario, from the least supply to the most."""
    order = np.argsort(supply, kind="stable")
    low, high = (_tail_size(own, options) for own in (supply[order], -supply[order[::-1]]))
    if not low or len(mw) <= low + high or np.ptp(supply) == 0:
        return _clusters(mw, supply, order, options)
    middle = _clusters(mw, supply, order[low:-high], options)
    return {"low": order[:low], **middle, "high": order[-high:]}


def _tail_size(rising: Floats, options: ScenarioOptions) -> int:
    """For a `coverage`, as many paths as have their mean at the end of that range."""
    if not options.coverage:
        return max(1, round(options.tail_probability * len(rising))) if options.tail_probability else 0
    end = np.quantile(rising, (1 - options.coverage) / 2, method="weibull")
    means = rising.cumsum() / np.arange(1, len(rising) + 1)
    return max(1, min(int((means <= end + 1e-9).sum()), len(rising) // 3))


def _clusters(mw: Floats, supply: Floats, members: Indices, options: ScenarioOptions) -> dict[str, Indices]:
    points = mw[members].round(DECIMALS)
    points = points[:, np.ptp(points, axis=0) > 0]
    count = min(options.scenarios, len(np.unique(points, axis=0))) if points.size else 1
    if count == 1:
        return {"s1": members}
    labels = KMeans(count, n_init=RESTARTS, random_state=options.seed).fit_predict(points)
    clusters = sorted(
        (members[labels == label] for label in np.unique(labels)), key=lambda c: supply[c].mean()
    )
    return {f"s{n}": cluster for n, cluster in enumerate(clusters, 1)}
