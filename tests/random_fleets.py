"""Seeded cases with start tiers, negative no-load costs, and requirements that change or share the ramp."""

from hourahead.solver.schema import Case, Offer
from tests.random_cases import _Maker, _present


def random_fleet_case(seed):
    """A stage-1 case of up to five periods, whose units have reason to stop and start again."""
    maker = _FleetMaker(seed)
    maker.count, maker.scenario_counts = maker.random.choice([2, 3, 4, 4, 5]), [1, 1, 1, 2, 2]
    return Case.parse(maker.fleet(maker.random.choice([maker.case] * 3 + [maker.derated, maker.offline])()))


def random_fleet_dispatch(seed):
    maker = _FleetMaker(seed)
    return Case.parse(maker.fleet(maker.dispatch()))


class _FleetMaker(_Maker):
    def fleet(self, case):
        units = {unit["id"]: unit for unit in self.resources if unit["id"].startswith("G")}
        for offer in case["offers"]:
            if unit := units.get(offer["resource"]):
                offer |= self.start_tiers(offer) | self.negative_no_load(unit, offer)
        zone = self.random.choice(case["system"]["network"]["buses"])["zone"]
        case["system"]["rules"] |= _present(contract_anchor=self.chance(0.2) and "expected")
        case["system"]["rules"]["reserve_requirements"] = [
            _present(
                **self.required(where),
                shortage_price=self.random.choice([None, 30, 300]),
                shares_ramp=self.chance(0.8),
            )
            for where in self.random.choice([[None], [None], [zone], [None, zone], [None, None]])
        ]
        for period in case["forecast"]["periods"]:
            zones = self.random.choice([[], [None], [None], [None, zone]])
            period["requirements"] = [self.required(where) for where in zones]
            if self.chance(0.35):
                for scenario in period["scenarios"]:
                    scenario["mw"] = {name: round(0.3 * mw, 2) for name, mw in scenario["mw"].items()}
        return case

    def required(self, zone):
        size = 1 if zone is None else 0.3
        return _present(
            zone=zone, up_mw=self.number(0, 50 * size, 0.8), down_mw=self.number(0, 15 * size, 0.3)
        )

    def start_tiers(self, offer):
        tiers, off_h, cost = [], 0, offer.get("startup", 0)
        for _ in range(self.random.choice([0, 1, 2, 2])):
            off_h += self.random.choice([1, 1, 2, 0.6]) * self.minutes / 60
            cost += self.number(0, 400, 0.9) or 0
            tiers.append({"off_h": off_h, "cost": cost})
        return {"startup_after": tiers}

    def negative_no_load(self, unit, offer):
        at_least = Offer.parse(offer).energy_cost(offer.get("min_mw", unit.get("min_mw", 0)))
        return _present(
            no_load=at_least > 1 and self.chance(0.3) and -at_least * self.random.choice([0.4, 1])
        )
