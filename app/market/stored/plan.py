"""A case and its result, as the charts and the causes read them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hourahead.app.market.stored.result_arrays import ResultArrays
from hourahead.solver.arrays import Floats
from hourahead.solver.results.demand import declined_mw
from hourahead.solver.schema import BindingConstraint, Case, Resource, Result, Storage

SLIGHT_MW = 1e-3


def fuel_of(resource: Resource) -> str:
    return "storage" if isinstance(resource, Storage) else resource.fuel or "generation"


@dataclass(frozen=True)
class State:
    """`mw` is by resource and `lmp` by bus. A state of weight zero has NaN for prices."""

    scenario: str
    contingency: str | None
    probability: float
    mw: Floats
    lmp: Floats


class Plan:
    """`figures` are by period and resource, and `prices` by period and bus. What is null is NaN."""

    def __init__(self, case: Case, result: Mapping[str, Any] | ResultArrays) -> None:
        arrays = result if isinstance(result, ResultArrays) else ResultArrays.of(case.system, result)
        periods = arrays.rest["periods"]
        self.case = case
        self.outcome = Result.model_validate({**arrays.rest, "periods": ()})
        self.length = timedelta(minutes=case.forecast.period_minutes)
        self.starts = [case.forecast.period_start(t) for t in range(len(periods))]
        self.resources = case.system.resources
        self.buses = case.system.network.buses
        self.resource_index = {resource.id: n for n, resource in enumerate(self.resources)}
        self.bus_index = {bus.id: n for n, bus in enumerate(self.buses)}
        self.figures, self.prices, self.voltage_pu = arrays.figures, arrays.prices, arrays.voltage_pu
        self.networks: list[str] = [period.get("network", "dc") for period in periods]
        self.losses_mw: list[float] = [period.get("losses_mw", 0.0) for period in periods]
        self.constraints = [
            [BindingConstraint.model_construct(**own) for own in period["constraints"]] for period in periods
        ]
        rows = zip(arrays.state_mw, arrays.state_lmp, strict=True)
        self.states = [
            [State(**own, mw=mw, lmp=lmp) for own, (mw, lmp) in zip(period["states"], rows, strict=False)]
            for period in periods
        ]

    def period_at(self, start: datetime) -> int | None:
        return self.starts.index(start) if start in self.starts else None

    def lost_in(self, contingency: str | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Its resources and its branches."""
        found = next((own for own in self.case.system.contingencies if own.id == contingency), None)
        return (found.resources, found.branches) if found else ((), ())

    def demand_mw(self) -> Floats:
        """By period and resource: what a load asks for, and 0 for the others."""
        asked = self.figures["expected_unserved_mw"] - self.figures["expected_mw"]
        demand: Floats = np.nan_to_num(asked)
        return demand

    def shed_mw(self, t: int) -> dict[str, float]:
        """By load: the demand that is not served, beyond what it offered to give up."""
        shed, given_up = {}, self.figures["expected_unserved_mw"][t]
        for n in np.flatnonzero(given_up > SLIGHT_MW):
            name, mw, told = (
                self.resources[n].id,
                float(given_up[n]),
                self.figures["expected_declined_mw"][t, n],
            )
            mw -= declined_mw(self.case, name, self.starts[t], mw, None if np.isnan(told) else float(told))
            if mw > SLIGHT_MW:
                shed[name] = mw
        return shed
