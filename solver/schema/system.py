"""The physical system: network, resources, contingencies and market rules."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from pydantic import Field

from hourahead.solver.schema.base import (
    Document,
    Efficiency,
    Fault,
    Fraction,
    Id,
    NonNegative,
    Number,
    Positive,
    ProperFraction,
    duplicate_ids,
    misordered,
    unknown,
    unknown_ids,
)
from hourahead.solver.schema.loops import Loops

NO_IMPEDANCE_PU = 1e-9
_OVERLOAD = "In $/MWh. With it, the flow may pass its limit at this price."


class Bus(Document):
    id: Id
    zone: Id | None = None
    reference: bool = False
    base_kv: NonNegative | None = None
    min_voltage_pu: NonNegative | None = None
    max_voltage_pu: NonNegative | None = None
    shunt_mw: Number = 0.0
    shunt_mvar: Number = 0.0

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("min_voltage_pu", "max_voltage_pu"))


class _Connection(Document):
    id: Id
    from_bus: Id
    to_bus: Id

    def faults(self) -> Iterator[Fault]:
        if self.from_bus == self.to_bus:
            yield ("to_bus",), f"both ends are at bus {self.to_bus!r}"


class Branch(_Connection):
    x_pu: Number
    r_pu: Number = 0.0
    b_pu: Number = 0.0
    tap: Positive = 1.0
    shift_deg: Number = 0.0
    rating_mw: NonNegative | None = None
    emergency_rating_mw: NonNegative | None = None
    overload_price: NonNegative | None = Field(default=None, description=_OVERLOAD)
    min_angle_deg: Number | None = None
    max_angle_deg: Number | None = None
    in_service: bool = True

    @property
    def is_coupler(self) -> bool:
        """Whether it has no reactance to speak of, so that its two buses are one on the DC network."""
        return abs(self.x_pu * self.tap) < NO_IMPEDANCE_PU

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from misordered(self, ("min_angle_deg", "max_angle_deg"))
        if self.in_service and self.is_coupler and self.shift_deg:
            yield ("x_pu",), "a phase shifter needs a reactance: give it one, or leave out shift_deg"


class DcLink(_Connection):
    """Its limits hold at the sending end. `loss_fraction` of what is sent is lost, in either direction."""

    min_mw: Number | None = None
    max_mw: Number | None = None
    loss_fraction: ProperFraction = 0.0
    price: NonNegative = Field(default=0.0, description="In $/MWh sent, in either direction.")

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from misordered(self, ("min_mw", "max_mw"))


class Interface(Document):
    """Limits on a weighted sum of branch flows, each counted from its `from_bus` to its `to_bus`."""

    id: Id
    branches: dict[Id, Number] = Field(min_length=1, description="By branch: its weight.")
    min_mw: Number | None = None
    max_mw: Number | None = None
    overload_price: NonNegative | None = Field(default=None, description=_OVERLOAD)

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("min_mw", "max_mw"))


class Network(Document):
    base_mva: Positive = 100.0
    buses: tuple[Bus, ...] = Field(min_length=1)
    branches: tuple[Branch, ...] = ()
    dc_links: tuple[DcLink, ...] = ()
    interfaces: tuple[Interface, ...] = ()

    def loops(self, out: Collection[str] = ()) -> Loops:
        """For asking which losses split the grid, while the branches in `out` are out already."""
        live = (branch for branch in self.branches if branch.in_service and branch.id not in out)
        return Loops({branch.id: (branch.from_bus, branch.to_bus) for branch in live})

    @property
    def connection_ids(self) -> set[str]:
        """Branches and DC links share one set of names."""
        return {connection.id for connection in (*self.branches, *self.dc_links)}

    def faults(self) -> Iterator[Fault]:
        yield from duplicate_ids("bus", [bus.id for bus in self.buses], "buses")
        yield from duplicate_ids("branch", [branch.id for branch in self.branches], "branches")
        yield from duplicate_ids("DC link", [link.id for link in self.dc_links], "dc_links")
        buses, branches = {bus.id for bus in self.buses}, {branch.id for branch in self.branches}
        for part in ("branches", "dc_links"):
            for n, connection in enumerate(getattr(self, part)):
                for end in ("from_bus", "to_bus"):
                    if (bus := getattr(connection, end)) not in buses:
                        yield (part, n, end), unknown("bus", bus, buses)
        for n, link in enumerate(self.dc_links):
            if link.id in branches:
                yield ("dc_links", n, "id"), f"duplicate id {link.id!r}: a branch has it too"
        yield from self._interface_faults(branches)

    def _interface_faults(self, branches: set[str]) -> Iterator[Fault]:
        yield from duplicate_ids("interface", [interface.id for interface in self.interfaces], "interfaces")
        taken = self.connection_ids
        for n, interface in enumerate(self.interfaces):
            if interface.id in taken:
                why = f"duplicate id {interface.id!r}: a branch or DC link has it too"
                yield ("interfaces", n, "id"), why
            for name in interface.branches:
                if name not in branches:
                    link = f"{name!r} is a DC link; an interface sums the flows of branches only"
                    why = link if name in taken else unknown("branch", name, branches)
                    yield ("interfaces", n, "branches", name), why


class _Resource(Document):
    id: Id
    bus: Id
    owner: Id | None = None
    fuel: Id | None = None
    ramp_up_mw_per_h: NonNegative | None = None
    ramp_down_mw_per_h: NonNegative | None = None
    contingency_ramp_mw: NonNegative | None = None
    offer_cap: Number | None = Field(default=None, description="In a market: a lower cap than the market's.")


class Generator(_Resource):
    kind: Literal["generator"]
    max_mw: NonNegative
    min_mw: Number = 0.0
    min_mvar: Number | None = None
    max_mvar: Number | None = None
    min_up_h: NonNegative = 0.0
    min_down_h: NonNegative = 0.0
    startup_mw: NonNegative | None = None
    shutdown_mw: NonNegative | None = None
    notice_h: NonNegative = 0.0
    start_minutes: NonNegative | None = Field(
        default=None,
        description="From an order to its minimum output. A market's default is its gate plus `notice_h`.",
    )

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("min_mw", "max_mw"), ("min_mvar", "max_mvar"))


class Storage(_Resource):
    kind: Literal["storage"]
    charge_mw: NonNegative
    discharge_mw: NonNegative
    max_mwh: NonNegative
    min_mwh: NonNegative = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    loss_per_h: Fraction = 0.0
    worst_case_weight: Fraction = 1.0
    min_mvar: Number | None = None
    max_mvar: Number | None = None

    def faults(self) -> Iterator[Fault]:
        yield from misordered(self, ("min_mwh", "max_mwh"), ("min_mvar", "max_mvar"))


class Load(_Resource):
    kind: Literal["load"]
    mw: Number = 0.0
    mvar: Number = 0.0
    curtailable: bool = True


Resource = Annotated[Generator | Storage | Load, Field(discriminator="kind")]


class Loss(Document):
    """Equipment that is out together. `branches` may name DC links too."""

    id: Id
    resources: tuple[Id, ...] = ()
    branches: tuple[Id, ...] = ()

    def faults_in(self, resources: set[str], connections: set[str]) -> Iterator[Fault]:
        yield from unknown_ids("resource", self.resources, resources, "resources")
        yield from unknown_ids("branch or DC link", self.branches, connections, "branches")


class Contingency(Loss):
    probability: Fraction = Field(default=0.0, description="Required, unless it is preventive.")
    preventive: bool = Field(
        default=False,
        description="The base dispatch must survive the loss of its branches as it is. It is no state.",
    )

    def faults(self) -> Iterator[Fault]:
        if not self.preventive:
            if "probability" not in self.model_fields_set:
                yield ("probability",), "is required, unless the contingency is preventive"
        elif self.resources:
            yield (
                ("resources",),
                "cannot be lost in a preventive contingency, since others would have to move",
            )
        elif not self.branches:
            yield ("branches",), "a preventive contingency must lose at least one branch"


class Hub(Document):
    """A place to trade, whose price is the weighted mean of its buses' prices."""

    id: Id
    buses: dict[Id, NonNegative] = Field(min_length=1, description="By bus: its weight, on any scale.")

    def faults(self) -> Iterator[Fault]:
        if not any(self.buses.values()):
            yield ("buses",), "at least one weight must be above 0"


