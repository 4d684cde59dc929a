"""Rows of RTS-GMLC's tables as parts of a system, and as offers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any, Literal, TypeVar

from hourahead.solver.errors import InputError
from hourahead.solver.formats.benchmark.costs import start_terms
from hourahead.solver.formats.rts_gmlc.source import Record
from hourahead.solver.schema import (
    Branch,
    Bus,
    Contingency,
    DcLink,
    Generator,
    Load,
    Offer,
    ReserveRequirement,
    Storage,
)
from hourahead.solver.schema.base import Document
from hourahead.solver.schema.system import Loss

Contingencies = Literal["none", "main", "all"]
Part = TypeVar("Part", bound=Document)

CONTINGENCY_MINUTES = 10
RESERVE_UP_SHARE = 0.10
RESERVE_DOWN_SHARE = 0.05
RESERVE_OFFLINE_SHARE = 0.02
LEAST_START_MINUTES = 10
"""The data give the smallest turbines a start time of 0, which no real one has."""
_UNSTATED_H = 9999
"""The nuclear unit's start times, and its hot start's heat, are this number."""
HOURS_A_YEAR = 8760


def _part(kind: type[Part], record: Record, /, **fields: Any) -> Part:
    try:
        return kind.parse({name: value for name, value in fields.items() if value is not None})
    except InputError as error:
        raise record.row.refusal(None, str(error.problems[0]).removeprefix("/")) from None


def bus(record: Record) -> Bus:
    return _part(
        Bus,
        record,
        id=record.text("Bus ID"),
        zone=record.text("Area"),
        reference=record.text("Bus Type").casefold() == "ref" or None,
        base_kv=record.number("BaseKV"),
        shunt_mw=record.number("MW Shunt G", 0) or None,
        shunt_mvar=record.number("MVAR Shunt B", 0) or None,
    )


def load(record: Record) -> Load:
    name, mw, mvar = record.text("Bus ID"), record.number("MW Load", 0), record.number("MVAR Load", 0)
    return _part(Load, record, id=f"{name}_LOAD", kind="load", bus=name, mw=mw, mvar=mvar)


def _ends(record: Record) -> dict[str, str]:
    return {"id": record.text("UID"), "from_bus": record.text("From Bus"), "to_bus": record.text("To Bus")}


def branch(record: Record) -> Branch:
    return _part(
        Branch,
        record,
        **_ends(record),
        r_pu=record.number("R", 0),
        x_pu=record.number("X"),
        b_pu=record.number("B", 0),
        tap=record.number("Tr Ratio", 0) or None,
        rating_mw=record.number("Cont Rating", 0) or None,
        emergency_rating_mw=record.number("STE Rating", 0) or None,
    )


def dc_link(record: Record) -> DcLink:
    mw = abs(record.number("MW Load"))
    return _part(DcLink, record, **_ends(record), min_mw=-mw, max_mw=mw)


def _unit(record: Record) -> dict[str, Any]:
    return {
        "id": record.text("GEN UID"),
        "bus": record.text("Bus ID"),
        "fuel": record.text("Fuel").lower() or None,
        "min_mvar": record.number("QMin MVAR", 0),
        "max_mvar": record.number("QMax MVAR", 0),
    }


def store(record: Record, reservoir: Record) -> Storage:
    one_way = math.sqrt(max(0.0, record.number("Storage Roundtrip Efficiency")) / 100)
    return _part(
        Storage,
        record,
        **_unit(record),
        kind="storage",
        charge_mw=record.number("Pump Load MW"),
        discharge_mw=record.number("PMax MW"),
        max_mwh=1000 * reservoir.number("Max Volume GWh"),
        charge_efficiency=one_way,
        discharge_efficiency=one_way,
    )


def uncommitted_unit(record: Record, must_take: bool) -> tuple[Generator, Offer]:
    """Wind, sun, water and condensers. `must_take` sets a minimum, which availability then caps."""
    unit = _part(Generator, record, **_unit(record), kind="generator", max_mw=record.number("PMax MW"))
    price = record.number("VOM", 0)
    energy = [{"mw": unit.max_mw, "price": price}] if price else None
    least = unit.max_mw if must_take else None
    return unit, _part(Offer, record, resource=unit.id, commitment="must_run", energy=energy, min_mw=least)


def thermal_unit(record: Record) -> tuple[Generator, Offer]:
    per_minute = record.number("Ramp Rate MW/Min", 0)
    per_hour, minutes = round(60 * per_minute, 6) or None, _start_minutes(record)
    unit = _part(
        Generator,
        record,
        **_unit(record),
        kind="generator",
        max_mw=record.number("PMax MW"),
        min_mw=record.number("PMin MW", 0),
        min_up_h=record.number("Min Up Time Hr", 0),
        min_down_h=record.number("Min Down Time Hr", 0),
        ramp_up_mw_per_h=per_hour,
        ramp_down_mw_per_h=per_hour,
        contingency_ramp_mw=round(CONTINGENCY_MINUTES * per_minute, 6) or None,
        start_minutes=minutes,
        notice_h=(minutes or 0) // 60 or None,
    )
    return unit, _thermal_offer(record, unit)


def _is_turbine(record: Record) -> bool:
    return record.text("Unit Type").upper() == "CT"


def _optional(record: Record, column: str, default: float) -> float:
    return record.number(column) if record.has(column) else default


def _start_minutes(record: Record) -> float | None:
    """A unit has one start time, so it is that of a hot start."""
    hours = _optional(record, "Start Time Hot Hr", 0 if _is_turbine(record) else _UNSTATED_H)
    return None if hours >= _UNSTATED_H else max(round(60 * hours, 6), LEAST_START_MINUTES)


def _start_costs(record: Record) -> dict[str, Any]:
    """A start is warm or cold once the unit has been off for that start's time. Without times it is cold."""
    fuel, fixed = record.number("Fuel Price $/MMBTU", 0), record.number("Non Fuel Start Cost $", 0)
    heat = record.number("Start Heat Cold MBTU", 0)
    by_hours = {0.0: heat}
    if (hours := _optional(record, "Start Time Cold Hr", _UNSTATED_H)) < _UNSTATED_H:
        warm = min(_optional(record, "Start Heat Warm MBTU", heat), heat)
        hot = min(_optional(record, "Start Heat Hot MBTU", warm), warm)
        by_hours = {0.0: hot, min(_optional(record, "Start Time Warm Hr", hours), hours): warm} | {
            hours: heat
        }
    return start_terms([(off_h, round(own * fuel + fixed, 6)) for off_h, own in by_hours.items()])


