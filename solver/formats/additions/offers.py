"""Costs for a grid file, from a table of offers, and the template of that table."""

from hourahead.solver.formats.imported import WARNING, Imported, Origins, some
from hourahead.solver.formats.sheets.sheet import Cell, Grid
from hourahead.solver.formats.sheets.sources import TableSource, open_table
from hourahead.solver.formats.sheets.spelling import Spelling
from hourahead.solver.formats.sheets.table import Reading
from hourahead.solver.formats.sheets.text import quote
from hourahead.solver.formats.tables.layout import OFFERS
from hourahead.solver.formats.tables.power import Names
from hourahead.solver.formats.tables.records import Records
from hourahead.solver.schema import Case, Generator

_TO_FILL = ("energy_1_price", "energy_2_mw", "energy_2_price", "quadratic", "no_load", "startup")
_RESERVES = ("reserve_up_price", "reserve_down_price")


def with_offers_table(case: Case, source: TableSource, spelling: Spelling) -> Imported:
    """A row replaces its resource's offer, but keeps the `commitment` unless it states one."""
    reading, origins, data = Reading(spelling), Origins(), case.to_data()
    records = Records(open_table(source, OFFERS.name, reading, OFFERS.knows), OFFERS)
    if not records.rows():
        raise records.table.header_refusal(None, "has no rows below its header")
    resources, offers = Names(case.system.resources_by_id()), data.get("offers", [])
    standing = {own["resource"]: own.get("commitment") for own in offers if not own.keys() & {"start", "end"}}
    lines: dict[tuple[object, ...], int] = {}
    for row in records.rows():
        offer = records.read(row, ("offers", len(offers)), origins)
        name = offer["resource"] = resources(offer.get("resource", ""))
        if not name:
            raise row.refusal(None, "names no resource")
        if (first := lines.setdefault((name, offer.get("start"), offer.get("end")), row.line)) != row.line:
            raise row.refusal(None, f"repeats {name!r} of row {first}: give its blocks in one row")
        if any("price" not in block for block in offer.get("energy", ())):
            raise row.refusal(None, f"a block of {name!r} has no price: fill it in, or delete the row")
        offers.append(({"commitment": standing[name]} if standing.get(name) else {}) | offer)
    with origins.named():
        made = Case.parse(data | {"offers": offers})
    old, new = made.offers[: len(case.offers)], made.offers[len(case.offers) :]
    replaced = {offer.resource for offer in new if offer.start is None and offer.end is None}
    if idle := [
        offer.resource for offer in new if offer.commitment == standing.get(offer.resource) == "unavailable"
    ]:
        cure = "A column commitment with the value economic brings a unit into service"
        reading.notes.append(f"{WARNING}these units stay unavailable, as in the grid: {some(idle)}. {cure}.")
    kept = tuple(offer for offer in old if offer.resource not in replaced)
    return Imported(made.model_copy(update={"offers": kept + new}), tuple(reading.notes))


def available_units(case: Case) -> list[Generator]:
    """The generators that can give power at some time."""
    offered = {offer.resource for offer in case.offers}
    idle = offered - {offer.resource for offer in case.offers if offer.commitment != "unavailable"}
    idle |= {name for out in case.outages if out.start is None and out.end is None for name in out.resources}
    units = (unit for unit in case.system.resources if isinstance(unit, Generator))
    return [unit for unit in units if unit.max_mw > 0 and unit.id not in idle]


def unpriced(case: Case) -> list[str]:
    priced = {offer.resource for offer in case.offers if offer.energy or offer.quadratic}
    return [unit.id for unit in available_units(case) if unit.id not in priced]


def unpriced_note(case: Case) -> list[str]:
    names = unpriced(case)
    return [f"{WARNING}energy is free from the units that have no offer: {some(names)}."] if names else []


def offers_template(case: Case) -> Grid:
    """A row for each unit. The prices are empty, so that a row that was overlooked is refused."""
    rows: list[list[Cell]] = [
        [quote(unit.id), quote(unit.bus), quote(unit.fuel) if unit.fuel else "", unit.min_mw, unit.max_mw]
        for unit in available_units(case)
    ]
    header = ["resource", "# bus", "# fuel", "# min_mw", "energy_1_mw", *_TO_FILL, *_RESERVES]
    return [header, *([*row, *[""] * (len(header) - len(row))] for row in rows)]
