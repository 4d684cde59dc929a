"""One period of a run: its clearing, its contracts and its dispatches, by the market's own rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from time import perf_counter, process_time
from typing import Self

from hourahead.solver.errors import SolveError
from hourahead.solver.market_rules.cases import clearing_case, warm_started
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Telemetry
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Case, Options, Outage, ResourceState, Result, UnitOrder, Violation
from hourahead.solver.schema.base import Document, Time
from hourahead.solver.simulation import policies
from hourahead.solver.simulation.comparison import Policy, Settings
from hourahead.solver.simulation.world import World
from hourahead.solver.solving import solve


class Plan(Document):
    case: Case
    result: Result


class Dispatched(Document):
    """`violations` are those of the state that came true. `seconds` is what its case and its solve took."""

    record: Dispatch
    out_of_band_mw: float
    violations: tuple[Violation, ...]
    seconds: float


class Cleared(Document):
    """`plan` is that of the period's own clearing. `failure` says why one that was due gave none."""

    start: Time
    plan: Plan | None
    failure: str | None
    warnings: tuple[str, ...]
    entry: Entry | None


class Step(Cleared):
    """A period that has passed. The gates of those that are `upcoming` closed meanwhile."""

    end: Time
    dispatches: tuple[Dispatched, ...]
    upcoming: tuple[Cleared, ...] = ()
    final_state: dict[str, ResourceState]
    cpu_s: float


@dataclass(frozen=True)
class Replay:
    """One policy in one world after `done` periods, with all that the next period needs."""

    world: World
    policy: Policy
    settings: Settings
    done: int = 0
    plan: Plan | None = None
    entries: Sequence[Entry] = ()
    dispatches: Sequence[Dispatch] = ()
    upcoming: Sequence[Cleared] = ()
    starts: Sequence[UnitOrder] = ()

    @property
    def now(self) -> datetime:
        return self.world.start + self.done * self.world.period

    @property
    def finished(self) -> bool:
        return self.done >= self.world.periods

    def after(self, step: Step) -> Self:
        records = [dispatched.record for dispatched in step.dispatches]
        starts = [*self.starts, *(order for record in records for order in record.starts)]
        return replace(
            self,
            done=self.done + 1,
            plan=step.plan or self.plan,
            entries=[step.entry] if step.entry else [],
            dispatches=records[-1:],
            upcoming=step.upcoming,
            # The next clearing still asks who started the runs that the last one did not know of.
            starts=[order for order in starts if order.end > step.start - self.world.period],
        )


def next_step(replay: Replay) -> Step:
    """Every resource does as it is told, so the last dispatch holds all that the next one needs."""
    began, world, start = process_time(), replay.world, replay.now
    market = policies.market_of(world, replay.policy, replay.settings)
    cleared, history = list(replay.upcoming), History((), replay.dispatches, starts=replay.starts)
    actual, stepwise = world.came_true(start, start + market.period, market.interval), world.stepwise
    forecasts, done = policies.dispatch_forecasts(world, market, replay.policy, start), []
    options = Options(gap=replay.settings.options.gap, method=replay.settings.options.method)
    for at in (start + n * market.interval for n in range(len(actual))):
        while (due := start + len(cleared) * market.period) < world.end and _gate(market, due) <= at:
            cleared.append(_clear_next(replay, market, cleared, history))
        # A clearing is published just after the dispatch at its gate was assembled.
        entries = [c.entry for c in cleared if c.entry and (c.start == start or _gate(market, c.start) < at)]
        readings = [_first_reading(world, bool(history.dispatches)), Telemetry(at=at, mw=actual.at(at))]
        outages = _known_outages(replay, at + market.interval)
        known = replace(history, entries=entries, telemetry=readings, outages=outages)
        asked_at = perf_counter()
        case, _ = dispatch_case(market, at, world.offers, forecasts, known, stepwise)
        try:
            done.append(_dispatched(case, solve(case, options), asked_at))
        except SolveError as error:
            raise SolveError(f"the {replay.policy} dispatch for {at.isoformat()} failed: {error}") from None
        history = History((), [done[-1].record], starts=[*history.starts, *done[-1].record.starts])
    return Step(
        **dict(cleared[0]),
        end=start + market.period,
        dispatches=tuple(done),
        upcoming=tuple(cleared[1:]),
        final_state=projected_state(market, replace(history, outages=outages), start + market.period),
        cpu_s=process_time() - began,
    )


def _gate(market: Market, start: datetime) -> datetime:
    return start - timedelta(minutes=market.gate_minutes)


def _clear_next(replay: Replay, market: Market, cleared: Sequence[Cleared], history: History) -> Cleared:
    """The period after those that are `cleared`. If its clearing fails it falls back on the last plan."""
    world, start = replay.world, replay.now + len(cleared) * market.period
    known = replace(
        history,
        entries=[*replay.entries, *(own.entry for own in cleared if own.entry)],
        telemetry=[_first_reading(world, bool(history.dispatches))],
        outages=_known_outages(replay, max(_gate(market, start), world.start) + timedelta.resolution),
    )
    last = next((own.plan for own in reversed(cleared) if own.plan), replay.plan)
    plan, failure, warnings = None, None, list[str]()
    if policies.clears(market, replay.policy, start, last.case.forecast.start if last else None):
        ahead = policies.with_horizon(market, replay.policy, start)
        forecast = policies.forecast_for(world, ahead, replay.policy, replay.settings, start)
        case, warnings = clearing_case(ahead, start, world.offers, [forecast], known)
        case = warm_started(case, last.result if last else None)
        try:
            plan = Plan(case=case, result=solve(case, replay.settings.options))
        except SolveError as error:
            failure = f"the clearing for {start.isoformat()} failed: {error}"
    last, entry = plan or last, None
    if last is not None and start < last.case.forecast.end:
        entry = entry_of(market, last.case, last.result, start, known)
    return Cleared(start=start, plan=plan, failure=failure, warnings=tuple(warnings), entry=entry)


def _dispatched(case: Case, result: Result, asked_at: float) -> Dispatched:
    return Dispatched(
        record=dispatch_of(case, result),
        out_of_band_mw=sum(abs(row.out_of_band_mw or 0.0) for row in result.periods[0].resources.values()),
        violations=tuple(violation for violation in result.violations if violation.contingency is None),
        seconds=perf_counter() - asked_at,
    )


def _first_reading(world: World, dispatched: bool) -> Telemetry:
    """Once there is a dispatch, only the locks of the initial state still matter."""
    if not dispatched:
        return Telemetry(at=world.start, state=dict(world.state))
    locks = {name: ResourceState(locked=state.locked) for name, state in world.state.items() if state.locked}
    return Telemetry(at=world.start, state=locks)


def _known_outages(replay: Replay, before: datetime) -> Sequence[Outage]:
    """An outage is a surprise until it begins, except to foresight."""
    outages = replay.world.outages
    return (
        outages if replay.policy == "perfect" else [o for o in outages if o.start is None or o.start < before]
    )
