"""Leaving it to the clearing which units run."""

from hourahead.solver.formats.imported import Imported, some
from hourahead.solver.schema import Case, Generator, Load


def committed(case: Case) -> Imported:
    """Units that must run become economic, and loads curtailable. What is unavailable stays so."""
    data, resources = case.to_data(), case.system.resources
    freed = [offer for offer in data.get("offers", ()) if offer.get("commitment") == "must_run"]
    for offer in freed:
        offer["commitment"] = "economic"
    firm = [n for n, load in enumerate(resources) if isinstance(load, Load) and not load.curtailable]
    for n in firm:
        data["system"]["resources"][n]["curtailable"] = True
    names = {offer["resource"] for offer in freed}
    units = [unit for unit in resources if isinstance(unit, Generator) and unit.id in names]
    price = case.system.rules.value_of_lost_load
    notes = [
        f"Assumed: {len(units)} units may start and stop, and {len(firm)} loads be shed at {price:,g} $/MWh."
    ]
    if stateless := [unit.id for unit in units if unit.id not in case.state]:
        notes.append(f"Assumed: on at the start, for very long and at any output: {some(stateless)}.")
    if nimble := [unit.id for unit in units if not unit.min_up_h and not unit.min_down_h]:
        notes.append(f"Assumed: no minimum up or down time, since the file has none: {some(nimble)}.")
    return Imported(Case.parse(data), tuple(notes))
