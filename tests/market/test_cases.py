import pytest

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.cases import clearing_case
from hourahead.solver.market_rules.dispatch_cases import dispatch_case
from hourahead.solver.market_rules.records import History
from hourahead.solver.schema import Case
from tests.market.builders import (
    at,
    contract,
    entry,
    forecast,
    load,
    market_of,
    offer,
    outage,
    reading,
    store,
    unit,
)

MARKET = market_of(unit("G"), unit("W"), store(), load())
OFFERS = [offer("G", 20), offer("W", 0), offer("S", stored_value=25)]
FORECASTS = [forecast(W=[(10, 30)] * 4, D=[100] * 4)]
FIRST = reading(0, G={"mw": 80}, W={"mw": 20}, S={"mwh": 50})


def measured_mw(case):
    return case.forecast.periods[0].scenarios[0].mw


def test_a_full_set_of_inputs_gives_a_case_that_replays_and_no_warning():
    case, warnings = clearing_case(MARKET, at(0), OFFERS, FORECASTS, History(telemetry=[FIRST]))
    assert Case.parse(case.to_data()) == case
    assert warnings == []


def test_a_first_clearing_warns_of_a_generator_without_a_state():
    case, warnings = clearing_case(
        MARKET, at(0), OFFERS, FORECASTS, History(telemetry=[reading(S={"mwh": 5})])
    )
    assert "G" not in case.state
    assert warnings == ["no state is known of 'G', 'W': each counts as on for very long, at any output"]


def test_a_first_clearing_is_refused_for_a_store_without_its_energy():
    with pytest.raises(InputError, match=r"/state/S/mwh: store 'S' needs .* post it as telemetry"):
        clearing_case(MARKET, at(0), OFFERS, FORECASTS, History())


def test_a_store_that_would_empty_itself_and_a_notice_that_is_too_long_are_warned_of():
    market = market_of(unit("G", notice_h=3.5), unit("W"), store(), load())
    _, warnings = clearing_case(market, at(0), [*OFFERS, offer("S")], FORECASTS, History(telemetry=[FIRST]))
    assert "the notice of 'G'" in warnings[0]
    assert "will empty 'S'" in warnings[1]


def test_a_case_has_the_outages_that_touch_it():
    outages = [
        outage("G", end=0),
        outage("G", "gone", start=3.5, name="no offer"),
        outage("gone", name="other"),
    ]
    case, _ = clearing_case(MARKET, at(0), OFFERS[:2], FORECASTS, History(telemetry=[FIRST], outages=outages))
    assert [(own.id, own.resources) for own in case.outages] == [("no offer", ("G",)), ("no offer 2", ("S",))]


def test_a_dispatch_runs_on_the_contracts_and_offers_of_its_period():
    rows = {"G": contract(80, reserve_up_mw=10), "W": 20, "S": contract(0, min_mwh=40, max_mwh=60), "D": -100}
    cleared = entry(MARKET, 0, rows, 20, [*OFFERS[:2], offer("S", final_min_mwh=50)])
    history = History([cleared], telemetry=[FIRST, reading(0, 10, mw={"D": 104, "W": 25})])
    case, warnings = dispatch_case(MARKET, at(0, 10), [offer("G", 999)], FORECASTS, history)
    assert (case.forecast.start, case.forecast.end) == (at(0, 10), at(0, 15))
    assert (case.contracts.start, case.contracts.end) == (at(0), at(1))
    assert (case.contracts.resources["G"].reserve_up_mw, case.contracts.resources["S"].min_mwh) == (10, 40)
    assert (case.offers[0].energy[0].price, case.offers[2].final_min_mwh) == (20, None)
    assert (measured_mw(case), warnings) == ({"D": 104, "W": 25}, [])
    assert Case.parse(case.to_data()) == case


def test_a_measured_value_stands_and_the_forecasts_mean_fills_in():
    history = History(telemetry=[FIRST, reading(0, mw={"D": 90}), reading(2, 5, mw={"D": 1})])
    case, warnings = dispatch_case(MARKET, at(2), OFFERS, FORECASTS, history)
    assert measured_mw(case) == {"W": 20, "D": 90}
    assert "mean stands in for the telemetry of 'W'" in warnings[0]
    assert "'D' is more than a period old" in warnings[1]


def test_with_no_plan_and_no_forecast_a_dispatch_has_no_bands():
    case, warnings = dispatch_case(MARKET, at(0, 20), OFFERS, [], History(telemetry=[FIRST]))
    assert (case.contracts.start, case.contracts.resources) == (at(0), {})
    assert case.offers[0].energy[0].price == 20
    assert "no contracts" in warnings[0]
