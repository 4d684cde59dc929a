"""A UnitCommitment.jl file as a case. Its costs and ramps are for a step, and `per_h` make an hour."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from hourahead.solver.formats.benchmark.draft import Draft, stated, unused_id
from hourahead.solver.formats.benchmark.records import MOST_PERIODS
from hourahead.solver.formats.documents import decode_json
from hourahead.solver.formats.imported import Imported, refusal
from hourahead.solver.formats.packed import read_unpacked
from hourahead.solver.formats.ucjl import network, units
from hourahead.solver.formats.ucjl.layout import Header, Instance, OldReserves, Thermal, Timing
from hourahead.solver.schema.base import unknown


def read_ucjl(path: str | os.PathLike[str]) -> Imported:
    """Read a UnitCommitment.jl file, which may be gzipped. Bad input raises an InputError."""
    return import_ucjl(read_unpacked(Path(path)), str(path))


def import_ucjl(content: bytes, source: str | None = None) -> Imported:
    """The case in a file's JSON text. `source` names the file, in the case and in a refusal."""
    data = decode_json(content, source)
    timing = Header.parse(data, source).parameters
    periods, per_h = _periods(timing, source), 60 / timing.step
    instance = Instance.parse(data, source, periods)
    draft = Draft(source, periods, timing.step, instance.parameters.scenario or "base")
    draft.note_strangers(instance)
    if instance.parameters.weight is not None:
        draft.note("Assumed: the file's scenario is certain, whatever its weight")
    if len(set(penalty := instance.parameters.penalty)) > 1:
        draft.warn("the power balance penalty changes with time, and its highest value holds throughout")
    draft.rules["value_of_lost_load"] = max(penalty) * per_h
    network.add_network(draft, instance, per_h)
    providers = _require_reserves(draft, instance, per_h)
    for name, unit in instance.generators.items():
        if isinstance(unit, Thermal):
            units.add_thermal(draft, name, unit, per_h, providers.get(name, [False] * periods))
        else:
            prices = [cost * per_h for cost in unit.cost]
            draft.add_profiled(name, unit.bus, ("Generators", name), unit.least, unit.most, prices)
    for name, store in instance.stores.items():
        units.add_store(draft, name, store, per_h)
    _add_loads(draft, instance, per_h)
    return draft.imported()


def _periods(timing: Timing, source: str | None) -> int:
    minutes = timing.minutes or 60 * (timing.old_hours or timing.hours or 0)
    count = round(minutes / timing.step)
    if not minutes:
        cause = "needs 'Time horizon (h)' or 'Time horizon (min)'"
    elif 60 % timing.step:
        cause = f"the time step must divide an hour, but is {timing.step} minutes"
    elif not count or abs(minutes - count * timing.step) > 1e-6:
        cause = f"the horizon of {minutes:g} minutes is no whole number of steps of {timing.step}"
    elif count > MOST_PERIODS:
        cause = f"the horizon has {count:,} steps, and at most {MOST_PERIODS:,} are read"
    else:
        return count
    raise refusal(source, "/Parameters", cause)


def _require_reserves(draft: Draft, instance: Instance, per_h: float) -> Mapping[str, Sequence[bool]]:
    """All spinning reserves become one requirement. Returns, by unit and period, who counts toward it."""
    thermal = {name: unit for name, unit in instance.generators.items() if isinstance(unit, Thermal)}
    reserves, providers = instance.reserves, dict[str, Sequence[bool]]()
    if isinstance(reserves, OldReserves):
        amounts, penalties = [reserves.mw], {*instance.parameters.shortfall_penalty}
        providers |= {name: unit.provides_spinning for name, unit in thermal.items()}
        draft.note("Assumed, as before version 0.3: a thermal unit offers reserve unless it says otherwise")
    else:
        spinning = {name: own for name, own in reserves.items() if own.kind == "spinning"}
        amounts, penalties = (
            [own.mw for own in spinning.values()],
            {p for own in spinning.values() for p in own.penalty},
        )
        for name in sorted(reserves.keys() - spinning.keys()):
            draft.warn("flexiramp reserves are left out", name)
        for name, unit in thermal.items():
            for n, product in enumerate(unit.eligibility):
                if product not in reserves:
                    place = ("Generators", name, "Reserve eligibility", n)
                    raise draft.refusal(place, unknown("reserve", product, reserves))
            if served := spinning.keys() & unit.eligibility:
                providers[name] = [True] * len(amounts[0])
                if len(served) < len(spinning):
                    draft.warn("the spinning reserves are added up, so these units serve all of them", name)
    if not any(map(any, amounts)):
        return {}
    price = None if min(penalties) < 0 else max(penalties) * per_h
    if len({max(penalty, -1e-9) for penalty in penalties}) > 1:
        draft.warn("the reserve shortfall penalties differ, and the strictest holds throughout")
    draft.rules["reserve_requirements"] = [stated(shares_ramp=True, shortage_price=price)]
    draft.required_mw = [sum(own) for own in zip(*amounts, strict=True)]
    draft.note("Assumed: reserve is free, and output plus reserve obeys the ramp-up, start and stop limits")
    return providers


def _add_loads(draft: Draft, instance: Instance, per_h: float) -> None:
    taken, lost_load = (
        {*instance.generators, *instance.stores, *instance.bids},
        draft.rules["value_of_lost_load"],
    )
    for bus, own in instance.buses.items():
        if any(own.load):
            taken.add(name := unused_id(f"{bus}_load", taken))
            draft.add_load(name, bus, ("Buses", bus), own.load)
    worth = 0.0
    for name, bid in instance.bids.items():
        place, prices = ("Price-sensitive loads", name), [min(own * per_h, lost_load) for own in bid.revenue]
        if max(bid.revenue) * per_h > lost_load:
            draft.warn("a revenue above the power balance penalty counts as that penalty", name)
        draft.add_load(name, bid.bus, place, bid.demand)
        draft.add_offers(name, place, [{"energy": [{"mw": max(bid.demand), "price": own}]} for own in prices])
        worth += sum(price * mw for price, mw in zip(prices, bid.demand, strict=True)) / per_h
    if worth:
        cause = "it subtracts the revenue of price-sensitive loads, where a case adds what is not served"
        draft.note(f"UnitCommitment.jl's cost differs from this case's by {-worth:+.2f} $: {cause}")