class ReserveRequirement(Document):
    """Room that a zone's generators hold in every base state. Without `zone` it is the whole system's."""

    zone: Id | None = None
    up_mw: NonNegative = 0.0
    down_mw: NonNegative = 0.0
    shortage_price: NonNegative | None = Field(
        default=None,
        description="In $/MW per hour, in both stages; 1,000 in a market. Null: hard, and in stage 1 only.",
    )
    shares_ramp: bool = Field(
        default=False, description="Output plus reserve obeys each unit's ramp, start and stop limits."
    )


class Rules(Document):
    value_of_lost_load: Positive = 10000.0
    alpha: ProperFraction = 0.0
    min_transition_probability: Fraction = 0.0
    exclusive_storage: bool = False
    contract_anchor: Literal["free", "expected"] = Field(
        default="free",
        description="With `expected`, a market's default, `contract_mw` equals `expected_mw`.",
    )
    out_of_band_penalty: NonNegative = 250.0
    response_minutes: Positive = Field(default=10.0, description="The time to answer a contingency.")
    response_follows_ramp: bool = Field(
        default=False,
        description="Without `contingency_ramp_mw`, a unit moves its ramp rate times `response_minutes`."
        " True in a market.",
    )
    reserve_requirements: tuple[ReserveRequirement, ...] = ()


