"""Rows of `bus`, `branch`, `switch`, `dcline` and `if` as a network and its fixed loads."""

import cmath
import math
from collections.abc import Collection, Sequence

from hourahead.solver.errors import InputError
from hourahead.solver.formats.matpower.costs import is_free, read_curve
from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.rows import Row

REFERENCE, ISOLATED = 3, 4
FULL_TURN = 360
_UNLIMITED_MW = 1e6


def add_bus(draft: Draft, row: Row, loop_mvar: float = 0.0) -> None:
    """`loop_mvar` is what the branches from this bus to itself add to its shunt."""
    name, kind = row.label("BUS_I"), row["BUS_TYPE"]
    if kind not in (1, 2, REFERENCE, ISOLATED):
        raise row.refusal(f"BUS_TYPE must be 1, 2, 3 or 4, not {kind:g}")
    live, area = kind != ISOLATED, row.raw("BUS_AREA")
    draft.add(
        "buses",
        row,
        id=name,
        zone=f"{area:z.15g}" if math.isfinite(area) else None,
        reference=kind == REFERENCE or None,
        base_kv=draft.spare(row, "BASE_KV"),
        min_voltage_pu=row.limit("VMIN"),
        max_voltage_pu=row.limit("VMAX"),
        shunt_mw=(live and row["GS"]) or None,
        shunt_mvar=(live and row["BS"] + loop_mvar) or None,
    )
    if not live:
        draft.note("Out of service with their demand, shunts, units and branches: the buses of type 4", name)
    if row["PD"] or row["QD"]:
        demand = {"mw": row["PD"], "mvar": row["QD"], "curtailable": False}
        draft.add("resources", row, id=f"load-{name}", kind="load", bus=name, **demand)
        draft.loads_out += [] if live else [f"load-{name}"]


def add_branch(draft: Draft, row: Row, isolated: Collection[str]) -> None:
    least, most = row["ANGMIN"], row["ANGMAX"]
    limited = bool(least or most)
    draft.add(
        "branches",
        row,
        id=f"branch-{row.number}",
        from_bus=row.label("F_BUS"),
        to_bus=row.label("T_BUS"),
        r_pu=row["BR_R"] or None,
        x_pu=row["BR_X"],
        b_pu=row["BR_B"] or None,
        tap=row["TAP"] or None,
        shift_deg=row["SHIFT"] or None,
        rating_mw=row.limit("RATE_A") or None,
        emergency_rating_mw=draft.spare(row, "RATE_C"),
        min_angle_deg=least if limited and least > -FULL_TURN else None,
        max_angle_deg=most if limited and most < FULL_TURN else None,
        in_service=None if is_in_service(row, isolated) else False,
    )


def is_loop(row: Row) -> bool:
    return row.raw("F_BUS") == row.raw("T_BUS")


def loop_mvar(draft: Draft, row: Row, base_mva: float) -> float:
    """A branch from a bus to itself carries nothing anywhere. In the admittance matrix it is a shunt."""
    name, tap, shift = f"branch-{row.number}", row["TAP"] or 1.0, math.radians(row["SHIFT"])
    draft.note("Left out, but for their reactive power: branches from a bus to itself", name)
    susceptance = row["BR_B"] / 2 * (1 + 1 / tap / tap)
    if tap != 1 or shift:
        draft.warn("the losses and ratings of transformers from a bus to itself", name)
        impedance = complex(row["BR_R"], row["BR_X"])
        if not impedance or not math.isfinite(shift):
            raise row.refusal("a transformer from a bus to itself needs an impedance and a finite SHIFT")
        across = abs(1 - cmath.rect(1 / tap, shift))
        susceptance += across * across * (1 / impedance).imag
    return susceptance * base_mva


def is_closed(switch: Row, isolated: Collection[str]) -> bool:
    return is_in_service(switch, isolated) and switch["STATE"] > 0


def add_switch(draft: Draft, row: Row, isolated: Collection[str]) -> None:
    name = f"switch-{row.number}"
    if is_loop(row):
        draft.note("Left out: switches from a bus to itself", name)
        return
    draft.note("Branches with no impedance, as in PowerModels; MATPOWER itself ignores them", name)
    ends = {"from_bus": row.label("F_BUS"), "to_bus": row.label("T_BUS")}
    rating, in_service = row.limit("THERMAL_RATING") or None, None if is_closed(row, isolated) else False
    draft.add("branches", row, id=name, **ends, x_pu=0.0, rating_mw=rating, in_service=in_service)


