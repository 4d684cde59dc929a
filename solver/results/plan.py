"""A solution as arrays, by period: what each unit does in each state."""

from dataclasses import dataclass

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.methods.benders.master import Master
from hourahead.solver.methods.benders.state_views import Dispatch
from hourahead.solver.model.horizon import Period
from hourahead.solver.model.parts import PeriodModel

_NOISE_MW = 1e-6


@dataclass(frozen=True)
class PeriodPlan:
    """The tables have a row for each state, in the period's order, and a column for each unit.

    `mw` is of the units that are on, and `offline_mw` of those that are off.
    """

    model: PeriodModel
    dispatches: list[Dispatch]
    on: Flags
    mw: Floats
    offline_mw: Floats
    alive: Flags

    @property
    def period(self) -> Period:
        return self.model.period

    @property
    def bases(self) -> list[int]:
        return [n for n, dispatch in enumerate(self.dispatches) if dispatch.state.contingency is None]

    @property
    def output_mw(self) -> Floats:
        return self.mw + self.offline_mw

    @property
    def expected_offline_mw(self) -> Floats:
        expected: Floats = self.period.base_shares @ self.offline_mw[self.bases]
        return expected

    @property
    def expected_mw(self) -> Floats:
        expected: Floats = self.period.base_shares @ self.mw[self.bases]
        return expected


def read_plan(master: Master, x: Floats) -> list[PeriodPlan]:
    by_state = {dispatch.state: dispatch for dispatch in master.dispatches(x)}
    plans, reported = [], master.model.periods[: master.model.horizon.reported]
    for model, on in zip(reported, master.compiled.running(x), strict=False):
        dispatches = [by_state[state] for state in model.period.states]
        mw = np.array([dispatch.view.terms.at(dispatch.values)[: len(on)] for dispatch in dispatches])
        alive = np.ones(mw.shape, dtype=bool)
        for row, dispatch in zip(alive, dispatches, strict=True):
            row[list(dispatch.state.lost)] = False
        standing_by = ~on & [unit.offer.reserve_offline is not None for unit in model.units]
        offline_mw = np.where(alive & standing_by & (mw > _NOISE_MW), mw, 0.0)
        plans.append(PeriodPlan(model, dispatches, on, np.where(alive & on, mw, 0.0), offline_mw, alive))
    return plans


def tidy(values: Floats) -> list[float]:
    """Numbers for a document, without the solver's last digits or a negative zero."""
    return [*(np.round(values, 9) + 0.0).tolist()]
