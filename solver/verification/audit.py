"""The ledger that every check writes to: findings, limits that gave way, and recomputed costs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hourahead.solver.schema import Case, Result
from hourahead.solver.verification.periods import Floats, Period, State
from hourahead.solver.verification.plans import Names
from hourahead.solver.verification.report import Finding

ROW_TOLERANCE = 1e-3
"""MW or MWh by which one limit may be missed: above a solver's noise, and far below what is metered."""

SUM_TOLERANCE = 1e-2
"""The same for what gathers the noise of many values: balances, flows and stored energy."""

AC_TOLERANCE = 0.1
"""MW, Mvar or MVA at one bus or branch of an AC state."""

AC_UNITS = {"rating": "MVA", "angle": "degrees", "reactive": "Mvar"}

WORST_KEPT = 10
"""Findings kept from one check in one period, so that a wholly wrong result still gives a small report."""


class Breach(NamedTuple):
    """Which limit gave way, as a Violation names it."""

    kind: str
    location: str
    start: datetime
    scenario: str | None
    contingency: str | None

    def unit(self, on_ac: bool) -> str:
        if on_ac and self.kind in AC_UNITS:
            return AC_UNITS[self.kind]
        return "MWh" if self.kind.startswith("storage") else "MW"

    def finding(self, what: str, amount: float | None = None, unit: str = "") -> Finding:
        return Finding(what, self.location, self.start, self.scenario, self.contingency, amount, unit)


class Audit:
    def __init__(self, case: Case, result: Result) -> None:
        self.case = case
        self.result = result
        self.names = Names.of(case)
        self.findings: list[Finding] = []
        self.unchecked: list[str] = []
        self.costs: defaultdict[str, float] = defaultdict(float)
        self.measured: defaultdict[Breach, float] = defaultdict(float)
        self.named: defaultdict[Breach, float] = defaultdict(float)
        for v in result.violations:
            self.named[Breach(v.kind, v.location, v.start, v.scenario, v.contingency)] += v.amount

    def over(
        self,
        period: Period,
        names: Sequence[str] | None = None,
        states: Sequence[State] | None = None,
        tolerance: float = ROW_TOLERANCE,
        unit: str = "MW",
    ) -> "Scope":
        """Checks on arrays by name (resources, unless given), or by state and name."""
        names = self.names.resources if names is None else names
        return Scope(self, period.start, names, period.states if states is None else states, tolerance, unit)

    def listed_at_buses(self, period: Period, kind: str) -> Iterator[tuple[Breach, tuple[int, int], float]]:
        """The period's listed violations of one kind, each with its place in an array [s, bus]."""
        row_of = {
            (period.start, state.scenario, state.contingency): s for s, state in enumerate(period.states)
        }
        column_of = {bus: n for n, bus in enumerate(self.names.buses)}
        for breach, amount in self.named.items():
            s = row_of.get((breach.start, breach.scenario or "", breach.contingency))
            if breach.kind == kind and breach.location in column_of and s is not None:
                yield breach, (s, column_of[breach.location]), amount

    def pay(self, part: str, amounts: ArrayLike) -> None:
        self.costs[part] += float(np.sum(amounts))

    def skip(self, what: str) -> None:
        if what not in self.unchecked:
            self.unchecked.append(what)


@dataclass(frozen=True)
class Scope:
    audit: Audit
    start: datetime
    names: Sequence[str]
    states: Sequence[State]
    tolerance: float
    unit: str

    def limit(self, what: str, excess: ArrayLike) -> None:
        """A limit that must hold: `excess` is how far each value lies beyond it."""
        for breach, amount in self._beyond(what, excess, self.tolerance, WORST_KEPT):
            size = amount if np.isfinite(amount) else None
            self.audit.findings.append(Finding(*breach, size, self.unit))

    def equal(self, what: str, found: ArrayLike, wanted: ArrayLike) -> None:
        self.limit(what, np.abs(np.subtract(found, wanted)))

    def rule(self, what: str, broken: ArrayLike) -> None:
        """Something that holds or does not, with no amount."""
        self.limit(what, np.where(broken, np.inf, 0.0))

    def soft_limit(self, kind: str, excess: ArrayLike) -> None:
        """A limit that a relaxed plan may break, if it names the violation."""
        for breach, amount in self._beyond(kind, excess, self.tolerance, None):
            self.audit.measured[breach] += amount

    def _beyond(
        self, what: str, excess: ArrayLike, tolerance: float, most: int | None
    ) -> Iterator[tuple[Breach, float]]:
        amounts: Floats = np.atleast_1d(np.asarray(excess, dtype=float))
        # Written so that NaN, which stands for a missing or overflowed value, fails too.
        failed = ~(amounts <= tolerance)
        places = np.argwhere(failed)[np.argsort(-amounts[failed], kind="stable")]
        for place in places[:most]:
            state = self.states[place[0]] if amounts.ndim == 2 else None
            when = (state.scenario, state.contingency) if state else (None, None)
            yield Breach(what, self.names[place[-1]], self.start, *when), float(amounts[tuple(place)])
