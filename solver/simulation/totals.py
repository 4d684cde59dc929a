"""A run's periods, settled and added up."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import fmean, pstdev

from hourahead.solver.market_rules.calendar import HOUR, day_of
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import Line, settle_day, total
from hourahead.solver.simulation.comparison import Payments, PeriodOutcome, Run, Totals
from hourahead.solver.simulation.outcomes import added_up, period_outcome
from hourahead.solver.simulation.policies import market_of
from hourahead.solver.simulation.steps import Replay, Step


def run_of(replay: Replay, steps: Iterable[Step]) -> Run:
    """Holds one day's steps at a time, so that a long run fits in memory."""
    world = replay.world
    market = market_of(world, replay.policy, replay.settings)
    loads = {resource.id for resource in world.system.resources if resource.kind == "load"}
    mw = {
        name: state.mw or 0.0 for name, state in world.state.items() if state.mw is not None or not state.on
    }
    periods: list[PeriodOutcome] = []
    warnings: list[str] = []
    paid, cpu_s = [], 0.0
    for day, group in groupby(steps, lambda step: day_of(step.start, world.timezone)):
        entries, dispatches = [], []
        for step in group:
            warnings += [*(() if periods else step.warnings), *([step.failure] if step.failure else [])]
            periods.append(period_outcome(world, step, periods[-1].mw if periods else mw))
            entries += [step.entry] if step.entry else []
            dispatches += [dispatched.record for dispatched in step.dispatches]
            cpu_s += step.cpu_s
        paid.append(_payments(settle_day(market, day, History(entries, dispatches), world.end), loads))
    return Run(
        policy=replay.policy,
        start=world.start,
        end=periods[-1].end,
        requirements=market.system.rules.reserve_requirements,
        totals=totals_of(periods),
        payments=Payments(**{part: round(sum(day[part] for day in paid), 2) for part in paid[0]}),
        cpu_s=cpu_s,
        warnings=tuple(warnings),
        periods=tuple(periods),
    )


def _payments(lines: Sequence[Line], loads: set[str]) -> dict[str, float]:
    return {
        "by_load": -float(total(line for line in lines if line.resource in loads)),
        "make_whole": float(total(line for line in lines if line.kind == "make_whole")),
        "congestion_rent": float(total(line for line in lines if line.kind == "congestion_rent")),
    }


def totals_of(periods: Sequence[PeriodOutcome]) -> Totals:
    spans = [((period.end - period.start) / HOUR, period) for period in periods]
    intervals = [(hours / len(p.intervals), interval) for hours, p in spans for interval in p.intervals]
    costs = added_up(amount for period in periods for amount in period.costs)
    hour_ahead = [period.price for period in periods if period.price is not None]
    real_time = [interval.price for _, interval in intervals if interval.price is not None]
    return Totals(
        cost=sum(amount for _, amount in costs),
        costs=costs,
        demand_mwh=sum(hours * interval.demand_mw for hours, interval in intervals),
        unserved_mwh=sum(hours * interval.unserved_mw for hours, interval in intervals),
        surplus_mwh=sum(hours * interval.surplus_mw for hours, interval in intervals),
        spilled_wind_mwh=sum(hours * interval.spilled_wind_mw for hours, interval in intervals),
        reserve_up_mwh=sum(hours * period.reserve_up_mw for hours, period in spans),
        reserve_down_mwh=sum(hours * period.reserve_down_mw for hours, period in spans),
        out_of_band_mwh=sum(hours * interval.out_of_band_mw for hours, interval in intervals),
        hour_ahead_price=fmean(hour_ahead) if hour_ahead else None,
        hour_ahead_volatility=pstdev(hour_ahead) if hour_ahead else None,
        real_time_price=fmean(real_time) if real_time else None,
        real_time_volatility=pstdev(real_time) if real_time else None,
        largest_gap=max((period.gap for period in periods if period.gap is not None), default=None),
        failed_clearings=sum(period.contracts in ("fallback", "none") for period in periods),
        relaxed_dispatches=sum(interval.relaxed for _, interval in intervals),
        ordered_starts=sum(interval.ordered_starts for _, interval in intervals),
    )
