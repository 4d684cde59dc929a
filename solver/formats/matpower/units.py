"""Rows of `gen` and `gencost` as generators, dispatchable loads and their offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hourahead.solver.formats.matpower.costs import Curve, Segment, is_free, read_curve
from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.rows import Row


@dataclass(frozen=True)
class Unit:
    row: Row
    cost: Row | None
    reactive_cost: Row | None
    fuel: str | None
    in_service: bool

    @property
    def name(self) -> str:
        return f"gen-{self.row.number}"


def add_unit(draft: Draft, unit: Unit, unlimited_mw: float) -> None:
    """`unlimited_mw` stands in for an infinite limit."""
    row = unit.row
    low, high = row.limit("PMIN"), row.limit("PMAX")
    if low is None or high is None:
        draft.note(f"Assumed: {unlimited_mw:g} MW in place of an infinite PMIN or PMAX", unit.name)
    low, high = -unlimited_mw if low is None else low, unlimited_mw if high is None else high
    if low > high:
        raise row.refusal(f"PMIN {low:g} is above PMAX {high:g}")
    curve = read_curve(unit.cost, low, high) if unit.cost else Curve()
    if curve.straightened:
        draft.note("Straightened: costs that rounding had made slightly non-convex", unit.name)
    if unit.in_service:
        _warn(draft, unit, curve, low, high)
    _add_resources(draft, unit, curve, low, high)


def _warn(draft: Draft, unit: Unit, curve: Curve, low: float, high: float) -> None:
    if curve.bent_outside:
        draft.warn("non-convex parts of a cost beyond PMIN and PMAX, which MATPOWER extends", unit.name)
    if unit.reactive_cost and not is_free(unit.reactive_cost):
        draft.warn("the costs of reactive power, in the second half of gencost", unit.name, ac=True)
    if _has_capability_curve(unit.row, low, high):
        draft.warn("the capability curves (PC1 to QC2MAX)", unit.name, ac=True)


def _has_capability_curve(row: Row, low: float, high: float) -> bool:
    """Only one that cuts into the unit's box of limits counts, as in MATPOWER's hasPQcap."""
    first, second = row.raw("PC1"), row.raw("PC2")

    def at(mw: float, side: str) -> float:
        start, end = row.raw(f"QC1{side}"), row.raw(f"QC2{side}")
        return start + (mw - first) * (end - start) / (second - first)

    return first != second and any(
        at(mw, "MIN") > row["QMIN"] or at(mw, "MAX") < row["QMAX"] for mw in (low, high)
    )


def _add_resources(draft: Draft, unit: Unit, curve: Curve, low: float, high: float) -> None:
    only_draws, mvar = low < 0 and high == 0, _reactive_demand(unit.row)
    if only_draws and mvar is None:
        draft.note(
            "Kept as generators below 0 MW: units with a reactive range, not a power factor", unit.name
        )
        _add_priced(draft, unit, curve, low, high)
    elif only_draws and curve.quadratic:
        draft.note("Kept as generators below 0 MW: dispatchable loads with a quadratic cost", unit.name)
        if mvar and unit.in_service:
            draft.warn("the fixed power factor of loads with a quadratic cost", unit.name, ac=True)
        _add_priced(draft, unit, curve, low, high)
    elif only_draws:
        _add_load(draft, unit, unit.name, curve.between(low, high), mvar=mvar or 0.0)
    elif high < 0:
        # A generator's max_mw is not negative, so what the unit always draws is a load beside it.
        draft.note("Split into a generator and a load: units that always draw power", unit.name)
        _add_load(draft, unit, f"{unit.name}-load", [], fixed_mw=-high)
        _add_priced(draft, unit, _shifted(curve, high), low - high, 0.0)
    else:
        _add_priced(draft, unit, curve, low, high)


def _reactive_demand(row: Row) -> float | None:
    """One of a dispatchable load's reactive limits is zero, and the other sets its power factor."""
    least, most = row.limit("QMIN"), row.limit("QMAX")
    return None if least is None or most is None or (least and most) else -(least or most)


