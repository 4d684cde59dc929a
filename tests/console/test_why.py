"""The causes add up to what they explain."""

import pytest
from pytest import approx

from hourahead import Case, Options, solve
from hourahead.app.market.queries.causes import price_causes, reserve_causes
from hourahead.app.market.stored.plan import Plan
from tests.console.markets import open_town
from tests.random_cases import random_case
from tests.random_grids import random_grid_case
from tests.service.rig import at
from tests.solver.reference import reference


def plan_of(case, **options):
    return Plan(case, solve(case, Options(gap=0.02, **options)).to_data())


@pytest.mark.parametrize("name", ["three-bus-secure", "three-bus-markov"])
def test_lines_explain_all_congestion_in_every_period(name):
    plan = plan_of(reference(name)[0])
    found = [price_causes(plan, t, bus) for t in range(len(plan.starts)) for bus in plan.bus_index]
    assert any(causes.lines for causes in found)
    assert [causes.other_congestion for causes in found] == approx([0] * len(found), abs=1e-3)


def test_interfaces_and_preventive_contingencies_explain_their_congestion():
    named = set()
    for seed in (8, 9, 12, 15, 18, 21):
        data = random_grid_case(seed).to_data()
        data["system"]["network"]["dc_links"], data["outages"] = [], []
        data["system"]["contingencies"] = [
            own for own in data["system"]["contingencies"] if "preventive" in own
        ]
        for period in data["forecast"]["periods"]:
            period["scenarios"] = [own | {"contingencies": {}} for own in period["scenarios"]]
        for branch in data["system"]["network"]["branches"]:
            branch |= {"min_angle_deg": None, "max_angle_deg": None}
        plan = plan_of(Case.parse(data))
        found = [price_causes(plan, t, bus) for t in range(len(plan.starts)) for bus in plan.bus_index]
        assert [causes.other_congestion for causes in found] == approx([0] * len(found), abs=1e-3)
        named |= {(line.from_bus is None, bool(line.contingency)) for own in found for line in own.lines}
    assert len(named) == 4


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6])
def test_states_explain_prices_and_reserves(seed):
    plan = plan_of(random_case(seed), states=True)
    for t, states in enumerate(plan.states):
        for bus in plan.bus_index if all(state.probability for state in states) else ():
            causes = price_causes(plan, t, bus)
            assert sum(state.contribution for state in causes.states) == approx(causes.lmp, abs=1e-4)
        for resource in plan.resource_index:
            causes = reserve_causes(plan, t, resource)
            for sign, award in ((1, causes.up), (-1, causes.down)):
                assert award.cause in ("none", "state") or plan.case.system.rules.reserve_requirements
                edge = causes.contract_mw + sign * award.mw
                assert all(state.mw == approx(edge, abs=2e-3) for state in award.needed_by)


def test_the_first_period_is_explained_alike_without_states():
    case = reference("three-bus-secure")[0]
    brief, whole = plan_of(case), plan_of(case, states=True)
    assert brief.states[0] and not brief.states[1]
    assert abs(brief.states[0][-1].mw - whole.states[0][-1].mw).max() < 1e-5
    assert brief.states[0][-1].lmp == approx(whole.states[0][-1].lmp, abs=1e-3)


def test_a_reserve_that_no_state_needs_is_the_requirements():
    case = Case.parse(
        {
            "system": {
                "network": {"buses": [{"id": "1"}]},
                "resources": [
                    {"id": "gas", "kind": "generator", "bus": "1", "max_mw": 100},
                    {"id": "homes", "kind": "load", "bus": "1", "mw": 50},
                ],
                "rules": {"reserve_requirements": [{"up_mw": 20}]},
            },
            "offers": [{"resource": "gas", "reserve_up": {"price": 1}, "reserve_down": {"price": 2}}],
            "forecast": {"start": at(), "periods": [{"scenarios": [{"id": "s"}]}]},
        }
    )
    up = reserve_causes(plan_of(case), 0, "gas").up
    assert (up.mw, up.cause, up.needed_by) == (approx(20), "requirement", [])


def test_the_api_answers_why_and_names_no_other_owners_resource(rig):
    open_town(rig)
    api, south = rig.operator, rig.api("participant", "southco")
    assert "no period is published yet" in api.get("why/price", 404, location="north")["detail"]
    rig.clear()
    rig.dispatch()
    for stage in ("hour_ahead", "real_time"):
        why, (row,) = (
            ask(path, location="north", stage=stage)
            for ask, path in ((api.get, "why/price"), (api.rows, "prices"))
        )
        assert [why[part] for part in ("lmp", "energy", "congestion")] == [
            row[p] for p in ("lmp", "energy", "congestion")
        ]
        assert {line["branch"] for line in why["lines"]} == {"tie"}
        assert sum(line["contribution"] for line in why["lines"]) == approx(row["congestion"], abs=1e-3)
        assert row["congestion"] < -10
    up = api.get("why/reserve", resource="gas", start=at())["up"]
    assert up["mw"] == api.rows("contracts", resource="gas")[0]["reserve_up_mw"]
    highest = max(api.get("why/reserve", resource="gas")["states"], key=lambda state: state["mw"])
    assert (highest["scenario"], highest["contingency"]) == ("calm", "lose-coal")
    said = str([south.get("why/reserve", resource="gas"), south.get("why/price", location="south")])
    assert "another owner's resource" in said
    assert "coal" not in said
    south.get("why/reserve", 403, resource="coal")
    assert "coal" not in south.get("why/reserve", 404, resource="coa")["detail"]
    api.get("why/price", 404, location="north", start=at(1))
