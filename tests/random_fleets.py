"""Seeded cases with start tiers, negative no-load costs, and requirements that change or share the ramp."""

import random

from hourahead.solver.schema import Case, Offer
from tests.random_cases import _Maker, _present
from tests.solver import build


def random_fleet_case(seed):
    """A stage-1 case of up to five periods, whose units have reason to stop and start again."""
    maker = _FleetMaker(seed)
    maker.count, maker.scenario_counts = maker.random.choice([2, 3, 4, 4, 5]), [1, 1, 1, 2, 2]
    return Case.parse(maker.fleet(maker.random.choice([maker.case] * 3 + [maker.derated, maker.offline])()))


def random_fleet_dispatch(seed):
    maker = _FleetMaker(seed)
    return Case.parse(maker.fleet(maker.dispatch()))


def random_slow_fleet(seed, units=4, periods=10, swing=1):
    """Slow units with blocks and start tiers, under a demand that swings, and a dear one that is quick."""
    draw, resources, offers, state = random.Random(seed), [], [], {}
    for name in (f"G{n}" for n in range(units)):
        least, ramp = draw.choice([10, 30]), draw.choice([15, 25, 60])
        limits = {"min_up_h": draw.randint(1, 4), "min_down_h": draw.randint(1, 2)}
        limits |= {"ramp_up_mw_per_h": ramp, "ramp_down_mw_per_h": draw.choice([ramp, 40])}
        limits |= {way: least + draw.choice([0, 10]) for way in ("startup_mw", "shutdown_mw")}
        resources.append(build.generator(name, max_mw=100, min_mw=least, **limits))
        price = draw.uniform(10, 30)
        blocks = [{"mw": mw, "price": price + 8 * n} for n, mw in enumerate((45, 25, 30))]
        tiers = [{"off_h": 3, "cost": 900}, {"off_h": 6, "cost": 2500}]
        offers.append(
            build.offer(name, energy=blocks, no_load=200, startup=100, startup_after=tiers, reserve_up={})
        )
        state[name] = draw.choice([{"on": False, "hours": draw.choice([2, 20])}, {"mw": least, "hours": 9}])
    return build.case(
        [*resources, build.generator("quick", max_mw=400), build.load("D", 0)],
        [*offers, build.offer("quick", 150)],
        periods=build.series("D", *(swing * draw.choice([35, 60, 130, 190]) for _ in range(periods))),
        state=state,
        rules={"reserve_requirements": [{"up_mw": 20, "shares_ramp": True, "shortage_price": 100}]},
    )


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