class System(Document):
    network: Network
    resources: tuple[Resource, ...] = Field(min_length=1)
    contingencies: tuple[Contingency, ...] = ()
    hubs: tuple[Hub, ...] = ()
    rules: Rules = Rules()

    @property
    def state_contingencies(self) -> list[Contingency]:
        """Those that are states of their own, with a probability and a dispatch."""
        return [contingency for contingency in self.contingencies if not contingency.preventive]

    @property
    def preventive_contingencies(self) -> list[Contingency]:
        return [contingency for contingency in self.contingencies if contingency.preventive]

    def resources_by_id(self) -> dict[str, Resource]:
        return {resource.id: resource for resource in self.resources}

    def faults(self) -> Iterator[Fault]:
        yield from duplicate_ids("resource", [resource.id for resource in self.resources], "resources")
        yield from duplicate_ids("contingency", [loss.id for loss in self.contingencies], "contingencies")
        buses = {bus.id for bus in self.network.buses}
        for n, resource in enumerate(self.resources):
            if resource.bus not in buses:
                yield ("resources", n, "bus"), unknown("bus", resource.bus, buses)
        resources, connections = set(self.resources_by_id()), self.network.connection_ids
        for n, contingency in enumerate(self.contingencies):
            for place, why in contingency.faults_in(resources, connections):
                yield ("contingencies", n, *place), why
        zones = {bus.zone for bus in self.network.buses if bus.zone is not None}
        for n, requirement in enumerate(self.rules.reserve_requirements):
            if requirement.zone is not None and requirement.zone not in zones:
                yield ("rules", "reserve_requirements", n, "zone"), unknown("zone", requirement.zone, zones)
        yield from certain_contingency(sum(loss.probability for loss in self.state_contingencies))
        yield from self._preventive_faults()
        yield from duplicate_ids("hub", [hub.id for hub in self.hubs], "hubs")
        for n, hub in enumerate(self.hubs):
            for name in hub.buses:
                if name not in buses:
                    yield ("hubs", n, "buses", name), unknown("bus", name, buses)

    def _preventive_faults(self) -> Iterator[Fault]:
        if not self.preventive_contingencies:
            return
        loops, links = self.network.loops(), {link.id for link in self.network.dc_links}
        branches = {branch.id: branch for branch in self.network.branches}
        remedy = "no dispatch survives that unchanged; give it a probability instead of making it preventive"
        for n, loss in enumerate(self.contingencies):
            if not loss.preventive:
                continue
            if link := next((name for name in loss.branches if name in links), None):
                why = f"{link!r} is a DC link, and only branches can be lost in a preventive contingency"
                yield ("contingencies", n, "branches"), why
            elif name := loops.splitting(loss.branches):
                parted = f"bus {branches[name].from_bus!r} from bus {branches[name].to_bus!r}"
                why = f"{loss.id!r} splits the grid, since losing {name!r} parts {parted}: {remedy}"
                yield ("contingencies", n, "branches"), why


def certain_contingency(total: float) -> Iterator[Fault]:
    if total >= 1 - 1e-9:
        yield ("contingencies",), f"contingency probabilities sum to {total:g}; they must sum to less than 1"
