"""A market's rules for offers: what may be posted, and what a case makes of it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from math import isfinite

from hourahead.solver.market_rules.caps import PRODUCTS, cap_of, capped
from hourahead.solver.market_rules.forecasts import power_in
from hourahead.solver.market_rules.settings import Market
from hourahead.solver.market_rules.storage import Target, later_targets
from hourahead.solver.schema import Forecast, Generator, Offer, Outage, Resource, Storage
from hourahead.solver.schema.base import Fault, below, refuse
from hourahead.solver.schema.offers import offer_faults, offer_in_force

TARGETS = ("final_min_mwh", "final_max_mwh")


def check_offers(market: Market, offers: Sequence[Offer]) -> None:
    """Refuse posted offers that break the market's rules, with pointers below /offers."""
    faults = list(offer_faults(offers, market.system))
    resources = market.system.resources_by_id()
    for n, offer in enumerate(offers):
        resource = resources.get(offer.resource)
        if isinstance(resource, Generator):
            faults += below(_generator_faults(market, resource, offer), n)
        elif isinstance(resource, Storage) and offer.cyclic:
            instead = "give stored_value or final_min_mwh instead"
            faults.append(((n, "cyclic"), f"in a market a store begins where it last ended; {instead}"))
    refuse(below(faults, "offers"))


def _generator_faults(market: Market, unit: Generator, offer: Offer) -> Iterator[Fault]:
    if not offer.energy and offer.commitment == "economic":
        yield ("energy",), f"{unit.id!r} needs energy blocks, unless it is unavailable or must_run"
    if offer.min_mw is not None and offer.min_mw < (least := min(unit.min_mw, 0.0)):
        yield ("min_mw",), f"{offer.min_mw:g} is below {least:g}: {unit.id!r} cannot take that much power"
    top, cap = 0.0, cap_of(market, unit)
    for n, block in enumerate(offer.energy):
        top = min(top + block.mw, unit.max_mw)
        marginal = block.price + 2 * offer.quadratic * top
        if block.price < market.offer_floor:
            yield ("energy", n, "price"), f"{block.price:g} is below offer_floor {market.offer_floor:g}"
        elif block.price > cap:
            yield ("energy", n, "price"), f"{block.price:g} is above offer_cap {cap:g}"
        elif marginal > cap:
            lifted = f"lifts the price at {top:g} MW to {marginal:g}"
            yield ("quadratic",), f"{lifted}, above offer_cap {cap:g}"


