"""Warnings of the reserve requirements that fall short at their shortage price."""

from collections import defaultdict
from collections.abc import Iterator

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.model.units import Direction

_SHORT_MW = 1e-3


def shortage_warnings(master: Master, x: Floats) -> Iterator[str]:
    """One for each zone and direction. A state that cannot occur falls short for nothing, and is left out."""
    periods = master.model.horizon.periods[: master.model.horizon.reported]
    lacking: dict[tuple[str, Direction], list[tuple[int, float]]] = defaultdict(list)
    for base in master.model.bases:
        if base.shortages and base.state.probability:
            amounts = master.matrices.linear(mw for _, _, mw in base.shortages).at(x)
            for (zone, way, _), mw in zip(base.shortages, amounts.tolist(), strict=True):
                if mw > _SHORT_MW:
                    lacking[zone, way].append((base.state.period, mw))
    for (zone, way), found in lacking.items():
        short, most = {t for t, _ in found}, max(mw for _, mw in found)
        yield (
            f"reserve {way.word} is short of the requirement of {zone!r} by up to {round(most, 3):g} MW "
            f"in {len(short)} of {len(periods)} periods, first at {periods[min(short)].start.isoformat()}"
        )
