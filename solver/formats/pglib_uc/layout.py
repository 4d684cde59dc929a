"""The keys of a PGLib-UC file."""

from pydantic import Field

from hourahead.solver.formats.benchmark.records import MOST_PERIODS, Record, Series
from hourahead.solver.schema.base import Id, NonNegative, Number


class Start(Record):
    lag: NonNegative
    cost: NonNegative


class Production(Record):
    mw: NonNegative
    cost: Number


class Thermal(Record):
    name: object = None
    must_run: bool = False
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: NonNegative
    time_down_minimum: NonNegative
    power_output_t0: NonNegative
    unit_on_t0: bool
    time_up_t0: NonNegative
    time_down_t0: NonNegative
    startup: list[Start] = Field(min_length=1)
    piecewise_production: list[Production] = Field(min_length=1)


class Renewable(Record):
    name: object = None
    power_output_minimum: Series[NonNegative]
    power_output_maximum: Series[NonNegative]


class Horizon(Record):
    time_periods: int = Field(ge=1, le=MOST_PERIODS)


class Instance(Horizon):
    demand: Series[Number]
    reserves: Series[NonNegative]
    thermal_generators: dict[Id, Thermal]
    renewable_generators: dict[Id, Renewable] = Field(default_factory=dict)
