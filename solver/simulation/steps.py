"""One period of a run: its clearing, its contracts and its dispatches, by the market's own rules."""

from dataclasses import replace
from time import perf_counter, process_time

from hourahead.solver.errors import SolveError
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.handover import projected_state
from hourahead.solver.market_rules.publishing import dispatch_of
from hourahead.solver.market_rules.records import History, Telemetry
from hourahead.solver.schema import Case, Options, Result
from hourahead.solver.simulation import policies
from hourahead.solver.simulation.clearings import Gates
from hourahead.solver.simulation.replays import Dispatched, Replay, Step
from hourahead.solver.solving import solve


def next_step(replay: Replay) -> Step:
    """Every resource does as it is told, so the last dispatch holds all that the next one needs."""
    began, world, start = process_time(), replay.world, replay.now
    market = policies.market_of(world, replay.policy, replay.settings)
    gates, history = (
        Gates(replay, market, list(replay.upcoming)),
        History((), replay.dispatches, starts=replay.starts),
    )
    actual, done = world.came_true(start, start + market.period, market.interval), []
    forecasts = policies.dispatch_forecasts(world, market, replay.policy, replay.settings, start)
    options = Options(gap=replay.settings.options.gap, method=replay.settings.options.method)
    for at in (start + n * market.interval for n in range(len(actual))):
        gates.close_until(at, history)
        # A clearing is published just after the dispatch at its gate was assembled.
        entries = [
            c.entry for c in gates.cleared if c.entry and (c.start == start or gates.gate(c.start) < at)
        ]
        readings = [replay.first_reading(bool(history.dispatches)), Telemetry(at=at, mw=actual.at(at))]
        outages = replay.known_outages(at + market.interval)
        known = replace(history, entries=entries, telemetry=readings, outages=outages)
        stepwise = world.stepwise(world.end if replay.policy == "perfect" else at + market.interval)
        asked_at = perf_counter()
        case, _ = dispatch_case(market, at, world.offers, forecasts, known, stepwise)
        try:
            done.append(_dispatched(case, solve(case, options), asked_at))
        except SolveError as error:
            raise SolveError(f"the {replay.policy} dispatch for {at.isoformat()} failed: {error}") from None
        history = History((), [done[-1].record], starts=[*history.starts, *done[-1].record.starts])
    return Step(
        **dict(gates.cleared[0]),
        end=start + market.period,
        dispatches=tuple(done),
        upcoming=tuple(gates.cleared[1:]),
        tomorrow=gates.tomorrow,
        final_state=projected_state(market, replace(history, outages=outages), start + market.period),
        cpu_s=process_time() - began,
    )


def _dispatched(case: Case, result: Result, asked_at: float) -> Dispatched:
    return Dispatched(
        record=dispatch_of(case, result),
        out_of_band_mw=sum(abs(row.out_of_band_mw or 0.0) for row in result.periods[0].resources.values()),
        violations=tuple(violation for violation in result.violations if violation.contingency is None),
        seconds=perf_counter() - asked_at,
    )