def _add_priced(draft: Draft, unit: Unit, curve: Curve, low: float, high: float) -> None:
    """A generator has one price below 0 MW, that of its first block. Other prices there need a load."""
    segments = curve.between(low, high)
    if len(segments) > 1 and segments[0].end <= 0:
        draft.note("Split into a generator and a load: units with prices of their own below 0 MW", unit.name)
        at_zero = curve.between(0, 0)[0].constant
        drawing = [replace(segment, constant=segment.constant - at_zero) for segment in curve.between(low, 0)]
        _add_load(draft, unit, f"{unit.name}-draw", drawing)
        low = 0.0
    _add_generator(draft, unit, curve, low, high)


def _shifted(curve: Curve, mw: float) -> Curve:
    """The same costs, with `mw` as the new zero."""
    square = curve.quadratic
    segments = tuple(
        Segment(
            s.start - mw, s.end - mw, s.price + 2 * square * mw, s.constant + (s.price + square * mw) * mw
        )
        for s in curve.segments
    )
    return replace(curve, segments=segments)


def _blocks(segments: Sequence[Segment]) -> list[dict[str, float]]:
    return [{"mw": segment.end - segment.start, "price": segment.price} for segment in segments]


def _add_load(
    draft: Draft, unit: Unit, name: str, segments: Sequence[Segment], mvar: float = 0.0, fixed_mw: float = 0.0
) -> None:
    """Serving it in full costs nothing here, where MATPOWER counts its worth as a cost below zero."""
    mw = -segments[0].start if segments else fixed_mw
    demand = {"mw": mw, "mvar": mvar or None, "curtailable": bool(segments)}
    draft.add("resources", unit.row, id=name, kind="load", bus=unit.row.label("GEN_BUS"), **demand)
    if segments:
        draft.add("offers", unit.cost or unit.row, resource=name, energy=_blocks(segments))
        draft.value_of_lost_load = max(draft.value_of_lost_load, segments[-1].price)
    if not unit.in_service:
        draft.loads_out.append(name)
    elif segments:
        draft.left_out_cost += segments[0].constant - segments[0].price * mw


def _add_generator(draft: Draft, unit: Unit, curve: Curve, low: float, high: float) -> None:
    row = unit.row
    ramp = 2 * (draft.spare(row, "RAMP_30") or 0) or None
    draft.add(
        "resources",
        row,
        id=unit.name,
        kind="generator",
        bus=row.label("GEN_BUS"),
        fuel=unit.fuel,
        min_mw=low or None,
        max_mw=high,
        min_mvar=row.limit("QMIN"),
        max_mvar=row.limit("QMAX"),
        ramp_up_mw_per_h=ramp,
        ramp_down_mw_per_h=ramp,
        contingency_ramp_mw=draft.spare(row, "RAMP_10"),
    )
    segments, no_load = _from_zero(curve.between(low, high), low)
    draft.add(
        "offers",
        unit.cost or row,
        resource=unit.name,
        commitment="must_run" if unit.in_service else "unavailable",
        energy=_blocks(segments) if unit.cost else None,
        quadratic=curve.quadratic or None,
        no_load=no_load if no_load > 0 else None,
        startup=draft.spare(unit.cost, "STARTUP") if unit.cost else None,
        shutdown=draft.spare(unit.cost, "SHUTDOWN") if unit.cost else None,
    )
    if unit.in_service:
        draft.left_out_cost += min(no_load, 0)
    else:
        draft.state[unit.name] = {"on": False}


def _from_zero(segments: Sequence[Segment], low: float) -> tuple[list[Segment], float]:
    """Blocks that stack from 0 MW, and the no-load cost.

    No-load cost is not negative. A constant that is goes into a cheaper block below the unit's minimum.
    """
    first, *rest = segments
    if first.constant < -1e-9 and low > 0:
        return [Segment(0.0, low, first.price + first.constant / low, 0.0), *segments], 0.0
    return [replace(first, start=0.0), *rest], first.constant
