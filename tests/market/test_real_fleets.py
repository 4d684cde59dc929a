"""Start tiers, negative no-load costs and a period's requirements in markets, tables and simulations."""

from dataclasses import replace

import pytest
from pytest import approx

from hourahead.solver.errors import InputError
from hourahead.solver.formats.tables import read_forecast_csv, read_offers_csv, read_tables, write_tables
from hourahead.solver.market_rules.caps import cap_warnings, capped
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.make_whole import running_cost
from hourahead.solver.market_rules.offers import case_offers
from hourahead.solver.market_rules.records import History
from hourahead.solver.schema import Forecast, ReserveRequirement
from hourahead.solver.simulation.world import case_world
from tests.market.builders import at, dispatch, forecast, load, market_of, offer, unit
from tests.market.rolling import Rolling
from tests.market.test_settlement import hour, paid, settle
from tests.random_fleets import random_fleet_case
from tests.simulation.worlds import case_of, compare

TIERS = {"startup": 100, "startup_after": [{"off_h": 2, "cost": 400}, {"off_h": 4, "cost": 900}]}
ZONED = {"buses": [{"id": "1", "zone": "North"}]}


def required(posted, *by_period, **fields):
    data = posted.to_data()
    for period, stated in zip(data["periods"], by_period, strict=True):
        period["requirements"] = stated
    return Forecast.parse(data | fields)


def test_the_cap_holds_every_tier_and_says_so():
    market, terms = market_of(unit("G", 10), offer_cap=50), offer("G", 20, **TIERS)
    assert [tier.cost for tier in capped(market, market.system.resources[0], terms).startup_after] == [
        400,
        500,
    ]
    assert list(cap_warnings(market, [terms])) == [
        "startup after 4 h 900 of 'G' counts as 500, under offer_cap 50"
    ]


def test_a_cap_that_was_lowered_leaves_a_negative_no_load_valid():
    market = market_of(unit("G", min_mw=10), load(), offer_cap=50)
    case, _ = clearing_case(market, at(0), [offer("G", 90, no_load=-900)], [forecast(D=[50])], History())
    assert case.offers[0].no_load == -500


def test_a_start_that_a_unit_makes_by_itself_costs_the_market_nothing():
    terms = offer("G", 20, commitment="must_run", startup_after=TIERS["startup_after"])
    assert case_offers(market_of(unit("G")), [terms], forecast(G=[50])).offers[0].startup_cost(None) == 0


@pytest.mark.parametrize(("hours", "cost"), [(1.5, 100), (2, 400), (None, 900)])
def test_make_whole_pays_the_start_that_was_made(hours, cost):
    started = hour(terms=offer("G", 20, **TIERS), state={"G": {"on": False, "hours": hours}})
    assert paid(settle([started]), "G", "make_whole") == cost


@pytest.mark.parametrize("is_up_early", [False, True])
def test_make_whole_pays_each_start_of_a_dispatch_by_its_own_time_off(is_up_early):
    """G turns warm while it waits for its first start, and is hot for its second."""
    outputs = [None, 100, None, *[100] * 9]
    states = [
        {"on": False, "hours": 1.95},
        {"on": False, "hours": 1.95 + 1 / 12},
        {},
        {"on": False, "hours": 1 / 12},
    ]
    states = states[:1] if is_up_early else states
    dispatches = [
        dispatch(5 * n, {"G": mw, "D": -(mw or 0)}, 20, commits=True, state={"G": [*states, *[{}] * 12][n]})
        for n, mw in enumerate(outputs)
    ]
    dispatches[1::2] = [own.model_copy(update={"ordered": ("G",)}) for own in dispatches[1::2]]
    idle = hour(None, terms=offer("G", 20, **TIERS), state={"G": states[0]})
    assert paid(settle([idle], dispatches), "G", "make_whole") == 400 + 100


@pytest.mark.parametrize(("hours", "cost"), [(1, 100), (5, 900)])
def test_a_run_remembers_the_start_that_was_made(hours, cost):
    rolling = Rolling(market_of(unit("G", min_mw=10), load()), [offer("G", 20, **TIERS)], [forecast(D=[50])])
    rolling.begin(G={"on": False, "hours": hours}).clear(0)
    assert rolling.history.entries[0].runs["G"].startup == cost


def test_running_never_costs_less_than_nothing_for_a_negative_no_load():
    assert [running_cost(offer("G", 20, no_load=-300), mw) for mw in (0, 10, 50)] == [0, 0, 700]