def add_interfaces(draft: Draft, members: Sequence[Row], limits: Sequence[Row], branch_count: int) -> None:
    """A negative branch number counts the branch from its to bus."""
    kept = {branch["id"] for branch in draft.parts["branches"]}
    weights: dict[str, dict[str, float]] = {}
    for row in members:
        if not 0 < (number := abs(int(row.label("BRANCH")))) <= branch_count:
            raise row.refusal(f"there is no branch {number}")
        own = weights.setdefault(row.label("INTERFACE"), {})
        if (name := f"branch-{number}") in kept:
            own[name] = own.get(name, 0.0) + math.copysign(1.0, row["BRANCH"])
    for row in limits:
        name = f"interface-{row.label('INTERFACE')}"
        if branches := weights.get(row.label("INTERFACE")):
            draft.note("In use, as in MATPOWER after toggle_iflims", name)
            draft.add(
                "interfaces",
                row,
                id=name,
                branches=branches,
                min_mw=row.limit("MIN"),
                max_mw=row.limit("MAX"),
            )
        else:
            draft.note("Left out: interfaces with no branch", name)


def add_dc_link(draft: Draft, row: Row, cost: Row | None, isolated: Collection[str]) -> None:
    name = f"dcline-{row.number}"
    if not is_in_service(row, isolated):
        draft.note("Left out: DC lines that are out of service", name)
        return
    to_bus, least, loss = row.label("T_BUS"), row.limit("PMIN"), row["LOSS1"] or None
    if any(map(row.raw, ("QMINF", "QMAXF", "QMINT", "QMAXT"))):
        draft.warn("the reactive power of DC lines", name, ac=True)
    if is_loop(row):
        draft.note("Left out: DC lines from a bus to itself", name)
        if loss or (cost and not is_free(cost)):
            draft.warn("LOSS1 and the cost of DC lines from a bus to itself", name)
    else:
        draft.note("In use, as in MATPOWER after toggle_dcline", name)
        if loss and (least is None or least < 0):
            draft.warn("the power that MATPOWER's LOSS1 gains, not loses, on a DC line in reverse", name)
        limits = {"min_mw": least, "max_mw": row.limit("PMAX"), "loss_fraction": loss}
        limits["price"] = _link_price(draft, name, cost, least, limits["max_mw"])
        draft.add("dc_links", row, id=name, from_bus=row.label("F_BUS"), to_bus=to_bus, **limits)
    if row["LOSS0"]:
        draft.add(
            "resources", row, id=f"{name}-loss", kind="load", bus=to_bus, mw=row["LOSS0"], curtailable=False
        )


def _link_price(
    draft: Draft, name: str, cost: Row | None, least: float | None, most: float | None
) -> float | None:
    """MATPOWER's cost is a curve over the signed flow, and a link has one price for both directions."""
    if cost is None or is_free(cost):
        return None
    low, high = -_UNLIMITED_MW if least is None else least, _UNLIMITED_MW if most is None else most
    try:
        curve = read_curve(cost, low, max(low, high))
    except InputError:
        curve = None
    pieces = curve.between(low, max(low, high)) if curve and not curve.quadratic else []
    forward, back = (
        [own.price for own in pieces if own.end > 0],
        [-own.price for own in pieces if own.start < 0],
    )
    prices = forward or back
    if not prices or prices[0] < 0 or not math.isclose(min(prices), max(prices)):
        draft.warn("the costs of DC lines that are not one price of 0 or more for each MW", name)
        return None
    if not all(math.isclose(price, prices[0]) for price in back):
        draft.warn("the other price of a DC line in reverse, which here pays its forward price", name)
    if abs(pieces[-1].constant) > 1e-9:
        draft.warn("the constant costs of DC lines", name)
    return prices[0] or None


def is_in_service(row: Row, isolated: Collection[str]) -> bool:
    return row["BR_STATUS"] > 0 and row.label("F_BUS") not in isolated and row.label("T_BUS") not in isolated
