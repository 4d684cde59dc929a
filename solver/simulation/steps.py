"""One period of a run: its clearing, its contracts and its dispatches, by the market's own rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from time import process_time
from typing import Self

from hourahead.solver.errors import SolveError
from hourahead.solver.market_rules.cases import clearing_case, dispatch_case, warm_started
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.publishing import dispatch_of, entry_of
from hourahead.solver.market_rules.records import Dispatch, Entry, History, Telemetry
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Case, Options, Outage, ResourceState, Result, Violation
from hourahead.solver.schema.base import Document, Time
from hourahead.solver.simulation import policies
from hourahead.solver.simulation.comparison import Policy, Settings
from hourahead.solver.simulation.world import World
from hourahead.solver.solving import solve


class Plan(Document):
    case: Case
    result: Result


class Dispatched(Document):
    """`violations` are those of the state that came true."""

    record: Dispatch
    out_of_band_mw: float
    violations: tuple[Violation, ...]


class Step(Document):
    """`plan` is that of a clearing for this period. `failure` says why one that was due gave none."""

    start: Time
    end: Time
    plan: Plan | None
    failure: str | None
    warnings: tuple[str, ...]
    entry: Entry | None
    dispatches: tuple[Dispatched, ...]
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

    @property
    def now(self) -> datetime:
        return self.world.start + self.done * self.world.period

    @property
    def finished(self) -> bool:
        return self.done >= self.world.periods

    def after(self, step: Step) -> Self:
        oldest = step.start - timedelta(minutes=self.settings.gate_minutes)
        entries = [*self.entries, *([step.entry] if step.entry else [])]
        dispatches = [*self.dispatches, *(dispatched.record for dispatched in step.dispatches)]
        return replace(
            self,
            done=self.done + 1,
            plan=step.plan or self.plan,
            entries=[entry for entry in entries if entry.end > oldest],
            dispatches=[dispatch for dispatch in dispatches if dispatch.end > oldest],
        )


def next_step(replay: Replay) -> Step:
    """A clearing that fails falls back on the last plan, as in the market."""
    began, world, start = process_time(), replay.world, replay.now
    market = policies.market_of(world, replay.policy, replay.settings)
    known = _known_at_gate(replay, start - timedelta(minutes=market.gate_minutes))
    plan, failure, warnings = None, None, list[str]()
    if policies.clears(
        market, replay.policy, start, replay.plan.case.forecast.start if replay.plan else None
    ):
        ahead = policies.with_horizon(market, replay.policy, start)
        forecast = policies.forecast_for(world, ahead, replay.policy, replay.settings, start)
        case, warnings = clearing_case(ahead, start, world.offers, [forecast], known)
        case = warm_started(case, replay.plan.result if replay.plan else None)
        try:
            plan = Plan(case=case, result=solve(case, replay.settings.options))
        except SolveError as error:
            failure = f"the clearing for {start.isoformat()} failed: {error}"
    last, entry = plan or replay.plan, None
    if last is not None and start < last.case.forecast.end:
        entry = entry_of(market, last.case, last.result, start, known)
    dispatches, history = _dispatch_period(replay, market, entry)
    return Step(
        start=start,
        end=start + market.period,
        plan=plan,
        failure=failure,
        warnings=tuple(warnings),
        entry=entry,
        dispatches=tuple(dispatches),
        final_state=projected_state(market, history, start + market.period),
        cpu_s=process_time() - began,
    )


def _known_at_gate(replay: Replay, gate: datetime) -> History:
    """An outage is a surprise until it begins, except to foresight."""
    world = replay.world
    dispatches = [dispatch for dispatch in replay.dispatches if dispatch.start < gate][-1:]
    begun = _begun(world, max(gate, world.start) + timedelta.resolution)
    outages = world.outages if replay.policy == "perfect" else begun
    return History(replay.entries, dispatches, [_first_reading(world, bool(dispatches))], outages)


def _dispatch_period(replay: Replay, market: Market, entry: Entry | None) -> tuple[list[Dispatched], History]:
    """Every resource does as it is told, so the last dispatch holds all that the next one needs."""
    world, start = replay.world, replay.now
    actual = world.came_true(start, start + market.period, market.interval)
    options = Options(gap=1e-6, method=replay.settings.options.method)
    history, done = History([entry] if entry else [], replay.dispatches[-1:]), []
    for at in (start + n * market.interval for n in range(len(actual))):
        readings = [_first_reading(world, bool(history.dispatches)), Telemetry(at=at, mw=actual.at(at))]
        history = replace(history, telemetry=readings, outages=_begun(world, at + market.interval))
        case, _ = dispatch_case(market, at, world.offers, [], history)
        try:
            done.append(_dispatched(case, solve(case, options)))
        except SolveError as error:
            raise SolveError(f"the {replay.policy} dispatch for {at.isoformat()} failed: {error}") from None
        history = replace(history, dispatches=[done[-1].record], telemetry=())
    return done, history


def _dispatched(case: Case, result: Result) -> Dispatched:
    return Dispatched(
        record=dispatch_of(case, result),
        out_of_band_mw=sum(abs(row.out_of_band_mw or 0.0) for row in result.periods[0].resources.values()),
        violations=tuple(violation for violation in result.violations if violation.contingency is None),
    )


def _first_reading(world: World, dispatched: bool) -> Telemetry:
    """Once there is a dispatch, only the locks of the initial state still matter."""
    if not dispatched:
        return Telemetry(at=world.start, state=dict(world.state))
    locks = {name: ResourceState(locked=state.locked) for name, state in world.state.items() if state.locked}
    return Telemetry(at=world.start, state=locks)


def _begun(world: World, before: datetime) -> list[Outage]:
    return [outage for outage in world.outages if outage.start is None or outage.start < before]
