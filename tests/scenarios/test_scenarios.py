"""Scenarios from ensembles, and from errors whose law is known."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from hourahead.solver.errors import InputError
from hourahead.solver.scenarios.history import ErrorHistory
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.paths import paths_from_history
from hourahead.solver.scenarios.request import ScenarioRequest, make_scenarios
from hourahead.solver.scenarios.series import Series

START = datetime(2026, 1, 5, tzinfo=UTC)
HOURS = 3000


def made(**request):
    return make_scenarios(ScenarioRequest.parse({"start": START, **request}))


def chances(forecast):
    """For each period, the chance of each scenario, through the transitions."""
    reach = {None: 1.0}
    for period in forecast.periods:
        reach = {
            s.id: sum(p * s.chance_after(before) for before, p in reach.items()) for s in period.scenarios
        }
        yield np.array(list(reach.values()))


def values(forecast, site):
    return [np.array([scenario.mw[site] for scenario in period.scenarios]) for period in forecast.periods]


def means(forecast, site):
    return [p @ mw for p, mw in zip(chances(forecast), values(forecast, site), strict=True)]


def spreads(forecast, site):
    return [
        np.sqrt(p @ (mw - p @ mw) ** 2)
        for p, mw in zip(chances(forecast), values(forecast, site), strict=True)
    ]


def errors(latest=0.0):
    """Nine tenths of an error stay for the next hour, and site b errs the other way from a."""
    shocks = np.random.default_rng(1).normal(size=(2, HOURS))
    a, own = lfilter([1], [1, -0.9], 10 * shocks)
    return {"a": [*a[:-1].tolist(), latest], "b": [*(0.2 * own - a)[:-1].tolist(), -latest]}


def from_errors(past=None, hours=8, **request):
    history = {"start": START - timedelta(hours=HOURS), "errors": past or errors()}
    return made(**{"forecast": {"a": [200] * hours, "b": [200] * hours}, "history": history} | request)


def test_transitions_count_the_paths_that_move():
    paths = [[10, 0], [12, 2], [14, 100], [90, 102]]
    first, second = made(ensemble=[{"w": path} for path in paths], options={"scenarios": 2}).periods
    assert [(s.probability, s.mw["w"]) for s in first.scenarios] == [(0.75, 12), (0.25, 90)]
    assert [(s.probability, s.mw["w"]) for s in second.scenarios] == [
        ({"s1": 2 / 3}, 1),
        ({"s1": 1 / 3, "s2": 1}, 101),
    ]


@settings(max_examples=30)
@given(
    paths=st.lists(st.lists(st.integers(-20, 140), min_size=3, max_size=3), min_size=1, max_size=25),
    count=st.integers(1, 5),
    tail=st.sampled_from([0, 0.01, 0.25]),
)
def test_any_ensemble_keeps_its_mean_and_its_capacity(paths, count, tail):
    options = {"scenarios": count, "tail_probability": tail}
    forecast = made(ensemble=[{"w": path} for path in paths], max_mw={"w": 100}, options=options)
    assert means(forecast, "w") == pytest.approx(np.clip(paths, 0, 100).mean(axis=0), abs=1e-3)
    assert all(0 <= mw.min() <= mw.max() <= 100 and len(mw) <= count + 2 for mw in values(forecast, "w"))


def test_errors_grow_with_lead_time_as_their_law_says():
    expected = [10 * np.sqrt((1 - 0.81**lead) / 0.19) for lead in range(1, 9)]
    assert spreads(from_errors(options={"scenarios": 10}), "a") == pytest.approx(expected, rel=0.12)


def test_the_latest_error_fades():
    expected = [200 + 50 * 0.9**lead for lead in range(1, 9)]
    assert means(from_errors(errors(latest=50)), "a") == pytest.approx(expected, abs=4)


def test_correlation_between_sites_and_over_time():
    forecast = from_errors()
    assert np.corrcoef(values(forecast, "a")[-1], values(forecast, "b")[-1])[0, 1] < -0.95
    before, last = forecast.periods[-2:]
    lowest, then = (min(period.scenarios, key=lambda s: s.mw["a"]) for period in (before, last))
    assert then.chance_after(lowest.id) > 0.55


def test_tails_lie_beyond_the_cluster_means_and_count_demand_against_supply():
    plain = from_errors(loads=["b"])
    tailed = from_errors(loads=["b"], options={"tail_probability": 0.02})
    low, *_, high = tailed.periods[-1].scenarios
    assert (low.id, high.id) == ("low", "high")
    assert low.mw["a"] < values(plain, "a")[-1].min() and low.mw["b"] > values(plain, "b")[-1].max()
    assert list(chances(tailed))[-1][[0, -1]] == pytest.approx(0.02)


def test_a_seed_repeats():
    first, again, other = (from_errors(hours=2, options={"seed": seed}) for seed in (1, 1, 2))
    assert first == again != other


def test_later_history_is_never_seen():
    longer = {site: [*past, 500, -500] for site, past in errors().items()}
    assert from_errors(longer, hours=2) == from_errors(hours=2)
    earlier = {"hours": 2, "known_until": START - timedelta(hours=1)}
    assert from_errors(errors(latest=80), **earlier) == from_errors(**earlier)


def test_gaps_are_passed_over_and_a_site_without_history_is_certain():
    past = {"a": [None if n % 50 == 0 else error for n, error in enumerate(errors()["a"])]}
    forecast = from_errors(past, hours=2)
    assert spreads(forecast, "a")[0] > 5
    assert set(values(forecast, "b")[0]) == {200}


def test_the_sun_does_not_shine_at_night():
    day = np.clip(100 * np.sin(np.arange(24 * 30) * np.pi / 12), 0, None).round()
    came = day * np.random.default_rng(0).uniform(0.5, 1.2, len(day))
    history = {
        "start": START - timedelta(days=30),
        "forecast": {"pv": day.tolist()},
        "actual": {"pv": came.tolist()},
    }
    by_hour = values(made(forecast={"pv": day[:16].tolist()}, history=history), "pv")
    assert np.ptp(by_hour[6]) > 20
    assert [mw.tolist() for mw in by_hour[13:]] == [[0]] * 3


SHORT = {"start": START - timedelta(hours=3), "errors": {"w": [1, 2, 3]}}


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "give ensemble, or else forecast and history"),
        ({"forecast": {"w": [1]}}, "give ensemble, or else"),
        ({"ensemble": [{"w": [1, 2]}, {"w": [1]}]}, "/ensemble/1/w: has 1 values, where others have 2"),
        ({"ensemble": [{"w": [1]}, {"v": [1]}]}, "/ensemble/1: must have the same sites"),
        ({"ensemble": [{"wind": [1]}], "max_mw": {"wnd": 1}}, "unknown site 'wnd'; did you mean 'wind'"),
        ({"forecast": {"w": [1]}, "history": SHORT}, "history before the forecast is too short"),
        ({"forecast": {"w": [1]}, "history": SHORT | {"actual": {"w": [1]}}}, "give forecast and actual, or"),
        ({"forecast": {"v": [1]}, "history": SHORT}, "/history: unknown site 'w'"),
        (
            {"forecast": {"w": [1] * 300}, "history": SHORT, "options": {"paths": 9999, "scenarios": 50}},
            "at most",
        ),
    ],
)
def test_wrong_requests(request_, message):
    with pytest.raises(InputError, match=message):
        made(**request_)


@pytest.mark.parametrize("coverage", [0.8, 0.9, 0.98])
def test_a_stated_range_ends_at_the_paths_quantiles_and_keeps_their_mean(coverage):
    paths = np.random.default_rng(2).gamma(2, 20, 1000)
    forecast = made(ensemble=[{"w": [mw]} for mw in paths], options={"scenarios": 1, "coverage": coverage})
    low, _, high = values(forecast, "w")[0]
    assert [np.mean(paths < low), np.mean(paths > high)] == pytest.approx([(1 - coverage) / 2] * 2, abs=0.003)
    assert means(forecast, "w") == pytest.approx([paths.mean()], abs=1e-3)


def test_the_last_reading_counts_for_more_than_the_last_periods_mean():
    """The wind is a random walk, so its last reading is the best guess."""
    came = 500 + np.random.default_rng(3).normal(0, 2, 12 * 1000).cumsum()
    came[-3:] = came[-4] + [10, 20, 30]
    past = START - timedelta(hours=1000)
    point = Series.of(past, timedelta(hours=1), {"w": [500] * 1002})
    history = ErrorHistory.between(point, Series.of(past, timedelta(minutes=5), {"w": came.tolist()}))
    ahead = point.between(START, point.end)
    for readings, minutes in ((came, 0), (came[:-3], 15)):
        paths = paths_from_history(ahead, history, START - timedelta(minutes=minutes), ScenarioOptions())
        assert paths[:, 0, 0].mean() == pytest.approx(readings[-1], abs=3)


def test_a_forecast_that_exaggerates_is_corrected():
    random = np.random.default_rng(4)
    said = random.uniform(0, 100, HOURS)
    came = 25 + said / 2 + random.normal(0, 1, HOURS)
    history = {"start": START - timedelta(hours=HOURS), "forecast": {"w": [*said]}, "actual": {"w": [*came]}}
    assert means(made(forecast={"w": [100, 0, 60]}, history=history), "w") == pytest.approx(
        [75, 25, 55], abs=0.5
    )
