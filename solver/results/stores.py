"""Stored energy under a plan: its expected path, and the tightest bounds that the dispatch allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.model.horizon import Horizon
from hourahead.solver.model.storage import leakage_in, store_of
from hourahead.solver.results.plan import PeriodPlan


@dataclass(frozen=True)
class StoredEnergy:
    """At a period's end."""

    min_mwh: float
    expected_mwh: float
    max_mwh: float


def two_way(dispatch: Dispatch) -> tuple[Floats, Floats]:
    """Each store's (charge, discharge), and each live DC link's (forward, backward)."""
    pairs, count = dispatch.view.two_way.at(dispatch.values).reshape(-1, 2), len(dispatch.view.model.charge)
    return pairs[:count], pairs[count:]


def stored_energy(
    horizon: Horizon, plans: Sequence[PeriodPlan], index: int, place: int, initial: float
) -> Iterator[StoredEnergy]:
    """Run the rows forward for the unit `index`, which has this `place` among the stores."""
    low, high, expected = initial, initial, np.array([initial])
    for plan in plans:
        unit = plan.period.units[index]
        store, beta = store_of(unit), leakage_in(horizon, unit)
        charge, discharge = np.array([two_way(plan.dispatches[n])[0][place] for n in plan.bases]).T
        added = (
            beta.added
            * horizon.hours
            * (store.charge_efficiency * charge - discharge / store.discharge_efficiency)
        )
        begin = np.array([plan.period.origin_shares(j) @ expected for j in range(len(added))])
        expected, rest = beta.kept * begin + added, (1 - store.worst_case_weight) * begin
        low = float(np.min(beta.kept * (store.worst_case_weight * low + rest) + added))
        high = float(np.max(beta.kept * (store.worst_case_weight * high + rest) + added))
        yield StoredEnergy(low, float(plan.period.base_shares @ expected), high)
