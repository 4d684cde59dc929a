"""Reserve requirements that change by period."""

from collections.abc import Iterator, Sequence

from hourahead.solver.schema.base import Document, Fault, Id, NonNegative, unknown
from hourahead.solver.schema.system import ReserveRequirement, Rules, System


class PeriodRequirement(Document):
    """The MW of a zone's requirement in one period. Those that are left out stay as the rules have them."""

    zone: Id | None = None
    up_mw: NonNegative | None = None
    down_mw: NonNegative | None = None


def requirements_in_force(
    rules: Rules, stated: Sequence[PeriodRequirement]
) -> tuple[ReserveRequirement, ...]:
    """The rules' own, in their order. Each stated one changes its zone's first, or follows as a hard one."""
    in_force = list(rules.reserve_requirements)
    for own in stated:
        n = next((n for n, rule in enumerate(in_force) if rule.zone == own.zone), len(in_force))
        if n == len(in_force):
            in_force.append(ReserveRequirement())
        in_force[n] = in_force[n].model_copy(update=own.model_dump(exclude_none=True))
    return tuple(in_force)


def repeated_zones(stated: Sequence[PeriodRequirement]) -> Iterator[Fault]:
    seen = set()
    for n, own in enumerate(stated):
        if own.zone in seen:
            where = "the whole system" if own.zone is None else f"zone {own.zone!r}"
            yield ("requirements", n), f"is a second requirement for {where}"
        seen.add(own.zone)


def unknown_zones(
    periods: Sequence[Sequence[PeriodRequirement]], system: System, *place: str
) -> Iterator[Fault]:
    """Each is named once, though it is usually misspelt in every period."""
    zones = {bus.zone for bus in system.network.buses if bus.zone is not None}
    seen = set(zones)
    for t, stated in enumerate(periods):
        for n, own in enumerate(stated):
            if own.zone is not None and own.zone not in seen:
                seen.add(own.zone)
                yield (*place, t, "requirements", n, "zone"), unknown("zone", own.zone, zones)
