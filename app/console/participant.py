"""A participant's page: dispatch, orders, contracts, announced starts and offers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from hourahead.app.console import offer_form
from hourahead.app.console.following import following_panel
from hourahead.app.console.scenes import Day, Scene, View, nothing_published
from hourahead.app.db.columns import DAWN, decode
from hourahead.app.errors import ForbiddenError, NotFoundError
from hourahead.app.keys import Caller
from hourahead.app.market.inputs.orders import list_orders
from hourahead.app.market.queries import listings, overview
from hourahead.app.market.queries.listings import VersionQuery
from hourahead.app.market.stored.gates import first_open_period
from hourahead.app.market.views.pages import ResourceQuery
from hourahead.app.report.panels import Cell, Link, Panel, Table
from hourahead.solver.market_rules.records import Entry
from hourahead.solver.schema import Offer, Product, Resource
from hourahead.solver.schema.base import unknown
from hourahead.solver.schema.offers import offer_in_force


def as_owner(scene: Scene) -> Scene:
    """An operator who chooses an owner sees just what that owner does."""
    caller, owner = scene.action.caller, scene.choices.owner
    caller.require("operator", "participant")
    if owner is None or owner == caller.owner:
        return scene
    if not scene.is_operator:
        raise ForbiddenError(f"the key does not act for {owner!r}")
    return replace(scene, action=replace(scene.action, caller=Caller(caller.key_id, "participant", owner)))


def own_resources(scene: Scene) -> dict[str, Resource]:
    return {r.id: r for r in scene.market.rules.system.resources if scene.action.caller.may_see(r.owner)}


def chosen_resource(scene: Scene) -> Resource | None:
    own, name = own_resources(scene), scene.choices.resource
    scene.market.refuse_foreign(scene.action.caller, name)
    if name is not None and name not in own:
        raise NotFoundError(unknown("resource", name, own))
    return own[name] if name else next(iter(own.values()), None)


def participant_page(whole: Scene) -> View:
    scene = as_owner(whole)
    day, resource = scene.day(), chosen_resource(scene)
    first = first_open_period(scene.market, scene.action.now)
    offers = overview.standing_offers(scene.action, scene.market, first or DAWN)
    own = [offer for offer in offers if resource and offer.resource == resource.id]
    owners = {r.owner for r in scene.market.rules.system.resources if r.owner} if whole.is_operator else set()
    context = {
        "day": day,
        "owner": scene.action.caller.owner,
        "owners": sorted(owners),
        "resources": list(own_resources(scene)),
        "resource": resource,
        "first_open": first,
        "values": offer_form.values_of((first and offer_in_force(own, first)) or next(reversed(own), None)),
    }
    following = [following_panel(scene, day, resource)] if resource else []
    panels = [_offers(scene, offers), *following, _orders(scene, day), _contracts(scene, day), _starts(scene)]
    return View(panels, context | {"offer_form": offer_form, "has_offer": bool(own)})


def _offers(scene: Scene, offers: Sequence[Offer]) -> Panel:
    if not offers:
        return Panel(
            "offers",
            "Offers in force",
            "There are none. A generator without an offer is left off.",
            wide=True,
        )
    owner = scene.choices.owner
    place = {name: n for n, name in enumerate(own_resources(scene))}
    rows = (
        (
            Link(
                offer.resource, scene.address("participant", resource=offer.resource, owner=owner) + "#offer"
            ),
            _energy(offer),
            _product(offer.reserve_up),
            _product(offer.reserve_down),
            _product(offer.reserve_offline),
            offer.commitment.replace("_", " ") if offer.commitment != "economic" else None,
            offer.start,
            offer.end,
        )
        for offer in sorted(offers, key=lambda offer: place.get(offer.resource, len(place)))
    )
    columns = (
        "resource",
        "energy (MW at $/MWh)",
        "reserve up",
        "reserve down",
        "reserve offline",
        "commitment",
        "from",
        "until",
    )
    note = "Where a resource's offers overlap, the later row holds. A name opens its offer in the form."
    return Panel("offers", "Offers in force", note, table=Table(columns, rows), wide=True)


def _energy(offer: Offer) -> str | None:
    """A store offers no blocks, but says what its energy is worth."""
    if offer.stored_value:
        return f"stored, at {offer.stored_value:g}"
    return ", ".join(f"{block.mw:g} at {block.price:g}" for block in offer.energy) or None


def _product(product: Product | None) -> str | None:
    if product is None:
        return None
    return f"{'any' if product.mw is None else format(product.mw, 'g')} at {product.price:g}"


def _contracts(scene: Scene, day: Day) -> Panel:
    if (chosen := day.chosen) is None:
        return nothing_published(scene, day, "contracts", "Contracts")
    title = f"Contracts for {scene.when(chosen.start)}"
    found = list(scene.rows(listings.contracts, VersionQuery(start=chosen.start, end=chosen.end)))
    if not found:
        return Panel("contracts", title, "This owner had no resources then.", wide=True)
    buses = list({row.location for row in found})
    lmp = dict(zip(buses, overview.price_grid(scene.market, [chosen], buses)[0].tolist(), strict=True))
    ways = ["up", "down"] + ["offline"] * any(row.reserve_offline_mw is not None for row in found)
    rows: Iterator[Sequence[Cell]] = (
        (
            scene.link(row.resource, "why", resource=row.resource, bus=row.location, start=chosen.start),
            *(row.location, row.on, row.expected_mw, lmp[row.location], row.contract_mw),
            *(getattr(row, f"reserve_{way}_{part}") for way in ways for part in ("mw", "price")),
        )
        for row in sorted(found, key=lambda row: -abs(row.expected_mw))
    )
    reserves = (f"{way} {unit}" for way in ways for unit in ("reserve (MW)", "price ($/MW h)"))
    note = "Largest first; loads and charging are negative. A name leads to the page Why."
    note += " These come from an earlier plan, as a fallback." * chosen.fallback
    table = Table(
        ("resource", "bus", "on", "energy (MW)", "energy price ($/MWh)", "contract (MW)", *reserves), rows
    )
    return Panel("contracts", title, note, table=table, wide=True)


def _starts(scene: Scene) -> Panel:
    if not (rows := sorted(_coming_starts(scene), key=lambda row: (row[1], row[0]))):
        return Panel(
            "starts", "Announced starts", "No start is announced, or planned in the look-ahead.", wide=True
        )
    note = "A start that is announced binds. One that is only planned may still change."
    return Panel(
        "starts", "Announced starts", note, table=Table(("unit", "starts at", "status"), rows), wide=True
    )


def _coming_starts(scene: Scene) -> Iterator[tuple[str, datetime, str]]:
    last = overview.latest(scene.market, "hour_ahead")
    if last is None or (seen := overview.seen_by(scene.action, last)) is None:
        return
    plan, announced = seen.plan, decode(Entry, last.record).announced
    for n in seen.own:
        unit = plan.resources[n]
        on = [float(unit.id not in plan.case.state or plan.case.state[unit.id].on), *plan.figures["on"][:, n]]
        planned = {plan.starts[t] for t in range(seen.period, len(plan.starts)) if on[t + 1] > on[t]}
        bound = {*announced.get(unit.id, ()), *(planned & {last.start})}
        yield from ((unit.id, at, "announced" if at in bound else "planned") for at in planned | bound)


def _orders(scene: Scene, day: Day) -> Panel:
    """Those of the day, and all that are to come."""
    rows = [
        (
            order.resource,
            "on" if order.on else "off",
            *(order.start, order.end, order.issued_at, order.source, order.reason),
        )
        for order in scene.rows(list_orders, ResourceQuery(start=min(day.start, scene.present)))
    ]
    title = "Start orders and the operator's orders"
    if not rows:
        return Panel("orders", title, "There are none for this day or later.", wide=True)
    table = Table(("unit", "ordered", "from", "until", "given", "by", "reason"), reversed(rows))
    note = "Latest first. An order by the dispatch is a start. Each binds, whatever the contract says."
    return Panel("orders", title, note, table=table, wide=True)
