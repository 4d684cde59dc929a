"""How often RTS-GMLC's wind lies within its scenarios: fitted on January to June, scored on the rest.

python benchmarks/scenario_coverage.py RTS_GMLC_FOLDER [--every HOURS]
"""

import argparse
from datetime import date, timedelta

import numpy as np

from hourahead.solver.formats.rts_gmlc import read_rts_gmlc
from hourahead.solver.scenarios.clusters import scenarios_from_history
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.paths import ErrorHistory
from hourahead.solver.scenarios.series import Series
from hourahead.solver.scenarios.sites import Sites

HOUR = timedelta(hours=1)
HORIZON = 24
SHOWN_HOURS = (1, 2, 6, 12, 24)
TAILS = (0.0, 0.02, 0.005)


def fitted_history(history, fitted_until, now):
    """The first half-year, then a gap, then only the error that was measured last."""
    past = history.before(now)
    mw = past.errors.mw.copy()
    mw[len(history.errors.before(fitted_until)) : -1] = np.nan
    return ErrorHistory(Series(past.errors.start, HOUR, past.errors.names, mw), past.forecast)


def score(forecast, came):
    """By hour ahead: total within range, five-minute totals within it, sites within theirs, and its width."""
    rows = []
    for period, mw in zip(forecast.periods, came.mw.reshape(HORIZON, 12, -1), strict=True):
        sites = np.array([[scenario.mw[name] for name in came.names] for scenario in period.scenarios])
        totals = sites.sum(axis=1)
        within = [inside(mw.sum(axis=1).mean(), totals), inside(mw.sum(axis=1), totals)]
        rows.append([*within, inside(mw.mean(axis=0), sites), np.ptp(totals)])
    return rows


def inside(values, scenarios):
    return np.mean((scenarios.min(axis=0) <= values) & (values <= scenarios.max(axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--every", type=int, default=13, help="hours between forecasts")
    arguments = parser.parse_args()
    rts = read_rts_gmlc(arguments.folder)
    july, end = rts.midnight(date(2020, 7, 1)), rts.midnight(date(2021, 1, 1))
    wind = [unit.id for unit in rts.system.resources if unit.fuel == "wind"]
    scores = {tail: [] for tail in TAILS}
    for hour in range(1, (end - july) // HOUR - HORIZON + 1, arguments.every):
        start = july + hour * HOUR
        # At the gate, half an hour before, the last whole hour is the one that ended an hour before.
        known_until = start - HOUR
        history = fitted_history(rts.history, july, known_until)
        point = rts.day_ahead(start, start + HORIZON * HOUR).select(wind)
        came = rts.real_time(start, point.end).select(wind)
        for tail, rows in scores.items():
            options = ScenarioOptions(tail_probability=tail)
            made = scenarios_from_history(point, history, known_until, Sites.of(rts.system), options)
            rows.append(score(made, came))
    print(f"{len(scores[0.0])} forecasts\n")
    print("| tails | hour ahead | hourly total | five-minute total | each site | width (MW) |")
    print("|---|---|---|---|---|---|")
    for tail, rows in scores.items():
        means = np.mean(rows, axis=0)
        for label, row in [*((hour, means[hour - 1]) for hour in SHOWN_HOURS), ("all", means.mean(axis=0))]:
            shares = " | ".join(f"{100 * share:.1f} %" for share in row[:3])
            print(f"| {tail or 'none'} | {label} | {shares} | {row[3]:.0f} |")


if __name__ == "__main__":
    main()
