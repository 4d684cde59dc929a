"""What every role may know of the grid: output by fuel, congested lines and outages."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from hourahead.app.actions import Action
from hourahead.app.db.tables import Publication
from hourahead.app.keys import Caller
from hourahead.app.market.queries.totals import Totals
from hourahead.app.market.stored.definition import OpenMarket
from hourahead.app.market.stored.history import outages_from
from hourahead.app.market.stored.plan_cache import plan_behind
from hourahead.solver.schema import Generator, Outage, Resource, Storage

POOLED, ALL_POOLED = "other fuels", "all fuels"


@dataclass(frozen=True)
class CongestedLine:
    """A branch or an interface. Its shadow price is summed over the states in which it is full."""

    id: str
    ends: tuple[str, str] | None
    shadow_price: float
    is_full_with_nothing_lost: bool


@dataclass(frozen=True)
class OutagesSeen:
    """`named` have only the equipment that the caller may know of, and `hidden` counts the other
    resources that are out now. Their `hidden_mw` is None if it would be one participant's."""

    named: Sequence[Outage]
    hidden: int
    hidden_mw: float | None


def _tells_on_one(caller: Caller, owners: Iterable[str | None]) -> bool:
    """Whether a sum over these owners, less the caller's own part, is a figure of one participant."""
    return len({owner for owner in owners if owner is not None and not caller.may_see(owner)}) == 1


def output_by_fuel(caller: Caller, published: Sequence[Totals]) -> list[dict[str, float]]:
    """For each publication. Fuels are pooled until no sum is a figure of one other participant."""
    owners: defaultdict[str, set[str | None]] = defaultdict(set)
    for totals in published:
        for fuel, owner in totals.output_mw:
            owners[fuel].add(owner)
    pooled = {fuel for fuel, own in owners.items() if _tells_on_one(caller, own)}
    for fuel in sorted(owners.keys() - pooled, key=lambda fuel: (len(owners[fuel]), fuel)):
        pool = {owner for own in pooled for owner in owners[own]}
        if _tells_on_one(caller, pool) and not _tells_on_one(caller, pool | owners[fuel]):
            pooled.add(fuel)
    found, pool_name = [], POOLED if owners.keys() - pooled else ALL_POOLED
    for totals in published:
        mw = defaultdict[str, float](float)
        for (fuel, _), own_mw in totals.output_mw.items():
            mw[pool_name if fuel in pooled else fuel] += own_mw
        found.append(dict(mw))
    return found


def congested_lines(action: Action, publication: Publication) -> list[CongestedLine] | None:
    """Dearest first, and without the contingencies, which may name resources. None after a prune."""
    if (plan := plan_behind(action.session, publication)) is None:
        return None
    network = plan.case.system.network
    limits = plan.constraints[plan.starts.index(publication.start)]
    worth = defaultdict[str, float](float)
    for limit in limits:
        worth[limit.branch] += limit.shadow_price
    in_base = {limit.branch for limit in limits if limit.contingency is None}
    ends = {own.id: (own.from_bus, own.to_bus) for own in (*network.branches, *network.dc_links)}
    lines = (CongestedLine(name, ends.get(name), price, name in in_base) for name, price in worth.items())
    return sorted(lines, key=lambda line: (-line.shadow_price, line.id))


def outages_seen(action: Action, market: OpenMarket, now: datetime) -> OutagesSeen:
    """Those that are not over. Lines belong to no participant, but an outage's id may name a resource."""
    resources, named, hidden = market.rules.system.resources_by_id(), [], dict[str, Resource]()
    for outage in outages_from(market, now):
        out = [resources[name] for name in outage.resources if name in resources]
        own = tuple(resource.id for resource in out if action.caller.may_see(resource.owner))
        if own or outage.branches:
            name = outage.id if own or action.caller.role == "operator" else ""
            named.append(outage.model_copy(update={"id": name, "resources": own}))
        if outage.start is None or outage.start <= now:
            hidden |= {resource.id: resource for resource in out if resource.id not in own}
    sized = [resource for resource in hidden.values() if capacity_mw(resource)]
    is_private = _tells_on_one(action.caller, (resource.owner for resource in sized))
    return OutagesSeen(named, len(hidden), None if is_private else sum(map(capacity_mw, sized)))


def capacity_mw(resource: Resource) -> float:
    if isinstance(resource, Generator):
        return resource.max_mw
    return resource.discharge_mw if isinstance(resource, Storage) else 0.0
