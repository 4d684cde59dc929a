"""The case and result documents, format 1. Their parts are also the bodies of the API."""

from hourahead.solver.schema.case import Case, Contract, Contracts, Outage, ResourceState, WarmStart
from hourahead.solver.schema.forecast import Forecast, ForecastPeriod, Scenario
from hourahead.solver.schema.offers import Block, Offer, Product
from hourahead.solver.schema.options import Options, Progress
from hourahead.solver.schema.result import (
    BindingConstraint,
    BusPrice,
    Costs,
    PeriodResult,
    ResourceResult,
    Result,
    StateOutline,
    StateResult,
    Violation,
)
from hourahead.solver.schema.system import (
    Branch,
    Bus,
    Contingency,
    DcLink,
    Generator,
    Load,
    Network,
    ReserveRequirement,
    Resource,
    Rules,
    Storage,
    System,
)

__all__ = [
    "BindingConstraint",
    "Block",
    "Branch",
    "Bus",
    "BusPrice",
    "Case",
    "Contingency",
    "Contract",
    "Contracts",
    "Costs",
    "DcLink",
    "Forecast",
    "ForecastPeriod",
    "Generator",
    "Load",
    "Network",
    "Offer",
    "Options",
    "Outage",
    "PeriodResult",
    "Product",
    "Progress",
    "ReserveRequirement",
    "Resource",
    "ResourceResult",
    "ResourceState",
    "Result",
    "Rules",
    "Scenario",
    "StateOutline",
    "StateResult",
    "Storage",
    "System",
    "Violation",
    "WarmStart",
]
