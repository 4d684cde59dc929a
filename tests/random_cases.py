"""Seeded small cases that mix every feature. Most have a strict plan; some need a relaxed one."""

import random
from datetime import UTC, datetime, timedelta

from hourahead.solver.schema import Case

START = datetime(2026, 1, 5, tzinfo=UTC)


def random_case(seed):
    """A stage-1 case. The same seed always gives the same case."""
    return Case.parse(_Maker(seed).case())


def random_derated_case(seed):
    """A stage-1 case whose slow generators lose availability, in the first period or later."""
    return Case.parse(_Maker(seed).derated())


def random_scarce_case(seed):
    """A stage-1 case whose reserve requirements are large, and may fall short at a price."""
    return Case.parse(_Maker(seed).scarce())


def random_offline_case(seed):
    """A stage-1 case with idle turbines, in which most generators offer offline reserve."""
    return Case.parse(_Maker(seed).offline())


def random_anchored_case(seed):
    """A stage-1 case under a market's rules for reserves, of which little is on offer."""
    return Case.parse(_Maker(seed).anchored())


def random_scheduled_case(seed, stage):
    """A case of either stage whose stores have a discharge cost and a schedule."""
    return Case.parse(_Maker(seed).scheduled(stage))


def random_long_case(seed):
    """A stage-1 case with several windows of periods, and few states in each.

    With an odd seed its energy prices are negative. With one seed in three every generator must run and
    only the first period's stores have a choice, so that the later windows have no integer column.
    """
    return Case.parse(_Maker(seed).long(is_negative=seed % 2 == 1, is_settled=seed % 3 == 0))


def random_dispatch(seed):
    """A stage-2 case, whose contracts need not fit what happens in its interval."""
    return Case.parse(_Maker(seed).dispatch())


def _present(**fields):
    """The fields that were drawn; False and None leave a field at its default."""
    return {name: value for name, value in fields.items() if value is not None and value is not False}