@dataclass(frozen=True)
class CaseOffers:
    """At most one offer for each resource and period. `idle` holds the stores that have none at rest."""

    offers: tuple[Offer, ...]
    idle: tuple[Outage, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Run:
    """Periods from `first` up to `last` in which one offer is in force, on the same terms."""

    first: int
    last: int
    offer: Offer | None
    withheld: bool


def case_offers(
    market: Market,
    posted: Sequence[Offer],
    forecast: Forecast,
    outages: Sequence[Outage] = (),
    started_on: Mapping[str, float] | None = None,
) -> CaseOffers:
    """The offers for the forecast's periods, as they count under the caps.

    `posted` comes oldest first, and includes those for later. `started_on` has each running unit's `startup`.
    """
    own, warnings = _still_valid(market, posted)
    offers: list[Offer] = []
    idle: list[Outage] = []
    for resource in market.system.resources:
        startup = started_on.get(resource.id) if started_on else None
        runs = _runs(resource, [capped(market, resource, o, startup) for o in own[resource.id]], forecast)
        warnings += _warnings(resource, runs, forecast)
        if isinstance(resource, Storage):
            out = [outage for outage in outages if resource.id in outage.resources]
            offers += _store_offers(market, resource, runs, own[resource.id], out, forecast)
            for run in runs:
                if run.offer is None:
                    start, end = map(forecast.period_start, (run.first, run.last))
                    idle.append(Outage(id="no offer", resources=(resource.id,), start=start, end=end))
        else:
            offered = [run for run in runs if run.offer or isinstance(resource, Generator)]
            offers += [_piece(resource, run, forecast) for run in offered]
    return CaseOffers(tuple(offers), tuple(idle), tuple(warnings))


def _still_valid(market: Market, posted: Sequence[Offer]) -> tuple[dict[str, list[Offer]], list[str]]:
    """Offers by resource. A change to the system since one was posted must not stop the clearing."""
    misfits = {place[0]: why for place, why in offer_faults(posted, market.system)}
    resources = market.system.resources_by_id()
    own: dict[str, list[Offer]] = defaultdict(list)
    warnings = []
    for n, offer in enumerate(posted):
        if n not in misfits:
            own[offer.resource].append(offer)
        elif offer.resource in resources:
            warnings.append(f"an offer of {offer.resource!r} no longer fits and is left out: {misfits[n]}")
    return own, list(dict.fromkeys(warnings))


def _runs(resource: Resource, offers: Sequence[Offer], forecast: Forecast) -> list[_Run]:
    def terms(t: int) -> tuple[Offer | None, bool]:
        offer = offer_in_force(offers, forecast.period_start(t))
        if isinstance(resource, Storage) or not any(getattr(offer, name, None) for name in PRODUCTS):
            return offer, False
        powers = [power_in(scenario, resource) for scenario in forecast.periods[t].scenarios]
        return offer, max(powers) - min(powers) > 1e-9

    runs = []
    for (offer, withheld), group in groupby(range(len(forecast.periods)), terms):
        periods = list(group)
        runs.append(_Run(periods[0], periods[-1] + 1, offer, withheld))
    return runs


def _piece(resource: Resource, run: _Run, forecast: Forecast) -> Offer:
    offer = run.offer or Offer(resource=resource.id, commitment="unavailable")
    span = {"start": forecast.period_start(run.first), "end": forecast.period_start(run.last)}
    if offer.commitment == "must_run" and offer.startup_cost(None):
        # That start is the unit's own, so the market must not keep it on until then to save the cost.
        offer = changed(offer, startup=None, startup_after=None)
    if offer.commitment == "must_run" and run.first and (offer.ramp_up or offer.ramp_wear):
        # Nor may the price of that step make it run the unit up beforehand.
        free = offer.ramp_up and offer.ramp_up.model_copy(update={"price": 0.0})
        offer = changed(offer, ramp_up=free, ramp_wear=None)
    return changed(offer, **span, **dict.fromkeys(PRODUCTS if run.withheld else ()))


def changed(offer: Offer, **fields: object) -> Offer:
    """A copy with other fields. None removes one."""
    given = {name: getattr(offer, name) for name in offer.model_fields_set} | fields
    return Offer.model_validate({name: value for name, value in given.items() if value is not None})


def outside(offer: Offer, start: datetime | None, end: datetime | None) -> list[Offer]:
    """What is left of an offer once a span is withdrawn. A target is for its end, and goes with that."""
    if (start and offer.end and offer.end <= start) or (end and offer.start and end <= offer.start):
        return [offer]
    pieces = []
    if start and (offer.start is None or offer.start < start):
        pieces.append(changed(offer, end=start, **dict.fromkeys(TARGETS)))
    if end and (offer.end is None or end < offer.end):
        pieces.append(changed(offer, start=end))
    return pieces


def _store_offers(
    market: Market,
    store: Storage,
    runs: Sequence[_Run],
    offers: Sequence[Offer],
    outages: Sequence[Outage],
    forecast: Forecast,
) -> Iterator[Offer]:
    """A case binds a target at the end of each offer that carries it, so only one piece may keep it."""
    offered = [(run, run.offer) for run in runs if run.offer is not None]
    for run, offer in offered:
        end = forecast.period_start(run.last)
        due = not offer.covers(end) or (offer.end is None and run is runs[-1])
        target = Target.of(offer) if due else Target()
        if run is offered[-1][0]:
            target = later_targets(store, offers, outages, end, market.period).within(target)
        edges = [edge if isfinite(edge) else None for edge in (target.low, target.high)]
        yield changed(_piece(store, run, forecast), **dict(zip(TARGETS, edges, strict=True)))


def _warnings(resource: Resource, runs: Sequence[_Run], forecast: Forecast) -> Iterator[str]:
    def during(chosen: Sequence[_Run]) -> str:
        count, first = sum(run.last - run.first for run in chosen), forecast.period_start(chosen[0].first)
        return f"in {count} of {len(forecast.periods)} periods, first at {first.isoformat()}"

    if withheld := [run for run in runs if run.withheld]:
        cause = "its forecast differs between the scenarios"
        yield f"{resource.id!r} sells no reserve or ramp {during(withheld)}: {cause}"
    if resource.kind != "load" and (missing := [run for run in runs if run.offer is None]):
        outcome = "is unavailable" if resource.kind == "generator" else "idles"
        yield f"{resource.id!r} has no offer and {outcome} {during(missing)}"
