"""Rows of `bus`, `branch` and `dcline` as a network and its fixed loads."""

from collections.abc import Collection

from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.rows import Row

REFERENCE, ISOLATED = 3, 4
FULL_TURN = 360


def add_bus(draft: Draft, row: Row) -> None:
    name, kind = row.label("BUS_I"), row["BUS_TYPE"]
    if kind not in (1, 2, REFERENCE, ISOLATED):
        raise row.refusal(f"BUS_TYPE must be 1, 2, 3 or 4, not {kind:g}")
    live = kind != ISOLATED
    draft.add(
        "buses",
        row,
        id=name,
        zone=row.label("BUS_AREA"),
        reference=kind == REFERENCE or None,
        base_kv=row["BASE_KV"] or None,
        min_voltage_pu=row.limit("VMIN"),
        max_voltage_pu=row.limit("VMAX"),
        shunt_mw=(live and row["GS"]) or None,
        shunt_mvar=(live and row["BS"]) or None,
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
        emergency_rating_mw=row.limit("RATE_C") or None,
        min_angle_deg=least if limited and least > -FULL_TURN else None,
        max_angle_deg=most if limited and most < FULL_TURN else None,
        in_service=None if _in_service(row, isolated) else False,
    )


def add_dc_link(draft: Draft, row: Row, isolated: Collection[str]) -> None:
    name, to_bus = f"dcline-{row.number}", row.label("T_BUS")
    if not _in_service(row, isolated):
        draft.note("Left out: DC lines that are out of service", name)
        return
    draft.note("In use, as in MATPOWER after toggle_dcline, but without reactive power", name)
    limits = {"min_mw": row.limit("PMIN"), "max_mw": row.limit("PMAX"), "loss_fraction": row["LOSS1"] or None}
    draft.add("dc_links", row, id=name, from_bus=row.label("F_BUS"), to_bus=to_bus, **limits)
    if row["LOSS0"]:
        draft.add(
            "resources", row, id=f"{name}-loss", kind="load", bus=to_bus, mw=row["LOSS0"], curtailable=False
        )


def _in_service(row: Row, isolated: Collection[str]) -> bool:
    return row["BR_STATUS"] > 0 and row.label("F_BUS") not in isolated and row.label("T_BUS") not in isolated
