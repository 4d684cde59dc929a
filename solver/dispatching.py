"""A dispatch that looks ahead, and the single interval that it falls back on."""

import time
from collections.abc import Callable
from contextlib import suppress

from hourahead.solver.errors import SolveError
from hourahead.solver.schema import Case, Options, Result
from hourahead.solver.schema.offers import offer_in_force

Run = Callable[[Case, Options, float | None, bool], Result]
"""Solves a case once, with a limit on the MW that its interval may be short or over, and perhaps relaxed."""

_GAP = 5e-4
"""Two hours' cost is large beside one start, so a clearing's gap would let needless ones through."""
_SHARE, _MOST_S = 0.5, 45.0
"""Under a time limit the look-ahead has this part of it, and at most so long."""
_NOISE_MW = 1e-4


def dispatch_ahead(case: Case, options: Options, run: Run) -> Result:
    """Raises SolveError only if the single interval fails too."""
    solves = _Solves(case, options, run)
    if not options.look_ahead:
        return solves.in_place_of("it was turned off for this solve")
    try:
        result = solves.ahead(None)
        # A guess never outweighs a fact.
        if sum(_harm(case, result)) > _NOISE_MW and _is_worse(case, result, solves.alone()):
            result = solves.ahead(_harm(case, solves.alone())[0] + _NOISE_MW / 10)
            if _is_worse(case, result, solves.alone()):
                raise SolveError("it would have broken limits that the interval can keep")
    except SolveError as error:
        return solves.in_place_of(str(error))
    return result


class _Solves:
    def __init__(self, case: Case, options: Options, run: Run) -> None:
        self._case, self._options, self._run, self._began = case, options, run, time.monotonic()
        self._alone: Result | None = None

    def ahead(self, most_imbalance_mw: float | None) -> Result:
        limit = self._options.time_limit_s
        options = self._until(limit and min(_SHARE * limit, _MOST_S))
        result = self._run(self._case, options, most_imbalance_mw, False)
        if result.unsolved or (self._options.network == "ac" and result.periods[0].network != "ac"):
            raise SolveError("it has no AC power flow")
        if not result.has_prices:
            raise SolveError("it has no prices")
        return self._timed(result)

    def alone(self) -> Result:
        if self._alone is None:
            assert self._case.look_ahead is not None
            single = self._case.look_ahead.model_copy(update={"steps": ()})
            case = self._case.model_copy(update={"look_ahead": single})
            self._alone = strict = self._run(case, self._until(self._options.time_limit_s), None, False)
            if not strict.violations and _harm(case, strict)[0] > _NOISE_MW and _stops_a_unit(case, strict):
                # A strict plan would stop a unit and shed all its output to avoid the smallest surplus.
                with suppress(SolveError):
                    relaxed = self._run(case, self._until(self._options.time_limit_s), None, True)
                    is_balance_only = all(own.kind == "surplus" for own in relaxed.violations)
                    if relaxed.has_prices and is_balance_only and _is_worse(case, strict, relaxed):
                        self._alone = relaxed
        return self._alone

    def in_place_of(self, cause: str) -> Result:
        result = self._timed(self.alone())
        assert result.look_ahead is not None
        marked = result.look_ahead.model_copy(update={"fallback": True})
        warning = f"the interval was dispatched without its look-ahead: {cause}"
        return result.model_copy(update={"look_ahead": marked, "warnings": (warning, *result.warnings)})

    def _until(self, limit: float | None) -> Options:
        left = limit and round(max(limit - (time.monotonic() - self._began), 1e-3), 3)
        return self._options.model_copy(update={"time_limit_s": left, "gap": min(self._options.gap, _GAP)})

    def _timed(self, result: Result) -> Result:
        total = round(time.monotonic() - self._began, 3)
        return result.model_copy(update={"timings": result.timings | {"total": total}})


def _stops_a_unit(case: Case, result: Result) -> bool:
    rows = result.periods[0].resources
    return any(state.on and not rows[name].on for name, state in case.state.items())


def _is_worse(case: Case, result: Result, alone: Result) -> bool:
    (imbalance, other), (least, least_other) = _harm(case, result), _harm(case, alone)
    # Two AC solves of one interval agree only as closely as their rounds do.
    noise = _NOISE_MW if result.periods[0].network == "dc" else 0.1
    return imbalance > least + noise or imbalance + other > least + least_other + noise


def _harm(case: Case, result: Result) -> tuple[float, float]:
    """In the interval's base state: the MW short or over, and the other violations."""
    amounts, lost_load = [0.0, 0.0], case.system.rules.value_of_lost_load
    for violation in result.violations:
        if violation.contingency is None:
            amounts[violation.kind not in ("unserved_demand", "surplus")] += violation.amount
    for name, row in result.periods[0].resources.items():
        if row.expected_unserved_mw:
            offer = offer_in_force([own for own in case.offers if own.resource == name], case.forecast.start)
            bids = sum(block.mw for block in offer.energy if block.price < lost_load) if offer else 0.0
            amounts[0] += max(row.expected_unserved_mw - bids, 0.0)
    return amounts[0], amounts[1]