class _Maker:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.minutes = self.random.choice([60, 60, 30, 15, 120])
        self.count = self.random.choice([1, 2, 3, 3, 4])
        self.buses = [f"B{n}" for n in range(self.random.choice([1, 2, 3, 4, 4, 5]))]
        self.curved = self.chance(0.3)
        self.scenario_counts = [1, 2, 2, 3]

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, low, high, probability=1.0, digits=2):
        """A number between the two, or with the rest of the probability None."""
        return round(self.random.uniform(low, high), digits) if self.chance(probability) else None

    def several(self, make, prefix, *counts):
        return [make(f"{prefix}{n}") for n in range(self.random.choice(counts))]

    def time(self, periods):
        return (START + timedelta(minutes=self.minutes * periods)).isoformat()

    def case(self):
        network = self.network()
        resources = [
            *self.several(self.generator, "G", 2, 3, 3, 4),
            *self.several(self.wind, "W", 0, 1),
            *self.several(self.store, "S", 0, 1, 1, 2),
            *self.several(self.load, "D", 1, 2, 3),
        ]
        self.resources, self.connections = resources, network["branches"] + network["dc_links"]
        self.contingencies = self.several(self.contingency, "K", 0, 1, 2, 3)
        return {
            "system": {
                "network": network,
                "resources": resources,
                "contingencies": self.contingencies,
                "rules": self.rules(network),
            },
            "offers": [offer for unit in resources for offer in self.offers(unit)],
            "forecast": {"start": self.time(0), "period_minutes": self.minutes, "periods": self.periods()},
            "state": {unit["id"]: self.state(unit) for unit in resources},
            "outages": self.several(self.outage, "O", 0, 0, 1, 2),
        }

    def derated(self):
        case = self.case()
        for unit in self.resources:
            if not unit["id"].startswith("G") or self.chance(0.3):
                continue
            for way in ("up", "down"):
                unit[f"ramp_{way}_mw_per_h"] = self.number(3, 20) * 60 / self.minutes
            case["state"][unit["id"]] |= {"on": True, "mw": self.number(40, 1.2 * unit["max_mw"])}
            first = self.random.randrange(self.count)
            if self.chance(0.5):
                for scenario in case["forecast"]["periods"][first]["scenarios"]:
                    scenario["mw"] |= _present(**{unit["id"]: self.number(0, 50 * self.chance(0.8), 0.8)})
            else:
                offer = self.common_offer(unit) | self.generator_offer(unit) | {"start": self.time(first)}
                less = (
                    {"max_mw": self.number(35, 50)}
                    if self.chance(0.5)
                    else {"energy": self.blocks(30, 10, 70)}
                )
                case["offers"].append(offer | less)
        return case

    def scarce(self):
        case = self.case()
        zone = self.random.choice(case["system"]["network"]["buses"])["zone"]
        case["system"]["rules"]["reserve_requirements"] = [
            _present(
                zone=where,
                up_mw=self.number(10, 120, 0.9),
                down_mw=self.number(5, 60, 0.5),
                shortage_price=self.random.choice([None, 0, 3, 30, 30, 300, 300, 1500]),
            )
            for where in self.random.choice([[None], [zone], [None, zone]])
        ]
        return case

    def offline(self):
        case = self.case()
        for turbine in self.several(self.generator, "GT", 1, 1, 2):
            self.resources.append(turbine)
            case["offers"] += [own | {"no_load": self.number(200, 900)} for own in self.offers(turbine)]
            case["state"][turbine["id"]] = self.state(turbine) if self.chance(0.3) else {"on": False}
            if self.contingencies and self.chance(0.2):
                self.contingencies[0]["resources"].append(turbine["id"])
            for scenario in self.random.choice(case["forecast"]["periods"])["scenarios"]:
                scenario["mw"] |= _present(**{turbine["id"]: self.number(0, 30, 0.4)})
        generators = {unit["id"]: unit for unit in self.resources if unit["kind"] == "generator"}
        for unit in generators.values():
            unit["start_minutes"] = self.random.choice([0, 5, 5, 10, 10, 15, 30, 45, None])
        for offer in case["offers"]:
            if offer["resource"] in generators and self.chance(0.85):
                offer["reserve_offline"] = _present(price=self.number(0, 3, 0.8), mw=self.number(0, 50, 0.4))
        case["system"]["rules"] |= _present(response_minutes=self.random.choice([None, None, 5, 30]))
        return case

    def anchored(self):
        self.scenario_counts = [1, 2, 2, 2, 3]
        case = self.random.choice([self.case, self.case, self.scarce, self.offline])()
        case["system"]["rules"] |= {"contract_anchor": "expected"} | _present(
            response_follows_ramp=self.chance(0.5), out_of_band_penalty=self.random.choice([None, 0, 4, 30])
        )
        for offer in case["offers"]:
            for product in ("reserve_up", "reserve_down"):
                if product in offer and self.chance(0.4):
                    offer[product]["mw"] = self.number(0, 6, 0.7) or 0
        return case

    def scheduled(self, stage):
        case = self.case() if stage == 1 else self.dispatch()
        case["system"]["rules"]["response_follows_ramp"] = self.chance(0.5)
        self.resources.append(store := self.store("battery"))
        case["offers"] += self.offers(store)
        case["state"]["battery"] = self.state(store)
        stores = {unit["id"] for unit in self.resources if unit["kind"] == "storage"}
        for offer in case["offers"]:
            if offer["resource"] in stores:
                least = self.number(-10, 5)
                offer |= _present(
                    discharge_cost=self.number(0, 20, 0.7),
                    min_mw=self.chance(0.5) and least,
                    max_mw=self.number(least, least + 12 * self.chance(0.7), 0.5),
                )
        return case

    def long(self, is_negative, is_settled):
        self.count, self.scenario_counts = self.random.choice([4, 4, 4, 5, 7]), [1, 1, 1, 2]
        case = self.case()
        generators = [unit for unit in self.resources if unit["kind"] == "generator"]
        if is_settled:
            case["system"]["rules"]["exclusive_storage"] = True
            case["offers"] += [
                self.common_offer(unit) | self.generator_offer(unit) | {"commitment": "must_run"}
                for unit in generators
            ]
        names = {unit["id"] for unit in generators}
        for offer in case["offers"]:
            if is_negative and offer["resource"] in names:
                offer["energy"] = [block | {"price": block["price"] - 300} for block in offer["energy"]]
        return case

    def dispatch(self):
        self.count, self.minutes = 1, self.random.choice([5, 5, 15, 60])
        case = self.case()
        scenario = case["forecast"]["periods"][0]["scenarios"][0]
        case["forecast"]["periods"] = [{"scenarios": [scenario | {"probability": 1}]}]
        start = START - timedelta(minutes=self.minutes * self.random.randrange(60 // self.minutes))
        contracts = {
            u["id"]: self.contract(u, case["state"][u["id"]]) for u in self.resources if self.chance(0.9)
        }
        span = {"start": start.isoformat(), "end": (start + timedelta(hours=1)).isoformat()}
        return case | {"contracts": span | {"resources": contracts}}

    def network(self):
        buses = [
            _present(id=bus, zone=self.random.choice("NS"), shunt_mw=self.number(-1, 3, 0.06))
            for bus in self.buses
        ]
        # A tree with a few gaps gives islands, and branches whose loss makes one. Then come some loops.
        ends = [(bus, self.random.choice(self.buses[:n])) for n, bus in enumerate(self.buses) if n]
        ends = [pair for pair in ends if self.chance(0.93)]
        ends += [self.random.sample(self.buses, 2) for _ in range(self.random.randrange(len(self.buses)))]
        return {
            "buses": buses,
            "branches": [self.branch(f"L{n}", *pair) for n, pair in enumerate(ends)],
            "dc_links": self.several(self.link, "H", 0, 0, 1) if len(buses) > 1 else [],
        }

    def branch(self, name, from_bus, to_bus):
        rating = self.number(25, 110, 0.7)
        return _present(
            id=name,
            from_bus=from_bus,
            to_bus=to_bus,
            x_pu=self.number(-0.9, -0.7, 0.04, 3) or self.number(0.03, 0.2, digits=3),
            tap=self.number(0.95, 1.05, 0.2),
            shift_deg=self.number(-2, 2, 0.15),
            rating_mw=rating,
            emergency_rating_mw=rating and self.number(rating, 1.4 * rating, 0.5),
            min_angle_deg=self.number(-5, -2, 0.15),
            max_angle_deg=self.number(2, 5, 0.15),
        ) | {"in_service": self.chance(0.96)}

    def link(self, name):
        from_bus, to_bus = self.random.sample(self.buses, 2)
        limits = _present(min_mw=self.number(-50, 3, 0.9), max_mw=self.number(10, 50, 0.9))
        return (
            _present(id=name, from_bus=from_bus, to_bus=to_bus, loss_fraction=self.number(0, 0.1, 0.5))
            | limits
        )

    def resource(self, name, kind, ramp_chance, **fields):
        per_h = 60 / self.minutes if self.minutes >= 15 else 4
        return _present(
            id=name,
            kind=kind,
            bus=self.random.choice(self.buses),
            ramp_up_mw_per_h=self.number(20 * per_h, 70 * per_h, ramp_chance),
            ramp_down_mw_per_h=self.number(20 * per_h, 70 * per_h, ramp_chance),
            contingency_ramp_mw=self.number(10, 60, ramp_chance),
            **fields,
        )

    def generator(self, name):
        least = self.number(-15, -5, 0.06) or self.number(5, 30, 0.7) or 0
        return self.resource(
            name,
            "generator",
            0.55,
            max_mw=self.number(60, 150),
            min_mw=least,
            min_up_h=self.number(0, self.minutes / 18, 0.5),
            min_down_h=self.number(0, self.minutes / 18, 0.5),
            startup_mw=self.number(25, 70, 0.2),
            shutdown_mw=self.number(25, 70, 0.2),
            notice_h=self.number(0, self.minutes / 30, 0.2),
        )

    def wind(self, name):
        return self.resource(name, "generator", 0.05, max_mw=80, min_mw=self.number(5, 20, 0.1), fuel="wind")

    def store(self, name):
        return self.resource(
            name,
            "storage",
            0.15,
            charge_mw=self.number(10, 40),
            discharge_mw=self.number(10, 40),
            min_mwh=self.number(0, 8, 0.5),
            max_mwh=self.number(40, 90),
            charge_efficiency=self.number(0.8, 1, 0.7),
            discharge_efficiency=self.number(0.8, 1, 0.7),
            loss_per_h=self.number(0, 0.05, 0.5),
            worst_case_weight=self.random.choice([1, 1, 0, 0.4]),
        )

    def load(self, name):
        mw = self.number(-15, -2, 0.06) or self.number(25, 80)
        return self.resource(name, "load", 0.06, mw=mw) | {"curtailable": self.chance(0.9)}

    def equipment(self):
        lost = [self.random.choice([self.resources, self.connections or self.resources]) for _ in range(2)]
        lost = [self.random.choice(part) for part in lost[: self.random.choice([1, 1, 1, 2])]]
        return {
            "resources": sorted({item["id"] for item in lost if "kind" in item}),
            "branches": sorted({item["id"] for item in lost if "kind" not in item}),
        }

    def contingency(self, name):
        return {"id": name, "probability": self.number(0.002, 0.08, 0.93, 3) or 0, **self.equipment()}

    def outage(self, name):
        first = self.random.randrange(self.count) + self.random.choice([0, 0, 0.5])
        end = self.time(first + self.random.choice([1, 2])) if self.chance(0.7) else None
        return _present(id=name, start=self.time(first), end=end, **self.equipment())

    def rules(self, network):
        zone = self.random.choice([None, None, self.random.choice(network["buses"])["zone"]])
        requirement = _present(zone=zone, up_mw=self.number(2, 25, 0.8), down_mw=self.number(2, 12, 0.4))
        return _present(
            value_of_lost_load=self.random.choice([None, 1000, 1000, 400]),
            alpha=self.number(0, 0.7, 0.4),
            min_transition_probability=self.number(0.1, 0.4, 0.25, 4),
            exclusive_storage=self.chance(0.25),
            reserve_requirements=[requirement] if self.chance(0.22) else None,
        )

    def offers(self, unit):
        """None, one for the whole horizon, or some that replace each other within it."""
        cut = self.time(self.random.randint(1, self.count))
        spans = self.random.choice(
            [[{}]] * 8 + [[], [{"end": cut}], [{}, {"start": cut}], [{}, {"end": cut}]]
        )
        own = {"generator": self.generator_offer, "storage": self.store_offer, "load": self.load_offer}
        return [self.common_offer(unit) | own[unit["kind"]](unit) | span for span in spans]

    def common_offer(self, unit):
        share = 1.0 if unit["id"].startswith("G") else 0.5 if unit["kind"] == "storage" else 0.12

        def product(probability, least_mw):
            terms = _present(price=self.number(0, 6, 0.9), mw=self.number(least_mw, 70, 0.5))
            return terms if self.chance(probability * share) else None

        return _present(
            resource=unit["id"],
            reserve_up=product(0.8, 3),
            reserve_down=product(0.7, 3),
            ramp_up=product(0.4, 15),
            ramp_down=product(0.4, 15),
            increment=self.number(0, 4, 0.35 * share),
            decrement=self.number(0, 4, 0.35 * share),
            ramp_wear=self.number(0.005, 0.08, 0.5 * share * self.curved, 3),
        )

    def blocks(self, mw, low, high):
        prices = sorted(self.number(low, high) for _ in range(self.random.randint(1, 3)))
        return [
            {"mw": self.number(0.85 * mw / len(prices), 1.3 * mw / len(prices)), "price": p} for p in prices
        ]

    def generator_offer(self, unit):
        if "fuel" in unit:
            return _present(energy=self.blocks(80, -25, 3), commitment=self.chance(0.5) and "must_run")
        return _present(
            energy=self.blocks(unit["max_mw"], -10 if self.chance(0.1) else 10, 70),
            quadratic=self.number(0.005, 0.1, 0.7 * self.curved, 3),
            no_load=self.number(0, 300, 0.7),
            startup=self.number(0, 500, 0.7),
            shutdown=self.number(0, 100, 0.4),
            min_mw=self.number(0, 35, 0.12),
            max_mw=self.number(40, 120, 0.12),
            commitment=self.random.choice([None] * 12 + ["must_run", "must_run", "unavailable"]),
        )

    def store_offer(self, _):
        halves = [
            f"{when}_{half}_value" for when in ("final", "contingency") for half in ("charge", "discharge")
        ]
        target = _present(final_min_mwh=self.number(10, 28, 0.35), final_max_mwh=self.number(28, 40, 0.2))
        return _present(
            stored_value=self.number(-5, 55, 0.85),
            min_mwh=self.number(0, 15, 0.15),
            max_mwh=self.number(32, 70, 0.15),
            **{name: self.number(10, 55, 0.2) for name in halves},
            **({"cyclic": True} if self.chance(0.2) else target),
        )

    def load_offer(self, _):
        return _present(energy=self.chance(0.5) and self.blocks(25, 15, 200))

    def state(self, unit):
        if unit["kind"] == "storage":
            return _present(mwh=self.number(10, 35), mw=self.number(-10, 10, 0.4))
        if unit["kind"] == "load":
            return _present(mw=self.chance(0.3) and -unit["mw"])
        on = self.chance(0.95 if "fuel" in unit else 0.65)
        locked = [self.random.choice([True, True, False, None]) for _ in range(self.random.randint(1, 3))]
        return {"on": on} | _present(
            mw=on and self.number(unit.get("min_mw", 0), 55, 0.8),
            hours=self.number(0, self.minutes / 25, 0.6),
            locked=self.chance(0.15) and locked,
        )

    def contract(self, unit, state):
        if unit["kind"] == "generator" and self.chance(0.15 if state["on"] else 0.6):
            return {"on": False, "contract_mw": 0}
        near = -unit["mw"] if unit["kind"] == "load" else state.get("mw", 15)
        energy = _present(
            min_mwh=self.number(10, 25, 0.9),
            max_mwh=self.number(25, 38, 0.9),
            stored_energy_price=self.number(5, 60, 0.8),
        )
        return _present(
            contract_mw=self.number(near - 10, near + 10, 0.9),
            reserve_up_mw=self.number(0, 20, 0.7),
            reserve_down_mw=self.number(0, 20, 0.7),
            **(energy if unit["kind"] == "storage" else {}),
        )

    def periods(self):
        periods, before = [], []
        for _ in range(self.count):
            names = list("abc"[: self.random.choice(self.scenario_counts)])
            if before and self.chance(0.7):
                columns = {origin: self.distribution(len(names)) for origin in before}
                chances = [
                    {o: column[j] for o, column in columns.items() if column[j]} for j in range(len(names))
                ]
            else:
                chances = self.distribution(len(names))
            level = self.random.uniform(0.7, 1.25)
            periods.append(
                {"scenarios": [self.scenario(*pair, level) for pair in zip(names, chances, strict=True)]}
            )
            before = names
        return periods

    def distribution(self, size):
        weights = [self.random.randint(1, 9) * self.chance(0.87) for _ in range(size)]
        weights[0] += not any(weights)
        return [round(weight / sum(weights), 3) for weight in weights]

    def scenario(self, name, probability, level):
        mw = {}
        for unit in self.resources:
            if unit["kind"] == "load" and self.chance(0.85):
                mw[unit["id"]] = round(unit["mw"] * level * self.random.uniform(0.9, 1.1), 2)
            elif "fuel" in unit:
                mw[unit["id"]] = self.number(0, 90)
        overrides = {
            loss["id"]: self.number(0.002, 0.1, 0.5, 3) for loss in self.contingencies if self.chance(0.1)
        }
        return {"id": name, "probability": probability, "mw": mw, "contingencies": overrides}
