"""A policy's clearings: at the gate of each period, or at noon for the next day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from hourahead.solver.errors import SolveError
from hourahead.solver.market_rules.calendar import HOUR, day_of
from hourahead.solver.market_rules.cases import clearing_case, warm_started
from hourahead.solver.market_rules.handover import projected_state, with_locks
from hourahead.solver.market_rules.publishing import entry_of
from hourahead.solver.market_rules.records import Entry, History
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.simulation import policies
from hourahead.solver.simulation.replays import Cleared, Clearing, Plan, Replay
from hourahead.solver.solving import solve


@dataclass
class Gates:
    """The clearings of one step. `cleared` begins with the step's own period."""

    replay: Replay
    market: Market
    cleared: list[Cleared]
    tomorrow: Clearing | None = None

    def close_until(self, now: datetime, history: History) -> None:
        replay = self.replay
        while self._next < replay.world.end and self.gate(self._next) <= now:
            self.cleared.append(self._clear_next(history))
        noon, midnight = policies.noon_and_midnight(now, self.market.timezone)
        is_due = replay.policy in policies.DAILY and noon <= now and self._next <= midnight < replay.world.end
        if is_due and self._made_for(midnight) is None:
            self.tomorrow = self._clear_tomorrow(now, midnight, history)

    def gate(self, start: datetime) -> datetime:
        return start - timedelta(minutes=self.market.gate_minutes)

    @property
    def _next(self) -> datetime:
        return self.replay.now + len(self.cleared) * self.market.period

    @property
    def _last_plan(self) -> Plan | None:
        return next((own.plan for own in reversed(self.cleared) if own.plan), self.replay.plan)

    def _made_for(self, start: datetime) -> Clearing | None:
        made = self.tomorrow or self.replay.tomorrow
        return made if made and made.start == start else None

    def _known(self, history: History, now: datetime) -> History:
        replay = self.replay
        return replace(
            history,
            entries=[*replay.entries, *(own.entry for own in self.cleared if own.entry)],
            telemetry=[replay.first_reading(bool(history.dispatches))],
            outages=replay.known_outages(max(now, replay.world.start) + timedelta.resolution),
        )

    def _clear_next(self, history: History) -> Cleared:
        """If the clearing fails, the period falls back on the last plan."""
        market, start, last = self.market, self._next, self._last_plan
        known, made = self._known(history, self.gate(start)), self._made_for(start) or Clearing(start=start)
        if made.plan is not None:
            made = made.model_copy(update={"plan": _from_the_present(market, made.plan, known)})
        elif last is None or self.replay.policy not in policies.DAILY or self._is_new_day(last, start):
            made = self._clear(start, self.gate(start), known)
        plan, entry = made.plan or last, None
        if plan is not None and start < plan.case.forecast.end:
            _, midnight = policies.noon_and_midnight(start, market.timezone)
            plan = _revised(plan, self._made_for(midnight))
            entry = entry_of(market, plan.case, plan.result, start, known)
        return Cleared(**dict(made), entry=entry)

    def _is_new_day(self, plan: Plan, start: datetime) -> bool:
        return day_of(plan.case.forecast.start, self.market.timezone) != day_of(start, self.market.timezone)

    def _clear_tomorrow(self, now: datetime, midnight: datetime, history: History) -> Clearing:
        """From where today's plan leads by midnight. The hours until then count as notice."""
        known = self._known(history, now)
        entries = _followed(self.market, self._last_plan, known, self._next, midnight)
        return self._clear(midnight, now, replace(known, entries=entries), midnight - self._next)

    def _clear(
        self, start: datetime, gate: datetime, known: History, lead: timedelta = timedelta()
    ) -> Clearing:
        replay, last = self.replay, self._last_plan
        market = policies.with_horizon(self.market, replay.policy, start)
        forecast = policies.forecast_for(replay.world, market, replay.policy, replay.settings, start, gate)
        case, warnings = clearing_case(market, start, replay.world.offers, [forecast], known)
        case = warm_started(case, last.result if last else None)
        noticed = policies.with_notice_given(case, lead / HOUR) if lead else case
        try:
            result = solve(noticed, replay.settings.options)
        except SolveError as error:
            failure = f"the clearing for {start.isoformat()} failed: {error}"
            return Clearing(start=start, failure=failure, warnings=tuple(warnings))
        return Clearing(start=start, plan=Plan(case=case, result=result), warnings=tuple(warnings))


def _followed(
    market: Market, plan: Plan | None, known: History, start: datetime, end: datetime
) -> Sequence[Entry]:
    """The entries so far, and those that the plan will give until `end`. These have announced nothing yet."""
    entries = list(known.entries)
    told = {"announced": entries[-1].announced if entries else {}}
    while plan is not None and start < min(end, plan.case.forecast.end):
        entry = entry_of(market, plan.case, plan.result, start, replace(known, entries=entries))
        entries.append(entry.model_copy(update=told))
        start = entry.end
    return entries


def _revised(today: Plan, tomorrow: Clearing | None) -> Plan:
    """What today's plan expected after midnight gives way, so that tomorrow's starts are announced."""
    if tomorrow is None or tomorrow.plan is None:
        return today
    newer = {period.start: period for period in tomorrow.plan.result.periods}
    periods = tuple(newer.get(period.start, period) for period in today.result.periods)
    return today.model_copy(update={"result": today.result.model_copy(update={"periods": periods})})


def _from_the_present(market: Market, plan: Plan, known: History) -> Plan:
    """An entry hands its state on, and the one that was expected at noon is stale by midnight."""
    start = plan.case.forecast.start
    state = with_locks(market, known, projected_state(market, known, start, foresees=True), start)
    return plan.model_copy(update={"case": plan.case.model_copy(update={"state": state})})
