"""A run's periods, settled and added up."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import groupby, pairwise
from statistics import fmean, median, pstdev

from hourahead.solver.market_rules.calendar import HOUR, day_of
from hourahead.solver.market_rules.records import History
from hourahead.solver.market_rules.settlement import Line, settle_day, total
from hourahead.solver.simulation.comparison import Day, Payments, PeriodOutcome, Run, Totals
from hourahead.solver.simulation.end_states import State, Valuation
from hourahead.solver.simulation.outcomes import added_up, period_outcome
from hourahead.solver.simulation.policies import market_of
from hourahead.solver.simulation.replays import Replay, Step


def run_of(replay: Replay, steps: Iterable[Step], valuation: Valuation) -> Run:
    """Holds one day's steps at a time, so that a long run fits in memory."""
    world = replay.world
    market = market_of(world, replay.policy, replay.settings)
    loads = {resource.id for resource in world.system.resources if resource.kind == "load"}
    mw = {
        name: state.mw or 0.0 for name, state in world.state.items() if state.mw is not None or not state.on
    }
    periods: list[PeriodOutcome] = []
    warnings: list[str] = []
    states: dict[datetime, State] = {}
    paid, cpu_s, start = {}, 0.0, world.start + world.warm_up
    for day, group in groupby(steps, lambda step: day_of(step.start, world.timezone)):
        entries, dispatches = [], []
        for step in group:
            warnings += _warnings(step, is_first=step.start == world.start)
            outcome, cpu_s = period_outcome(world, step, mw), cpu_s + step.cpu_s
            mw = outcome.mw
            if step.start >= start:
                periods.append(outcome)
                states.setdefault(start, step.dispatches[0].record.state)
                entries += [step.entry] if step.entry else []
                dispatches += [dispatched.record for dispatched in step.dispatches]
        if dispatches:
            states[step.end] = step.final_state
            history = History(entries, dispatches, outages=world.all_outages)
            paid[day] = _payments(settle_day(market, day, history, world.end), loads)
    debts = valuation.debts(states, _usual_price(periods))
    periods = _valued(periods, dict(zip(states, debts.amounts, strict=True)))
    by_day = groupby(periods, lambda period: day_of(period.start, world.timezone))
    return Run(
        policy=replay.policy,
        start=start,
        end=periods[-1].end,
        requirements=market.system.rules.reserve_requirements,
        totals=totals_of(periods, list(paid.values())),
        payments=_added(list(paid.values())),
        cpu_s=cpu_s,
        warnings=(*warnings, *debts.warnings),
        periods=tuple(periods),
        days=tuple(Day(day=day, totals=totals_of(list(own), [paid[day]])) for day, own in by_day),
        warm_up_hours=world.warm_up / HOUR,
        end_state_rule=debts.rule,
        failures=tuple(own for own in world.failures if own.overlaps(start, world.end)),
    )


def _warnings(step: Step, is_first: bool) -> list[str]:
    failures = (step.failure, step.tomorrow.failure if step.tomorrow else None)
    return [*(step.warnings if is_first else ()), *filter(None, failures)]


def _usual_price(periods: Sequence[PeriodOutcome]) -> float:
    """The median, which a shortage does not move."""
    prices = [own.price for period in periods for own in period.intervals if own.price is not None]
    return median(prices) if prices else 0.0


def _valued(periods: Sequence[PeriodOutcome], debts: Mapping[datetime, float]) -> list[PeriodOutcome]:
    """A day's last period bears its rise in debt."""
    rises = {end: debts[end] - debts[start] for start, end in pairwise(debts)}
    return [own.model_copy(update={"end_state": rises.get(own.end, 0.0)}) for own in periods]


def _payments(lines: Sequence[Line], loads: set[str]) -> Payments:
    return Payments(
        by_load=-float(total(line for line in lines if line.resource in loads)),
        make_whole=float(total(line for line in lines if line.kind == "make_whole")),
        congestion_rent=float(total(line for line in lines if line.kind == "congestion_rent")),
    )


def _added(paid: Sequence[Payments]) -> Payments:
    return Payments(
        **{part: round(sum(getattr(own, part) for own in paid), 2) for part in Payments.model_fields}
    )


def totals_of(periods: Sequence[PeriodOutcome], paid: Sequence[Payments]) -> Totals:
    gaps = [period.gap for period in periods if period.gap is not None]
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
        highest_price=max((p.highest_price for p in periods if p.highest_price is not None), default=None),
        real_time_price=fmean(real_time) if real_time else None,
        real_time_volatility=pstdev(real_time) if real_time else None,
        largest_gap=max(gaps, default=None),
        mean_gap=fmean(gaps) if gaps else None,
        end_state=sum(period.end_state for period in periods),
        payments=_added(paid),
        failed_clearings=sum(period.contracts in ("fallback", "none") for period in periods),
        relaxed_dispatches=sum(interval.relaxed for _, interval in intervals),
        ordered_starts=sum(interval.ordered_starts for _, interval in intervals),
    )
