"""The keys of a UnitCommitment.jl file, with that package's defaults."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from hourahead.solver.formats.benchmark.records import Record, Series
from hourahead.solver.schema.base import Efficiency, Fraction, Id, NonNegative, Number, Positive


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _with_default(value: float | bool, alias: str) -> Any:
    return Field(default=value, alias=alias, validate_default=True)


class Timing(Record):
    version: object = Field(default=None, alias="Version")
    minutes: Positive | None = Field(default=None, alias="Time horizon (min)")
    hours: Positive | None = Field(default=None, alias="Time horizon (h)")
    old_hours: Positive | None = Field(default=None, alias="Time (h)")
    step: int = Field(default=60, ge=1, le=60, alias="Time step (min)")


class Header(Record):
    parameters: Timing = Field(alias="Parameters")


class Parameters(Timing):
    penalty: Series[Positive] = _with_default(1000.0, "Power balance penalty ($/MW)")
    shortfall_penalty: Series[Number] = _with_default(-1.0, "Reserve shortfall penalty ($/MW)")
    scenario: str = Field(default="", max_length=128, alias="Scenario name")
    weight: Positive | None = Field(default=None, alias="Scenario weight")


class Bus(Record):
    load: Series[Number] = Field(alias="Load (MW)")


class Thermal(Record):
    kind: Annotated[Literal["thermal", "profiled"], BeforeValidator(_lower)] = Field(
        default="thermal", alias="Type"
    )
    bus: Id = Field(alias="Bus")
    curve_mw: list[Series[NonNegative]] = Field(min_length=1, alias="Production cost curve (MW)")
    curve_cost: list[Series[Number]] = Field(min_length=1, alias="Production cost curve ($)")
    start_costs: list[NonNegative] = Field(default=[0.0], min_length=1, alias="Startup costs ($)")
    start_delays: list[NonNegative] = Field(default=[1.0], min_length=1, alias="Startup delays (h)")
    min_up_h: NonNegative = Field(default=1.0, alias="Minimum uptime (h)")
    min_down_h: NonNegative = Field(default=1.0, alias="Minimum downtime (h)")
    ramp_up: NonNegative | None = Field(default=None, alias="Ramp up limit (MW)")
    ramp_down: NonNegative | None = Field(default=None, alias="Ramp down limit (MW)")
    startup_mw: NonNegative | None = Field(default=None, alias="Startup limit (MW)")
    shutdown_mw: NonNegative | None = Field(default=None, alias="Shutdown limit (MW)")
    initial_h: Number | None = Field(default=None, alias="Initial status (h)")
    initial_mw: Number | None = Field(default=None, alias="Initial power (MW)")
    must_run: Series[bool] = _with_default(False, "Must run?")
    status: Series[bool | None] | None = Field(default=None, alias="Commitment status")
    eligibility: list[Id] = Field(default=[], alias="Reserve eligibility")
    provides_spinning: Series[bool] = _with_default(True, "Provides spinning reserves?")


class Profiled(Record):
    kind: str = Field(alias="Type")
    bus: Id = Field(alias="Bus")
    cost: Series[Number] = Field(alias="Cost ($/MW)")
    least: Series[Number] = _with_default(0.0, "Minimum power (MW)")
    most: Series[NonNegative] = Field(alias="Maximum power (MW)")


def _kind(data: object) -> str:
    return "[profiled]" if isinstance(data, dict) and _lower(data.get("Type")) == "profiled" else "[thermal]"


Unit = Annotated[
    Annotated[Thermal, Tag("[thermal]")] | Annotated[Profiled, Tag("[profiled]")], Discriminator(_kind)
]


class Store(Record):
    bus: Id = Field(alias="Bus")
    min_mwh: Series[NonNegative] = _with_default(0.0, "Minimum level (MWh)")
    max_mwh: Series[NonNegative] = Field(alias="Maximum level (MWh)")
    both_ways: Series[bool] = _with_default(True, "Allow simultaneous charging and discharging")
    charge_cost: Series[NonNegative] = Field(alias="Charge cost ($/MW)")
    discharge_cost: Series[NonNegative] = Field(alias="Discharge cost ($/MW)")
    charge_efficiency: Series[Efficiency] = _with_default(1.0, "Charge efficiency")
    discharge_efficiency: Series[Efficiency] = _with_default(1.0, "Discharge efficiency")
    loss: Series[Fraction] = _with_default(0.0, "Loss factor")
    least_charge: Series[NonNegative] = _with_default(0.0, "Minimum charge rate (MW)")
    charge_mw: Series[NonNegative] = Field(alias="Maximum charge rate (MW)")
    least_discharge: Series[NonNegative] = _with_default(0.0, "Minimum discharge rate (MW)")
    discharge_mw: Series[NonNegative] = Field(alias="Maximum discharge rate (MW)")
    initial_mwh: NonNegative = Field(default=0.0, alias="Initial level (MWh)")
    final_min_mwh: NonNegative | None = Field(default=None, alias="Last period minimum level (MWh)")
    final_max_mwh: NonNegative | None = Field(default=None, alias="Last period maximum level (MWh)")


class Bid(Record):
    bus: Id = Field(alias="Bus")
    revenue: Series[Number] = Field(alias="Revenue ($/MW)")
    demand: Series[NonNegative] = Field(alias="Demand (MW)")


class Line(Record):
    source: Id = Field(alias="Source bus")
    target: Id = Field(alias="Target bus")
    susceptance: Number = Field(alias="Susceptance (S)")
    reactance: object = Field(default=None, alias="Reactance (ohms)")
    normal: Series[NonNegative] | None = Field(default=None, alias="Normal flow limit (MW)")
    emergency: Series[NonNegative] | None = Field(default=None, alias="Emergency flow limit (MW)")
    penalty: Series[NonNegative] = _with_default(5000.0, "Flow limit penalty ($/MW)")


class Reserve(Record):
    kind: Annotated[Literal["spinning", "flexiramp"], BeforeValidator(_lower)] = Field(alias="Type")
    mw: Series[NonNegative] = Field(alias="Amount (MW)")
    penalty: Series[Number] = _with_default(-1.0, "Shortfall penalty ($/MW)")


class OldReserves(Record):
    """Before version 0.3 there was one product, which every thermal unit offered unless it said otherwise."""

    mw: Series[NonNegative] = Field(alias="Spinning (MW)")


def _layout(data: object) -> str:
    return "[old]" if isinstance(data, dict) and "Spinning (MW)" in data else "[new]"


Reserves = Annotated[
    Annotated[OldReserves, Tag("[old]")] | Annotated[dict[Id, Reserve], Tag("[new]")], Discriminator(_layout)
]


class Contingency(Record):
    lines: list[Id] = Field(default=[], alias="Affected lines")
    generators: list[Id] = Field(default=[], alias="Affected generators")
    units: list[Id] = Field(default=[], alias="Affected units")


class Instance(Record):
    credit: object = Field(default=None, alias="SOURCE")
    parameters: Parameters = Field(alias="Parameters")
    buses: dict[Id, Bus] = Field(min_length=1, alias="Buses")
    generators: dict[Id, Unit] = Field(min_length=1, alias="Generators")
    stores: dict[Id, Store] = Field(default={}, alias="Storage units")
    bids: dict[Id, Bid] = Field(default={}, alias="Price-sensitive loads")
    lines: dict[Id, Line] = Field(default={}, alias="Transmission lines")
    reserves: Reserves = Field(default={}, alias="Reserves")
    contingencies: dict[Id, Contingency] = Field(default={}, alias="Contingencies")
