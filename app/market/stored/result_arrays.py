"""A result's many numbers as arrays, which are stored and read in a fraction of the time that JSON takes."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hourahead.solver.arrays import Floats
from hourahead.solver.schema import BusPrice, ResourceResult, System

_LEFT_OUT = {"resources", "buses", "voltage_pu", "states", "outlines", "reserve_shares"}
_STATE_LABELS = ("scenario", "contingency", "probability")


@dataclass(frozen=True)
class ResultArrays:
    """Columns are the system's resources or buses, and rows the periods or all their states in turn.

    What is null is NaN. `rest` is what remains of the result's JSON.
    """

    rest: dict[str, Any]
    figures: dict[str, Floats]
    prices: dict[str, Floats]
    voltage_pu: Floats
    state_mw: Floats
    state_lmp: Floats

    @classmethod
    def of(cls, system: System, result: Mapping[str, Any]) -> Self:
        periods = result["periods"]
        resources, buses = [own.id for own in system.resources], [own.id for own in system.network.buses]
        figures = _fields([period["resources"] for period in periods], resources, ResourceResult)
        kept = [period.get("states") or period.get("outlines", ()) for period in periods]
        states = [state for own in kept for state in own]
        moved = _table([state["mw"] for state in states], resources)
        contracts = figures["contract_mw"].repeat([len(own) for own in kept], axis=0)
        brief = [
            {name: value for name, value in period.items() if name not in _LEFT_OUT}
            | {"states": [{name: state[name] for name in _STATE_LABELS} for state in own]}
            for period, own in zip(periods, kept, strict=True)
        ]
        return cls(
            rest={**result, "periods": brief},
            figures=figures,
            prices=_fields([period["buses"] for period in periods], buses, BusPrice),
            voltage_pu=_table([period.get("voltage_pu", {}) for period in periods], buses),
            state_mw=np.where(np.isnan(moved), contracts, moved),
            state_lmp=_table([state["lmp"] for state in states], buses),
        )

    def to_bytes(self) -> bytes:
        """NumPy's `npz`, without pickles."""
        arrays: dict[str, Any] = {**self.figures, **self.prices, "voltage_pu": self.voltage_pu}
        rest = np.frombuffer(json.dumps(self.rest).encode(), dtype=np.uint8)
        np.savez(file := io.BytesIO(), rest=rest, state_mw=self.state_mw, state_lmp=self.state_lmp, **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content)) as file:
            arrays = dict(file)
        # A release may add a field to the result after these were stored.
        null = np.full_like(arrays["contract_mw"], np.nan)
        return cls(
            rest=json.loads(arrays["rest"].tobytes()),
            figures={name: arrays.get(name, null) for name in ResourceResult.model_fields},
            prices={name: arrays[name] for name in BusPrice.model_fields},
            **{name: arrays[name] for name in ("voltage_pu", "state_mw", "state_lmp")},
        )


def _table(rows: Sequence[Mapping[str, float]], names: Sequence[str]) -> Floats:
    return np.array([list(map(row.get, names)) for row in rows], dtype=float).reshape(len(rows), len(names))


def _fields(
    periods: Sequence[Mapping[str, Mapping[str, Any]]],
    names: Sequence[str],
    row: type[ResourceResult | BusPrice],
) -> dict[str, Floats]:
    rows = [period.get(name, {}) for period in periods for name in names]
    return {
        field: np.array([own.get(field) for own in rows], dtype=float).reshape(len(periods), len(names))
        for field in row.model_fields
    }
