"""Each policy against this market, day by day."""

from collections.abc import Sequence
from statistics import fmean, stdev

from scipy.special import stdtrit

from hourahead.solver.simulation.comparison import Difference, Policy, Run

_CONFIDENCE = 0.95


def differences_of(runs: Sequence[Run]) -> dict[Policy, Difference]:
    """Every policy has the same runs, in the same order."""
    costs: dict[Policy, list[float]] = {}
    for run in runs:
        costs.setdefault(run.policy, []).extend(own.totals.valued_cost for own in run.days)
    if (market := costs.pop("rolling", None)) is None:
        return {}
    return {policy: difference(own, market) for policy, own in costs.items()}


def difference(costs: Sequence[float], market: Sequence[float]) -> Difference:
    """The same days meet both, so the interval is Student's for pairs."""
    by_day = tuple(own - other for own, other in zip(costs, market, strict=True))
    mean, days = fmean(by_day), len(by_day)
    if days < 2:
        return Difference(by_day=by_day, mean=mean, low=None, high=None)
    reach = float(stdtrit(days - 1, (1 + _CONFIDENCE) / 2)) * stdev(by_day) / days**0.5
    return Difference(by_day=by_day, mean=mean, low=mean - reach, high=mean + reach)
