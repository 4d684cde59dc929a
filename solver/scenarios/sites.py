"""What is known of the places that a forecast is for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hourahead.solver.scenarios.series import Floats
from hourahead.solver.schema import Generator, Load, System


@dataclass(frozen=True)
class Sites:
    """A site is a generator, between 0 and its `max_mw`, unless it is one of the `loads`."""

    max_mw: Mapping[str, float] = field(default_factory=dict)
    loads: Collection[str] = ()

    @classmethod
    def of(cls, system: System) -> "Sites":
        capacities = {unit.id: unit.max_mw for unit in system.resources if isinstance(unit, Generator)}
        return cls(capacities, {load.id for load in system.resources if isinstance(load, Load)})

    @property
    def names(self) -> set[str]:
        return {*self.max_mw, *self.loads}

    def within(self, max_mw: Mapping[str, float]) -> "Sites":
        """The same sites, under these capacities as well."""
        tighter = {name: min(mw, self.max_mw.get(name, mw)) for name, mw in max_mw.items()}
        return Sites({**self.max_mw, **tighter}, self.loads)

    def clip(self, mw: Floats, names: Sequence[str]) -> Floats:
        lowest = [-np.inf if name in self.loads else 0.0 for name in names]
        return np.clip(mw, lowest, [self.max_mw.get(name, np.inf) for name in names])

    def net_supply(self, mw: Floats, names: Sequence[str]) -> Floats:
        return np.asarray(mw @ [-1.0 if name in self.loads else 1.0 for name in names])
