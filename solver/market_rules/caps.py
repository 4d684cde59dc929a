"""What an offer counts for under `offer_cap`, which bounds every price in it."""

from collections.abc import Iterator, Mapping, Sequence

from hourahead.solver.market_rules.settings import Market
from hourahead.solver.schema import Generator, Offer, Resource, Storage

PRODUCTS = ("reserve_up", "reserve_down", "reserve_offline", "ramp_up", "ramp_down")


def cap_of(market: Market, resource: Resource) -> float:
    """A resource's own cap can only be the lower."""
    return market.offer_cap if resource.offer_cap is None else min(market.offer_cap, resource.offer_cap)


def capped(market: Market, resource: Resource, offer: Offer, started_on: float | None = None) -> Offer:
    """A `shutdown` counts for at most the `startup` that a running unit was `started_on`, else its own."""
    cap = cap_of(market, resource)
    if isinstance(resource, Generator):
        offer = _with_energy_within(resource, offer, cap)
    limits = _limits(market, resource, offer, max(cap, 0.0))
    if isinstance(resource, Generator):
        limits["shutdown"] = min(offer.startup, limits["startup"]) if started_on is None else started_on
    lower: dict[str, object] = {name: most for name, most in limits.items() if getattr(offer, name) > most}
    if offer.startup_after and offer.startup_cost(None) > (most := limits["startup"]):
        tiers = (tier.model_copy(update={"cost": min(tier.cost, most)}) for tier in offer.startup_after)
        lower["startup_after"] = tuple(tiers)
    for name in PRODUCTS:
        if (product := getattr(offer, name)) is not None and product.price > max(cap, 0.0):
            lower[name] = product.model_copy(update={"price": max(cap, 0.0)})
    return offer.model_copy(update=lower) if lower else offer


def cap_warnings(market: Market, offers: Sequence[Offer]) -> Iterator[str]:
    """What counts for less than was posted, for offers that the market has accepted."""
    resources = market.system.resources_by_id()
    for offer in offers:
        resource = resources[offer.resource]
        if (counted := capped(market, resource, offer)) is offer:
            continue
        after = _prices(counted)
        for name, price in _prices(offer).items():
            if price > after[name]:
                why = f"under offer_cap {cap_of(market, resource):,.10g}"
                if name == "shutdown":
                    why = "and never as more than the startup on which the market started the run"
                yield f"{name} {price:,.10g} of {resource.id!r} counts as {after[name]:,.10g}, {why}"


def _prices(offer: Offer) -> Mapping[str, float]:
    products = {f"{name} price": own.price for name in PRODUCTS if (own := getattr(offer, name))}
    tiers = {f"startup after {tier.off_h:.15g} h": tier.cost for tier in offer.startup_after}
    return {name: value for name, value in offer if isinstance(value, float)} | products | tiers


def _with_energy_within(unit: Generator, offer: Offer, cap: float) -> Offer:
    """A price above the cap is refused, so this is for a cap that was lowered after the post."""
    if top_price(unit, offer) <= cap or not offer.energy:
        return offer
    blocks = tuple(block.model_copy(update={"price": min(block.price, cap)}) for block in offer.energy)
    top = _top_mw(unit, offer)
    quadratic = min(offer.quadratic, (cap - blocks[-1].price) / (2 * top)) if top else offer.quadratic
    offer = offer.model_copy(update={"energy": blocks, "quadratic": quadratic})
    if offer.no_load >= 0:
        return offer
    least = unit.min_mw if offer.min_mw is None else offer.min_mw
    return offer.model_copy(update={"no_load": offer.no_load_at(least)})


def _top_mw(unit: Generator, offer: Offer) -> float:
    return min(sum(block.mw for block in offer.energy), unit.max_mw) if offer.energy else unit.max_mw


def top_price(resource: Resource, offer: Offer) -> float:
    """What its dearest MW costs, before any `increment`."""
    price = offer.energy[-1].price if offer.energy else offer.discharge_cost
    if isinstance(resource, Generator):
        return price + 2 * offer.quadratic * _top_mw(resource, offer)
    return price


def _limits(market: Market, resource: Resource, offer: Offer, cap: float) -> dict[str, float]:
    limits = {"increment": max(cap - top_price(resource, offer), 0.0), "decrement": cap}
    if isinstance(resource, Generator):
        limits["no_load"] = cap * resource.max_mw
        limits["startup"] = cap * resource.max_mw * max(resource.min_up_h, 1.0)
        if not offer.energy and resource.max_mw:
            limits["quadratic"] = cap / (2 * resource.max_mw)
    elif isinstance(resource, Storage):
        limits["discharge_cost"] = cap
        worth = max(cap - offer.discharge_cost, 0.0) * resource.discharge_efficiency
        limits |= {name: worth for name, value in offer if name.endswith("_value") and value is not None}
    if offer.ramp_wear:
        # A step of s MW costs wear · s² / Δ, which at the margin is 2 · wear · s / Δ² for each MWh.
        hours = market.period_minutes / 60
        limits["ramp_wear"] = cap * hours**2 / (2 * max(_largest_step(resource, offer, hours), 1.0))
    return limits


def _largest_step(resource: Resource, offer: Offer, hours: float) -> float:
    """In MW. A generator may jump when it starts or stops, so its rates do not count."""
    if isinstance(resource, Generator):
        return resource.max_mw - min(resource.min_mw, 0.0)
    if isinstance(resource, Storage):
        size = resource.charge_mw + resource.discharge_mw
    else:
        size = max(abs(resource.mw), sum(block.mw for block in offer.energy))
    up, down = resource.ramp_up_mw_per_h, resource.ramp_down_mw_per_h
    return size if up is None or down is None else min(size, max(up, down) * hours)
