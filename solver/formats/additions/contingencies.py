"""The loss of each unit and each branch, one at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hourahead.solver.formats.additions.offers import available_units
from hourahead.solver.formats.imported import Imported, refusal, some
from hourahead.solver.schema import Case, Contingency, Storage

FAILURE_RATE = 1e-4
"""The chance of each loss in an hour: about once a year."""
_LONGEST_ID = 128


def with_n_minus_1(case: Case, failure_rate: float) -> Imported:
    network = case.system.network
    units = [unit.id for unit in available_units(case)]
    units += [own.id for own in case.system.resources if isinstance(own, Storage) and own.discharge_mw]
    lines = [*(b.id for b in network.branches if b.in_service), *(link.id for link in network.dc_links)]
    losses = [Contingency(id="unit", resources=(name,), probability=0) for name in units]
    losses += [Contingency(id="line", branches=(name,), probability=0) for name in lines]
    named = (
        own.model_copy(update={"id": f"lose-{(own.resources or own.branches)[0]}"[:_LONGEST_ID]})
        for own in losses
    )
    return with_losses(case, named, failure_rate)


def with_losses(case: Case, losses: Iterable[Contingency], failure_rate: float) -> Imported:
    """A loss of branches alone is preventive, unless it splits the grid. The others get a probability."""
    if not 0 <= failure_rate < 1:
        raise refusal(
            None, "--failure-rate", "must be a chance in an hour, from 0 to below 1, such as 0.0001"
        )
    system, chance = case.system, failure_rate * case.forecast.period_minutes / 60
    out = {name for own in case.outages if own.start is None and own.end is None for name in own.branches}
    cuts, loops = _Cuts(case, out), system.network.loops(out)
    links, taken = {link.id for link in system.network.dc_links}, {own.id for own in system.contingencies}
    known = {_what(own.resources, own.branches) for own in system.contingencies}
    listed = set(known)
    added: list[dict[str, Any]] = []
    split, skipped = [], []
    for loss in losses:
        resources, branches = list(loss.resources), [name for name in loss.branches if name not in out]
        if _what(resources, branches) in known or not (resources or branches):
            continue
        known.add(_what(resources, branches))
        if loops.splitting(branches):
            resources = list(dict.fromkeys([*resources, *cuts.resources_beyond(branches)]))
            if _what(resources, branches) in listed:
                continue
            is_spur = len(branches) == 1 and not loss.resources
            if is_spur and (cuts.sources.isdisjoint(resources) or _what(resources, ()) in known):
                skipped.append(loss.id)
                continue
            known |= {_what(resources, ())} if is_spur else set()
            split.append(loss.id)
        is_state = resources or links.intersection(branches) or split[-1:] == [loss.id]
        kind = {"probability": chance} if is_state else {"preventive": True}
        lost = {part: names for part, names in (("resources", resources), ("branches", branches)) if names}
        added.append({"id": _unique(loss.id, taken), **lost, **kind})
    states = sum("probability" in own for own in added)
    if (total := states * chance + sum(own.probability for own in system.state_contingencies)) >= 1 - 1e-9:
        cause = f"the chances of {states} losses sum to {total:g} in a period: they must stay below 1"
        raise refusal(None, "--failure-rate", cause)
    data = case.to_data()
    data["system"]["contingencies"] = [*data["system"].get("contingencies", ()), *added]
    notes = [
        f"Assumed: {states} losses have a chance of {chance:g} in a period each, and are met from reserves."
        f" {len(added) - states} losses of branches are preventive."
    ]
    if split:
        notes.append(f"Assumed: a loss that splits the grid blacks out its smaller part: {some(split)}.")
    if skipped:
        cause = "losses that split off no unit, or only what another contingency loses"
        notes.append(f"Left out: {cause}: {some(skipped)}.")
    return Imported(Case.parse(data), (*notes, *_rating_notes(case)))


def _what(resources: Iterable[str], branches: Iterable[str]) -> tuple[frozenset[str], frozenset[str]]:
    return frozenset(resources), frozenset(branches)


def _unique(name: str, taken: set[str]) -> str:
    own, count = name, 1
    while own in taken:
        count += 1
        own = f"{name[: _LONGEST_ID - 10]}-{count}"
    taken.add(own)
    return own


def _rating_notes(case: Case) -> list[str]:
    live = [own for own in case.system.network.branches if own.in_service and own.emergency_rating_mw is None]
    notes = []
    if normal := [branch.id for branch in live if branch.rating_mw is not None]:
        notes.append(
            f"Assumed: without an emergency rating, the normal one holds after a loss: {some(normal)}."
        )
    if unrated := [branch.id for branch in live if branch.rating_mw is None]:
        notes.append(f"Assumed: a branch without a rating is never overloaded: {some(unrated)}.")
    return notes


class _Cuts:
    """What a loss of branches parts from the rest of the grid."""

    def __init__(self, case: Case, out: set[str]) -> None:
        live = (own for own in case.system.network.branches if own.in_service and own.id not in out)
        self._ends = {branch.id: (branch.from_bus, branch.to_bus) for branch in live}
        self._neighbours: Mapping[str, list[tuple[str, str]]] = defaultdict(list)
        for name, (one, other) in self._ends.items():
            self._neighbours[one].append((other, name))
            self._neighbours[other].append((one, name))
        self.sources = {unit.id for unit in available_units(case)}
        self.sources |= {own.id for own in case.system.resources if isinstance(own, Storage)}
        self._at: Mapping[str, list[str]] = defaultdict(list)
        for resource in case.system.resources:
            if resource.id in self.sources or resource.kind == "load":
                self._at[resource.bus].append(resource.id)

    def resources_beyond(self, lost: Sequence[str]) -> list[str]:
        """The parts grow in step until one is left, which is the rest. So a large grid is never walked."""
        parts = [([bus], {bus}) for bus in dict.fromkeys(b for n in lost for b in self._ends.get(n, ()))]
        beyond: list[str] = []
        while len(parts) > 1:
            waiting, reached = parts.pop(0)
            if not waiting:
                beyond += sorted(reached)
                continue
            new = [bus for bus, name in self._neighbours[waiting.pop()] if name not in lost]
            for other in [part for part in parts if part[1].intersection(new)]:
                parts.remove(other)
                waiting, reached = waiting + other[0], reached | other[1]
            waiting += [bus for bus in dict.fromkeys(new) if bus not in reached]
            reached.update(new)
            parts.append((waiting, reached))
        cut = [name for bus in beyond for name in self._at[bus]]
        if self.sources and self.sources <= set(cut):
            # On a feeder the smaller part may hold every source, and then it is the other that goes dark.
            return [name for bus in sorted(self._at.keys() - set(beyond)) for name in self._at[bus]]
        return cut
