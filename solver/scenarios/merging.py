"""Putting new scenarios into a case."""

from typing import Any

from hourahead.solver.errors import InputError, Problem
from hourahead.solver.schema import Case, Forecast, ForecastPeriod


def with_forecast(case: Case, made: Forecast) -> Case:
    """The case with these scenarios. What its own forecast says of other resources and of reserve is kept."""
    sites = set(made.periods[0].scenarios[0].mw)
    old = [scenario for period in case.forecast.periods for scenario in period.scenarios]
    others = sorted({name for scenario in old for name in scenario.mw} - sites)
    data = made.to_data()
    for t, period in enumerate(data["periods"]):
        if (
            not made.periods[t].requirements
            and (own := _holding(case.forecast, made, t))
            and own.requirements
        ):
            period["requirements"] = own.requirements
    if others or any(scenario.contingencies for scenario in old):
        for t, period in enumerate(data["periods"]):
            mw, contingencies = _kept(case.forecast, made, t, others)
            for scenario in period["scenarios"]:
                scenario["mw"] |= mw
                scenario |= {"contingencies": contingencies} if contingencies else {}
    return Case.parse({**case.to_data(), "forecast": data})


def _holding(old: Forecast, made: Forecast, t: int) -> ForecastPeriod | None:
    """The old period in which the whole of a new one lies."""
    start, end = made.period_start(t), made.period_start(t + 1)
    holding = (
        p for n, p in enumerate(old.periods) if old.period_start(n) <= start < end <= old.period_start(n + 1)
    )
    return next(holding, None)


def _kept(
    old: Forecast, made: Forecast, t: int, others: list[str]
) -> tuple[dict[str, float], dict[str, Any]]:
    start, period = made.period_start(t), _holding(old, made, t)
    scenarios = period.scenarios if period else ()
    for name in others:
        if len({scenario.mw.get(name) for scenario in scenarios}) != 1:
            cause = f"the case has no single value for {name!r} at {start.isoformat()}: give it a column too"
            raise InputError([Problem("", cause)])
    if not scenarios or any(scenario.contingencies != scenarios[0].contingencies for scenario in scenarios):
        cause = f"the case's scenarios have no single set of contingency probabilities at {start.isoformat()}"
        raise InputError([Problem("", cause)])
    first = scenarios[0]
    return {name: first.mw[name] for name in others if name in first.mw}, first.contingencies
