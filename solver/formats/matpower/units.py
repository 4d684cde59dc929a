"""Rows of `gen` and `gencost` as generators, dispatchable loads and their offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hourahead.solver.errors import InputError
from hourahead.solver.formats.matpower.costs import Curve, Segment, read_curve
from hourahead.solver.formats.matpower.draft import Draft
from hourahead.solver.formats.matpower.rows import Row


@dataclass(frozen=True)
class Unit:
    row: Row
    cost: Row | None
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
    try:
        if low > high:
            raise row.refusal(f"PMIN {low:g} is above PMAX {high:g}")
        curve = read_curve(unit.cost) if unit.cost else Curve()
    except InputError:
        if unit.in_service:
            raise
        draft.note("Left out: units that are out of service and whose limits or costs are unsound", unit.name)
        return
    if curve.straightened:
        draft.note("Straightened: piecewise costs that rounding had made slightly non-convex", unit.name)
    if row["PC1"] != row["PC2"]:
        draft.note("Left out: the capability curves (PC1 to QC2MAX)", unit.name)
    _add_resources(draft, unit, curve, low, high)


def _add_resources(draft: Draft, unit: Unit, curve: Curve, low: float, high: float) -> None:
    if low < 0 and high == 0 and curve.quadratic:
        draft.note("Kept as generators below 0 MW: dispatchable loads with a quadratic cost", unit.name)
        _add_priced(draft, unit, curve, low, high)
    elif low < 0 and high == 0:
        _add_load(draft, unit, unit.name, curve.between(low, high), mvar=_reactive_demand(draft, unit))
    elif high < 0:
        # A generator's max_mw is not negative, so what the unit always draws is a load beside it.
        draft.note("Split into a generator and a load: units that always draw power", unit.name)
        _add_load(draft, unit, f"{unit.name}-load", [], fixed_mw=-high)
        _add_priced(draft, unit, _shifted(curve, high), low - high, 0.0)
    else:
        _add_priced(draft, unit, curve, low, high)


def _reactive_demand(draft: Draft, unit: Unit) -> float:
    """One of a dispatchable load's reactive limits is zero, and the other sets its power factor."""
    least, most = unit.row.limit("QMIN") or 0.0, unit.row.limit("QMAX") or 0.0
    if least and most:
        draft.note("Left out: reactive limits that give a dispatchable load no power factor", unit.name)
        return 0.0
    return -(least or most)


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
    ramp = 2 * (row.limit("RAMP_30") or 0) or None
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
        contingency_ramp_mw=row.limit("RAMP_10") or None,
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
        startup=(unit.cost and unit.cost["STARTUP"]) or None,
        shutdown=(unit.cost and unit.cost["SHUTDOWN"]) or None,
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