def test_a_simulation_pays_the_start_that_was_made(tmp_path):
    resources, state = [unit("G", min_mw=50), load()], {"G": {"on": False, "hours": 1}}
    case = case_of(resources, [offer("G", 20, no_load=-200, **TIERS)], forecast(D=[0, 100, 0, 100]), state)
    costs = compare(tmp_path, case_world(case), "rolling", dispatch_minutes=60).totals["rolling"].costs
    assert (costs.switching, costs.energy) == approx((400 + 100, 2 * 1800))


def test_todays_practice_follows_the_forecasts_requirements_unless_it_is_given_others(tmp_path):
    posted = required(forecast(D=[100, 100]), [{"up_mw": 10}], [{"up_mw": 30}])
    world = case_world(case_of([unit("G"), load()], [offer("G", 20, reserve_up={"price": 2})], posted))
    for own, mwh in ((world, 40), (replace(world, requirements=[ReserveRequirement(up_mw=5)]), 10)):
        totals = compare(tmp_path, own, "deterministic", dispatch_minutes=60).totals["deterministic"]
        assert totals.reserve_up_mwh == approx(mwh)


def test_a_forecasts_requirement_holds_in_both_stages_at_the_markets_shortage_price():
    market = market_of(unit("G", 120), load(), network=ZONED)
    posted = required(
        forecast(D=[100, 100]), [{"zone": "North", "up_mw": 30}], [{"zone": "North", "up_mw": 5}]
    )
    rolling = Rolling(market, [offer("G", 20, reserve_up={})], [posted]).begin(G={"mw": 100}).clear(0, 1)
    assert [entry.buses["1"].lmp for entry in rolling.history.entries] == approx([1020, 20])
    prices = [rolling.dispatch(minutes, D=100).periods[0].buses["1"].lmp for minutes in (55, 60)]
    assert prices == approx([1020, 20])


def test_a_dispatch_takes_each_steps_requirement_and_releases_hard_ones():
    rules = {"reserve_requirements": [{"zone": "North", "shortage_price": None}]}
    market = market_of(unit("G"), load(), network=ZONED, rules=rules)
    hourly = required(
        forecast(D=[9, 9]), [{"up_mw": 30, "down_mw": 4}, {"zone": "North", "up_mw": 7}], [{"up_mw": 5}]
    )
    short = required(forecast(50 / 60, D=[9]), [{"up_mw": 12}], period_minutes=5)
    case, _ = dispatch_case(market, at(0, 50), [offer("G", 20)], [hourly, short], History())
    found = [own.requirements for own in (*case.forecast.periods, *case.look_ahead.steps[:2])]
    assert [[(own.zone, own.up_mw, own.down_mw) for own in step] for step in found] == [
        [(None, 12, 4)],
        [(None, 30, 4)],
        [(None, 5, None)],
    ]


def test_a_requirement_of_a_zone_that_has_left_the_market_stops_nothing():
    market, posted = market_of(unit("G"), load()), required(forecast(D=[9]), [{"zone": "gone", "up_mw": 5}])
    for assemble in (clearing_case, dispatch_case):
        case, _ = assemble(market, at(0), [offer("G", 20)], [posted], History())
        assert case.forecast.periods[0].requirements == ()


@pytest.mark.parametrize("seed", range(4))
def test_tables_keep_the_new_fields(tmp_path, seed):
    def fields(case):
        stated = [{r.zone: (r.up_mw, r.down_mw) for r in p.requirements} for p in case.forecast.periods]
        stated = [{zone: mw for zone, mw in own.items() if mw != (None, None)} for own in stated]
        return [(o.no_load, o.startup_after) for o in case.offers], case.system.rules.model_dump(), stated

    write_tables(case := random_fleet_case(seed), tmp_path / "case")
    assert fields(read_tables(tmp_path / "case").case) == fields(case)


def test_the_columns_of_tiers_and_requirements():
    (terms,) = read_offers_csv(b"resource,startup_after_1_off_h,startup_after_1_cost\nG,8,900\n").content
    assert (terms.startup_cost(7), terms.startup_cost(8)) == (0, 900)
    system = market_of(load(), network=ZONED).system
    header = "start,scenario,probability,D,Requirement up (kW),requirement_down:north\n"
    rows = "2026-01-05T00:00Z,a,0.5,9,3000,4\n2026-01-05T00:00Z,b,0.5,8,,{}\n"
    (period,) = read_forecast_csv((header + rows.format(4)).encode(), system).content.periods
    assert [own.to_data() for own in period.requirements] == [{"up_mw": 3}, {"zone": "North", "down_mw": 4}]
    with pytest.raises(InputError, match=r"row 3, .*a period has one requirement"):
        read_forecast_csv((header + rows.format(5)).encode(), system)
    with pytest.raises(InputError, match=r"row 2, .*unknown zone 'nort'; did you mean 'North'"):
        read_forecast_csv((header.replace("north", "nort") + rows.format(4)).encode(), system)
