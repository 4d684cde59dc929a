"""What a generator's revenue over a market day falls short of its offered cost."""

from collections.abc import Iterator, Sequence

from solver.market.delivery import Delivery, Position
from solver.market.offers import PRODUCTS
from solver.schema import Offer


def shortfall(day: Sequence[Position]) -> float:
    """In $, from one generator's positions. Hours of profit offset hours of loss."""
    total = 0.0
    for position in day:
        if position.offer is not None and position.offer.commitment == "economic":
            offers = filter(None, (position.offer, position.committed_on))
            total += min(_loss(position, offer) for offer in offers)
    return max(total, 0.0)


def products_sold(position: Position) -> Iterator[tuple[str, float, float]]:
    """Each product that the resource offered: its name, the MW sold, and their price."""
    for name in PRODUCTS:
        product = getattr(position.offer, name, None)
        if product is not None and position.contract is not None:
            # A ramp is paid as offered: the rent of its limit is in the lmp already.
            price = getattr(position.contract, f"{name}_price") if name.startswith("reserve") else None
            yield name, getattr(position.contract, f"{name}_mw"), product.price if price is None else price


def running_cost(offer: Offer, mw: float) -> float:
    """In $/h, for a generator that is on. The first and last prices hold beyond the blocks."""
    cost, left = offer.no_load + offer.quadratic * mw**2, mw
    for n, block in enumerate(offer.energy, 1):
        taken = left if n == len(offer.energy) else min(left, block.mw)
        cost, left = cost + taken * block.price, left - taken
    return cost


def _loss(position: Position, offer: Offer) -> float:
    loss = _switching_cost(position, offer)
    for delivery in position.deliveries:
        if delivery.available_mw != 0:
            # Output beyond the instruction is left out, and falling short of it never earns more.
            counted = min(delivery.delivered_mw, delivery.instructed_mw)
            rates = (_loss_rate(position, offer, delivery, mw) for mw in (counted, delivery.instructed_mw))
            loss += delivery.hours * min(rates)
    for name, mw, price in products_sold(position):
        loss += position.hours * mw * (getattr(getattr(offer, name), "price", price) - price)
    return loss


def _loss_rate(position: Position, offer: Offer, delivery: Delivery, mw: float) -> float:
    """Buying back what it could not have delivered is the unit's own risk, and is left out."""
    scheduled = position.scheduled_mw
    if delivery.available_mw is not None:
        scheduled = min(scheduled, delivery.available_mw)
    revenue = scheduled * (position.lmp or 0.0) + (mw - scheduled) * (delivery.lmp or 0.0)
    if not _ran(delivery):
        return -revenue
    moved = mw - position.contract.contract_mw if position.contract else 0.0
    return running_cost(offer, mw) + max(offer.increment * moved, -offer.decrement * moved) - revenue


def _switching_cost(position: Position, offer: Offer) -> float:
    if position.contract is None or position.contract.on == position.was_on or position.unavailable:
        return 0.0
    if position.was_on:
        return offer.shutdown
    return offer.startup if any(map(_ran, position.deliveries)) else 0.0


def _ran(delivery: Delivery) -> bool:
    return delivery.on and (delivery.delivered_mw > 0 or delivery.instructed_mw <= 0)
