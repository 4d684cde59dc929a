"""powerio's tables as a case of one hour, with the units in service held on, as for MATPOWER."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

from hourahead.solver.formats.grids.library import Part
from hourahead.solver.formats.imported import WARNING, Imported, Origins, refusal, some
from hourahead.solver.formats.matpower.draft import START
from hourahead.solver.schema import Block, Case, Offer

Namer = Callable[[str, Part], str]
"""From a table's name and one of its rows, the id that the format's users know it by."""

TABLES = ("buses", "branches", "switches", "transformers_3w", "hvdc", "generators", "storage", "loads")
_NO_LIMIT = 9999
"""What grid files write for a limit that they do not know."""
_FREE = "The file has no costs. A unit's energy is free unless `import --offers` prices it."
_UNUSED = (
    "Left out: the file's operating point and controls. Taps, shifts and shunts stay where they are set."
)


def name_parts(tables: Part, namer: Namer) -> None:
    """Give each row its `key`. One that is taken gets a number."""
    taken: defaultdict[bool, set[str]] = defaultdict(set)
    for table in TABLES:
        for part in tables[table]:
            name = key = namer(table, part)[:120]
            count = 1
            while key in taken[table == "buses"]:
                count += 1
                key = f"{name}-{count}"
            taken[table == "buses"].add(key)
            part["key"] = key


def to_case(tables: Part, notes: Iterable[str], source: Path) -> Imported:
    """Its rows have been named."""
    if not tables["buses"]:
        raise refusal(source, "", "has no buses")
    draft = _Draft(tables)
    data = draft.data(source.name.partition(".")[0].encode(errors="replace").decode())
    draft.origins.add("/system/resources", "its generators and loads")
    with draft.origins.named(str(source)):
        case = Case.parse(data)
    own = (f"{sentence}: {some(names)}." for sentence, names in draft.notes.items())
    free = () if any(offer.energy for offer in case.offers) else (_FREE,)
    return Imported(case, (_UNUSED, *own, *notes, *free))


def _limit(value: Any) -> float | None:
    """The library spells an infinite number as text."""
    number = math.inf if value is None else float(value)
    return (
        number
        if abs(number) < _NO_LIMIT or (math.isfinite(number) and set(f"{abs(number):.0f}") != {"9"})
        else None
    )


def _rating(value: Any) -> float | None:
    return mw if (mw := _limit(value)) and 0 < mw < 1e7 else None


class _Draft:
    def __init__(self, tables: Part) -> None:
        self.tables, self.origins = tables, Origins()
        self.notes: defaultdict[str, list[str]] = defaultdict(list)
        self.parts: dict[str, list[Part]] = {n: [] for n in ("buses", "branches", "dc_links", "resources")}
        self.offers: list[Part] = []
        self.state: dict[str, Part] = {}
        self.bus = {bus["id"]: bus["key"] for bus in tables["buses"]}
        self.dead = {bus["id"] for bus in tables["buses"] if bus["kind"] == "ISOLATED"}
        self.ample_mw = float(math.ceil(2 * sum(abs(_limit(load["p"]) or 0) for load in tables["loads"])) + 1)

    def data(self, name: str) -> Part:
        self._buses()
        adders = {
            "branches": self._branch,
            "switches": self._switch,
            "transformers_3w": self._three_windings,
            "hvdc": self._link,
            "generators": self._generator,
            "storage": self._store,
            "loads": self._load,
        }
        for table, add in adders.items():
            for part in self.tables[table]:
                add(part)
        for own in self.tables["static_var_compensators"]:
            self.notes["Left out: static var compensators, at the buses"].append(self.bus[own["bus"]])
        resources = self.parts.pop("resources")
        return {
            "name": name,
            "system": {
                "network": {"base_mva": self.tables["base_mva"], **self.parts},
                "resources": resources,
            },
            "offers": self.offers,
            "forecast": {"start": START, "periods": [{"scenarios": [{"id": "base"}]}]},
            "state": self.state,
        }

    def _add(self, part: str, **fields: Any) -> None:
        above = "/system" if part == "resources" else "/system/network"
        self.origins.add(f"{above}/{part}/{len(self.parts[part])}", fields["id"])
        self.parts[part].append({name: value for name, value in fields.items() if value is not None})

    def _is_live(self, part: Part, *ends: str) -> bool:
        return bool(part["in_service"]) and self.dead.isdisjoint(part[end] for end in ends)

    def _buses(self) -> None:
        shunts: defaultdict[int, complex] = defaultdict(complex)
        for shunt in self.tables["shunts"]:
            shunts[shunt["bus"]] += complex(shunt["g"], shunt["b"]) * self._is_live(shunt, "bus")
        for bus in self.tables["buses"]:
            low, high, shunt = _limit(bus["vmin"]), _limit(bus["vmax"]), shunts[bus["id"]]
            self._add(
                "buses",
                id=bus["key"],
                zone=None if bus["area"] is None else str(bus["area"]),
                reference=bus["kind"] == "REF" or None,
                base_kv=bus["base_kv"] or None,
                min_voltage_pu=low,
                max_voltage_pu=high or None,
                shunt_mw=shunt.real or None,
                shunt_mvar=shunt.imag or None,
            )

    def _branch(self, part: Part) -> None:
        if part["from"] == part["to"]:
            self.notes["Left out: branches from a bus to itself"].append(part["key"])
            return
        normal = _rating(part.get("rate_a"))
        higher = [
            mw for name in ("rate_b", "rate_c") if (mw := _rating(part.get(name))) and mw >= (normal or 0)
        ]
        self._add(
            "branches",
            id=part["key"],
            from_bus=self.bus[part["from"]],
            to_bus=self.bus[part["to"]],
            r_pu=part["r"] or None,
            x_pu=part["x"],
            b_pu=part.get("b") or None,
            tap=part.get("tap") or None,
            shift_deg=part.get("shift") or None,
            rating_mw=normal,
            emergency_rating_mw=max(higher, default=None),
            in_service=None if self._is_live(part, "from", "to") else False,
        )

    def _switch(self, part: Part) -> None:
        self._branch(part | {"r": 0, "x": 0, "in_service": part["closed"], "rate_a": part["thermal_rating"]})

    def _three_windings(self, part: Part) -> None:
        """A star: a bus in the middle, and a branch from each winding's bus to it."""
        star = f"{part['key']}-star"
        first = next(bus for bus in self.parts["buses"] if bus["id"] == self.bus[part["windings"][0]["bus"]])
        self.bus[star] = star
        self._add("buses", id=star, zone=first.get("zone"))
        pairs = [complex(z["r"], z["x"]) for z in part["z"]]
        for n, winding in enumerate(part["windings"]):
            z = (pairs[n] + pairs[n - 1] - pairs[n - 2]) / 2
            ends = {"key": f"{part['key']}-{n + 1}", "from": winding["bus"], "to": star}
            self._branch({"in_service": part["in_service"], **winding, **ends, "r": z.real, "x": z.imag})

    def _link(self, part: Part) -> None:
        name, to_bus = part["key"], self.bus[part["to"]]
        if not self._is_live(part, "from", "to") or part["from"] == part["to"]:
            self.notes["Left out: DC lines that are out of service"].append(name)
            return
        low, high = _limit(part["pmin"]), _limit(part["pmax"])
        if high is None or not (low or high):
            self.notes["Assumed: a DC line without limits is held at its set point"].append(name)
            low = high = part["pf"]
        ends = {"from_bus": self.bus[part["from"]], "to_bus": to_bus}
        self._add("dc_links", id=name, **ends, min_mw=low, max_mw=high, loss_fraction=part["loss1"] or None)
        if part["loss0"]:
            self._add(
                "resources", id=f"{name}-loss", kind="load", bus=to_bus, mw=part["loss0"], curtailable=False
            )

    def _load(self, part: Part) -> None:
        if not self._is_live(part, "bus"):
            self.notes["Left out: loads and stores that are out of service"].append(part["key"])
            return
        demand = {"mw": part["p"], "mvar": part["q"] or None, "curtailable": False}
        self._add("resources", id=part["key"], kind="load", bus=self.bus[part["bus"]], **demand)

    def _store(self, part: Part) -> None:
        if not self._is_live(part, "bus") or (mwh := _limit(part["energy_rating"])) is None:
            self.notes["Left out: stores that are out of service or have no size"].append(part["key"])
            return
        rates = {f"{way}_mw": _limit(part[f"{way}_rating"]) or 0.0 for way in ("charge", "discharge")}
        rates |= {f"{way}_efficiency": part[f"{way}_efficiency"] for way in ("charge", "discharge")}
        self._add(
            "resources", id=part["key"], kind="storage", bus=self.bus[part["bus"]], max_mwh=mwh, **rates
        )
        self.state[part["key"]] = {"mwh": min(max(_limit(part["energy"]) or 0.0, 0.0), mwh)}

    def _generator(self, part: Part) -> None:
        name, live, mw = part["key"], self._is_live(part, "bus"), _limit(part["pg"]) or 0.0
        low, high = _limit(part["pmin"]), _limit(part["pmax"])
        if high is None:
            high = max(self.ample_mw, mw)
            self.notes[f"Assumed: units without a maximum can give {self.ample_mw:,g} MW"].append(name)
        if low is None:
            low = -self.ample_mw if part.get("is_outside") else min(mw, 0.0)
        if high < 0:
            self.notes["Taken as loads at their set point: units that always draw power"].append(name)
            self._load(part | {"p": -min(max(mw, low), high), "q": -(_limit(part["qg"]) or 0.0)})
            return
        if low > high:
            self.notes["Assumed: a minimum above the maximum is that maximum"].append(name)
        least, most = _rated(part["qmin"]), _rated(part["qmax"])
        if least is not None and most is not None and least > most:
            least, most = most, least
        self._add(
            "resources",
            id=name,
            kind="generator",
            bus=self.bus[part["bus"]],
            fuel=None if part["energy_source"] == "other" else part["energy_source"],
            min_mw=min(low, high) or None,
            max_mw=high,
            min_mvar=least,
            max_mvar=most,
        )
        self.origins.add(f"/offers/{len(self.offers)}", f"the cost of {name}")
        costs = self._costs(name, part["cost"], min(low, high), high) if part["cost"] else {}
        self.offers.append({"resource": name, "commitment": "must_run" if live else "unavailable", **costs})
        if not live:
            self.state[name] = {"on": False}
            self.notes["Unavailable, since they are out of service in the file"].append(name)

    def _costs(self, name: str, cost: Part, low: float, high: float) -> Part:
        """A polynomial, or the points of a piecewise curve."""
        numbers, quadratic = [float(own) for own in cost["coeffs"]], 0.0
        if cost["model"] == 2:
            *higher, quadratic, price, constant = [0.0, 0.0, 0.0, *numbers]
            if any(higher) or quadratic < 0:
                self.notes[f"{WARNING}left out: the cubic or concave terms of costs"].append(name)
            blocks = [{"mw": high, "price": price}]
        else:
            blocks, constant = _blocks(zip(numbers[::2], numbers[1::2], strict=False), high)
        fields = {"quadratic": quadratic, "startup": cost["startup"], "shutdown": cost["shutdown"]}
        terms = {"energy": blocks} | {field: value for field, value in fields.items() if value > 0}
        if constant < 0:
            # Unchecked, since the case's own check says where a fault lies.
            energy = tuple(Block.model_construct(mw=block["mw"], price=block["price"]) for block in blocks)
            offer = Offer.model_construct(
                resource=name, energy=energy, quadratic=max(quadratic, 0), no_load=constant
            )
            if (allowed := offer.no_load_at(low)) > constant + 1e-6:
                self.notes[f"{WARNING}a cost below 0 at the minimum output is raised to 0"].append(name)
            constant = allowed
        return terms | ({"no_load": constant} if constant else {})


def _rated(mvar: Any) -> float | None:
    return own if (own := _limit(mvar)) is not None and abs(own) < 1e7 else None


def _blocks(points: Iterable[tuple[float, float]], high: float) -> tuple[list[Part], float]:
    """Stacked from 0 MW, and the cost there. The first and the last segment are extended."""
    segments = [(b[0], (b[1] - a[1]) / (b[0] - a[0]), a) for a, b in pairwise(points) if b[0] > max(a[0], 0)]
    if not segments:
        return [], 0.0
    edges = [0.0, *(min(end, high) for end, _, _ in segments[:-1]), high]
    blocks = [
        {"mw": b - a, "price": round(own[1], 9)}
        for (a, b), own in zip(pairwise(edges), segments, strict=True)
    ]
    _, price, (mw, cost) = segments[0]
    return blocks, cost - price * mw
