"""A result's numbers, lined up with the case's resources, buses and states."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hourahead.solver.schema import Case, PeriodResult, ResourceResult, Result, StateResult, Storage
from hourahead.solver.verification.periods import Flags, Floats, Period
from hourahead.solver.verification.report import Finding

SHOWN_NAMES = 5


@dataclass(frozen=True)
class Names:
    resources: tuple[str, ...]
    buses: tuple[str, ...]
    branches: tuple[str, ...]
    links: tuple[str, ...]

    @classmethod
    def of(cls, case: Case) -> "Names":
        network = case.system.network
        parts = (case.system.resources, network.buses, network.branches, network.dc_links)
        return cls(*(tuple(item.id for item in part) for part in parts))


@dataclass(frozen=True)
class Plan:
    """One period of a result. `states` and the rows of `mw` are empty if it has no states.

    The output of a unit that stands by is in `offline_mw`, and not in `mw`.
    """

    period: Period
    result: PeriodResult
    resources: tuple[ResourceResult, ...]
    states: tuple[StateResult, ...]
    on: Flags  # [r]
    mw: Floats  # [s, r]
    stands_by: Flags  # [r]: off, with an offer of offline reserve
    offline_mw: Floats  # [s, r]

    @property
    def output_mw(self) -> Floats:
        return self.mw + self.offline_mw

    @property
    def base_mw(self) -> Floats:
        return self.mw[self.period.base]

    def reported(self, field: str) -> Floats:
        """One field of every resource; NaN where it is null."""
        return np.array([getattr(resource, field) for resource in self.resources], dtype=float)


def table(maps: Sequence[Mapping[str, float]], names: Sequence[str]) -> Floats:
    """A row for each map and a column for each name; 0 where a map lacks the name."""
    rows = [[values.get(name, 0.0) for name in names] for values in maps]
    return np.array(rows, dtype=float).reshape(len(maps), len(names))


def line_up(period: Period, result: PeriodResult, names: Names, may_stand_by: bool) -> Plan:
    """For a result in which `mismatches` finds nothing."""
    by_key = {(state.scenario, state.contingency): state for state in result.states or ()}
    states = tuple(by_key[state.scenario, state.contingency] for state in period.states if by_key)
    resources = tuple(result.resources[name] for name in names.resources)
    on = np.array([resource.on for resource in resources])
    mw = table([state.mw for state in states], names.resources)
    stands_by = ~on & [may_stand_by and offer.reserve_offline is not None for offer in period.offers]
    online_mw, offline_mw = np.where(stands_by, 0.0, mw), np.where(stands_by, mw, 0.0)
    return Plan(period, result, resources, states, on, online_mw, stands_by, offline_mw)


def mismatches(case: Case, periods: Sequence[Period], result: Result) -> Iterator[Finding]:
    """What the result lacks, or has too much of, to be a result of this case."""
    if len(result.periods) != len(periods):
        yield Finding(f"the result has {len(result.periods)} periods, but the case has {len(periods)}")
        return
    names = Names.of(case)
    for period, found in zip(periods, result.periods, strict=True):
        if found.start != period.start:
            yield Finding(f"the result's period starts at {found.start.isoformat()}", start=period.start)
        here = list(_unlike("resources", found.resources, names.resources))
        if any(other.buses for other in result.periods):
            here += _unlike("buses", found.buses, names.buses)
        if any(other.states is not None for other in result.periods):
            here += _state_mismatches(case, period, found, names)
        yield from (replace(finding, start=period.start) for finding in here)


def _state_mismatches(case: Case, period: Period, result: PeriodResult, names: Names) -> Iterator[Finding]:
    states = result.states or ()
    found = Counter((state.scenario, state.contingency) for state in states)
    wanted = Counter((state.scenario, state.contingency) for state in period.states)
    for what, keys in (("is missing", wanted - found), ("is repeated or not in the case", found - wanted)):
        for scenario, contingency in list(keys)[:SHOWN_NAMES]:
            yield Finding(f"the state {what}", scenario=scenario, contingency=contingency)
    resources, buses = set(names.resources), set(names.buses)
    connections, links = {*names.branches, *names.links}, set(names.links)
    stores = {unit.id for unit in case.system.resources if isinstance(unit, Storage)}
    phasors = buses if result.network == "ac" else set()
    for state in states:
        here = [
            *_unlike("mw", state.mw, resources),
            *_unlike("flow_mw", state.flow_mw, connections),
            *_unlike("lmp", state.lmp, buses if state.lmp else ()),
            *_unlike("cycled_mw", state.cycled_mw, stores & state.cycled_mw.keys()),
            *_unlike("counterflow_mw", state.counterflow_mw, links & state.counterflow_mw.keys()),
            *_unlike("loss_mw", state.loss_mw, (buses - phasors) & state.loss_mw.keys()),
            *_unlike("voltage_pu", state.voltage_pu, phasors),
            *_unlike("angle_deg", state.angle_deg, phasors),
            *_unlike("mvar", state.mvar, resources & state.mvar.keys()),
            *_unlike("flow_mvar", state.flow_mvar, connections & state.flow_mvar.keys()),
        ]
        if here:
            yield from (replace(f, scenario=state.scenario, contingency=state.contingency) for f in here)
            return


def _unlike(part: str, found: Mapping[str, object], wanted: Collection[str]) -> Iterator[Finding]:
    if len(found) == len(wanted) and found.keys() == set(wanted):
        return
    for name in sorted(set(wanted) - found.keys())[:SHOWN_NAMES]:
        yield Finding(f"is missing from the result's {part}", name)
    for name in sorted(found.keys() - set(wanted))[:SHOWN_NAMES]:
        yield Finding(f"does not belong in the result's {part}", name)
