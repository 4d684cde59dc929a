"""How well the scenarios foresee RTS-GMLC's wind, in months that they were not fitted on.

python benchmarks/scenario_scores.py RTS_GMLC_FOLDER [--from 2020-07-01] [--until 2021-01-01] [--every HOURS]
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from hourahead.solver.formats.rts_gmlc import read_rts_gmlc
from hourahead.solver.market_rules.forecasts import marginals
from hourahead.solver.scenarios.clusters import scenarios_from_paths
from hourahead.solver.scenarios.options import ScenarioOptions
from hourahead.solver.scenarios.paths import paths_from_history
from hourahead.solver.scenarios.sites import Sites
from hourahead.solver.simulation.summary import table

HOUR, GATE, HORIZON = timedelta(hours=1), timedelta(minutes=30), 24
OPTIONS = {count + 2: ScenarioOptions(scenarios=count, coverage=0.9) for count in (1, 4)}
COLUMNS = {
    "day-ahead": "{:.0f}",
    "persistence": "{:.0f}",
    **{f"{count} scenarios": "{:.0f}" for count in OPTIONS},
    "within the 90 % range": "{:.1%}",
    "its width": "{:.0f}",
}


def fitted_history(history, fitted_until, gate):
    """The months before, then a gap, then only what was measured last."""
    past = history.before(gate)
    mw = past.errors.mw.copy()
    mw[len(history.errors.before(fitted_until)) : -1] = np.nan
    return replace(past, errors=replace(past.errors, mw=mw))


def crps(values, chances, came):
    """The continuous ranked probability score. For a single value it is the absolute error."""
    return chances @ abs(values - came) - chances @ abs(values[:, None] - values) @ chances / 2


def totals(forecast, t):
    mw = [sum(scenario.mw.values()) for scenario in forecast.periods[t].scenarios]
    return np.array(mw), np.array(marginals(forecast, t))


def scores(rts, start, fitted_until):
    """By hour ahead, the COLUMNS of one forecast of all the wind."""
    history, sites = fitted_history(rts.history, fitted_until, start - GATE), Sites.of(rts.system)
    wind, end = history.errors.names, start + HORIZON * HOUR
    point = rts.day_ahead(start, end).select(wind)
    paths = paths_from_history(point, history, start - GATE, ScenarioOptions())
    made = [scenarios_from_paths(paths, wind, start, HOUR, sites, own) for own in OPTIONS.values()]
    for t, came in enumerate(rts.history.readings.between(start, end).averaged(HOUR).mw.sum(axis=1)):
        missed = abs(point.mw[t].sum() - came), abs(history.readings.mw[-1].sum() - came)
        mw, _ = totals(made[0], t)
        yield [
            *missed,
            *(crps(*totals(own, t), came) for own in made),
            min(mw) <= came <= max(mw),
            np.ptp(mw),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--from", dest="first", type=date.fromisoformat, default=date(2020, 7, 1))
    parser.add_argument("--until", type=date.fromisoformat, default=date(2021, 1, 1))
    parser.add_argument("--every", type=int, default=5, help="hours between forecasts")
    arguments = parser.parse_args()
    rts = read_rts_gmlc(arguments.folder)
    first, end = rts.midnight(arguments.first), rts.midnight(arguments.until)
    hours = range(2, (end - first) // HOUR - HORIZON + 1, arguments.every)
    means = np.mean([list(scores(rts, first + hour * HOUR, first)) for hour in hours], axis=0)
    rows = [*enumerate(means, 1), ("all", means.mean(axis=0))]
    cells = [[str(label), *map(str.format, COLUMNS.values(), row)] for label, row in rows]
    print(f"{len(hours)} forecasts", table(["hour", *COLUMNS], cells), sep="\n\n")


if __name__ == "__main__":
    main()
