from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.market_rules.forecasts import check_forecast, horizon_forecast, marginals
from hourahead.solver.schema import Forecast
from tests.market.builders import at, forecast, load, market_of, pointers, unit

MARKET = market_of(unit("W"), load())


def demands(joined):
    return [period.scenarios[0].mw["D"] for period in joined.periods]


def chain(first, stays):
    """Scenarios a and b. `stays` gives each later period's chances of staying in a, and in b."""
    periods = [[first, 1 - first]] + [[{"a": a, "b": 1 - b}, {"a": 1 - a, "b": b}] for a, b in stays]
    scenarios = [
        [{"id": name, "probability": p} for name, p in zip("ab", row, strict=True)] for row in periods
    ]
    return Forecast.parse({"start": at(0), "periods": [{"scenarios": own} for own in scenarios]})


def chances(period):
    return [scenario.probability for scenario in period.scenarios]


def test_each_period_takes_the_newest_forecast_that_covers_it():
    posted = [forecast(D=[10, 11, 12, 13, 14]), forecast(2, D=[22]), forecast(0, D=[30, 31])]
    joined, warnings = horizon_forecast(MARKET, posted, at(1))
    assert (joined.start, demands(joined), warnings) == (at(1), [31, 22, 13, 14], [])


def test_the_first_period_after_a_cut_takes_its_marginal_probabilities():
    joined, _ = horizon_forecast(MARKET, [chain(0.8, [(0.9, 0.5)] * 4)], at(1))
    assert chances(joined.periods[0]) == pytest.approx([0.82, 0.18])
    assert chances(joined.periods[1])[0] == {"a": 0.9, "b": 0.5}


def test_so_does_the_first_period_after_a_join():
    joined, _ = horizon_forecast(MARKET, [chain(0.8, [(0.9, 0.5)] * 3), forecast(1, D=[50])], at(0))
    assert chances(joined.periods[2]) == pytest.approx([0.828, 0.172])


@given(
    st.floats(0, 1), st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=5), st.data()
)
def test_a_cut_changes_no_scenarios_chance(first, stays, data):
    whole, cut = chain(first, stays), data.draw(st.integers(0, len(stays)))
    joined, _ = horizon_forecast(MARKET, [whole], at(cut))
    for t in range(len(joined.periods)):
        assert marginals(joined, t) == pytest.approx(marginals(whole, cut + t))


def test_a_short_forecast_shortens_the_horizon_with_a_warning():
    joined, warnings = horizon_forecast(MARKET, [forecast(D=[10, 11, 12])], at(1))
    assert demands(joined) == [11, 12]
    assert "shortened from 4 periods to 2" in warnings[0]


def test_a_gap_is_refused_by_its_time():
    with pytest.raises(InputError, match=r"has a gap: .* 2026-01-05T02:00:00"):
        horizon_forecast(MARKET, [forecast(D=[10, 11]), forecast(3, D=[13])], at(0))


@pytest.mark.parametrize("posted", [[], [forecast(1, D=[10])]])
def test_a_first_period_without_a_forecast_is_refused(posted):
    with pytest.raises(InputError, match="no forecast covers the period that begins at 2026-01-05T00:00"):
        horizon_forecast(MARKET, posted, at(0))


def test_another_period_length_is_refused():
    quarters = replace(MARKET, period_minutes=15)
    with pytest.raises(InputError, match="/period_minutes: the market's periods are 15 minutes long, not 60"):
        check_forecast(quarters, forecast(D=[10]))
    with pytest.raises(InputError, match="15 minutes long, not 60"):
        horizon_forecast(quarters, [forecast(D=[10])], at(0))


def test_a_start_off_the_grid_and_an_unknown_resource_are_refused():
    with pytest.raises(InputError) as refusal:
        check_forecast(MARKET, forecast(0.5, DD=[10]))
    assert pointers(refusal) == ["/start", "/periods/0/scenarios/0/mw/DD"]


def test_a_resource_that_has_left_the_market_is_dropped():
    joined, _ = horizon_forecast(MARKET, [forecast(D=[10], gone=[5])], at(0))
    assert joined.periods[0].scenarios[0].mw == {"D": 10}