def _thermal_offer(record: Record, unit: Generator) -> Offer:
    """The first heat rate is the average up to the first point; the others are incremental (BTU/kWh)."""
    fuel, variable = record.number("Fuel Price $/MMBTU", 0), record.number("VOM", 0)
    steps = list(takewhile(lambda n: record.has(f"Output_pct_{n}") and record.has(f"HR_incr_{n}"), count(1)))
    average = record.number("HR_avg_0", 0) / 1000 * fuel + variable
    prices = [record.number(f"HR_incr_{n}") / 1000 * fuel + variable for n in steps] or [average]
    edges = [0.0, *(record.number(f"Output_pct_{n}") * unit.max_mw for n in steps[:-1]), unit.max_mw]
    blocks = [{"mw": edges[n + 1] - edges[n], "price": round(price, 6)} for n, price in enumerate(prices)]
    return _part(
        Offer,
        record,
        resource=unit.id,
        energy=blocks,
        no_load=round((average - prices[0]) * record.number("Output_pct_0", 0) * unit.max_mw, 6),
        **_start_costs(record),
        shutdown=record.number("Non Fuel Shutdown Cost $", 0) or None,
        reserve_up={"price": round(RESERVE_UP_SHARE * average, 2)},
        reserve_down={"price": round(RESERVE_DOWN_SHARE * average, 2)},
        reserve_offline={"price": round(RESERVE_OFFLINE_SHARE * average, 2)} if _is_turbine(record) else None,
    )


def contingencies(
    which: Contingencies, units: Sequence[Record], branches: Sequence[Record], buses: Sequence[Bus]
) -> list[Contingency]:
    """Each with its chance of failing in an hour. The main ones: each area's largest unit, the ties."""
    if which == "none":
        return []
    if which == "main":
        area = {bus.id: bus.zone for bus in buses}
        by_size = sorted(units, key=lambda unit: unit.number("PMax MW"))
        units = list({area.get(unit.text("Bus ID")): unit for unit in by_size}.values())
        branches = [b for b in branches if area.get(b.text("From Bus")) != area.get(b.text("To Bus"))]
    failing = [unit for unit in units if unit.number("MTTF Hr", 0)]
    return [_loss(unit, "GEN UID", "resources", 1 / unit.number("MTTF Hr")) for unit in failing] + [
        _loss(line, "UID", "branches", line.number("Perm OutRate", 0) / HOURS_A_YEAR) for line in branches
    ]


def _loss(record: Record, key: str, part: str, probability: float) -> Contingency:
    name = record.text(key)
    return _part(Contingency, record, id=f"lose-{name}", probability=probability, **{part: [name]})


@dataclass(frozen=True)
class Reliability:
    """The mean hours to a failure, and to its repair."""

    loss: Loss
    service_h: float
    repair_h: float


def reliabilities(units: Sequence[Record], branches: Sequence[Record]) -> tuple[Reliability, ...]:
    """Of all that has both figures. A branch's transient faults clear themselves, and are left out."""
    found = []
    for unit in units:
        loss = Loss(id=unit.text("GEN UID"), resources=(unit.text("GEN UID"),))
        found.append(Reliability(loss, _optional(unit, "MTTF Hr", 0), _optional(unit, "MTTR Hr", 0)))
    for line in branches:
        loss, rate = (
            Loss(id=line.text("UID"), branches=(line.text("UID"),)),
            _optional(line, "Perm OutRate", 0),
        )
        found.append(Reliability(loss, rate and HOURS_A_YEAR / rate, _optional(line, "Duration", 0)))
    return tuple(own for own in found if own.service_h > 0 and own.repair_h > 0)


def reserve_requirements(products: Sequence[Record]) -> tuple[ReserveRequirement, ...]:
    """Each area's own products, and all products together for the system: no MW may serve two of them."""
    totals: dict[str | None, dict[str, float]] = {}
    for product in products:
        areas = product.text("Eligible Regions").strip("()").split(",")
        direction = "up_mw" if product.text("Direction").casefold() == "up" else "down_mw"
        for zone in (None, *areas) if len(areas) == 1 else (None,):
            total = totals.setdefault(zone, {})
            total[direction] = round(total.get(direction, 0.0) + product.number("Requirement (MW)"), 6)
    return tuple(ReserveRequirement.parse({"zone": zone, **total}) for zone, total in totals.items())
