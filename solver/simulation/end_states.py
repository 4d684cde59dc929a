"""What a state owes the days after it, so that no policy gains by leaving units off or stores empty."""

from collections.abc import Mapping

from hourahead.solver.schema import Generator, Offer, ResourceState, Storage
from hourahead.solver.simulation.world import World


def owed(world: World, state: Mapping[str, ResourceState], price: float) -> float:
    """The start of each unit that is off, less what the stores could sell at `price`.

    A store with a `stored_value` is left out: the realised costs have its energy already.
    """
    offers = {own.resource: own for own in world.offers if own.covers(world.end - world.period)}
    amount = 0.0
    for resource in world.system.resources:
        own, offer = (
            state.get(resource.id, ResourceState()),
            offers.get(resource.id, Offer(resource=resource.id)),
        )
        if isinstance(resource, Generator) and not own.on:
            amount += offer.startup_cost(own.hours)
        elif isinstance(resource, Storage) and not offer.stored_value:
            amount -= (
                (own.mwh or 0.0) * resource.discharge_efficiency * max(price - offer.discharge_cost, 0.0)
            )
    return amount
