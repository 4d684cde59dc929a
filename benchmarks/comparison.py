"""The four policies on three days of RTS-GMLC. Run it again to resume.

python benchmarks/comparison.py RTS_GMLC_FOLDER OUT_FOLDER [--jobs N]
"""

import argparse
import sys
from datetime import date, timedelta
from pathlib import Path
from statistics import fmean

from hourahead.solver.formats.documents import write_document
from hourahead.solver.formats.rts_gmlc import read_rts_gmlc
from hourahead.solver.simulation.comparison import POLICIES, RealisedCosts, Settings
from hourahead.solver.simulation.rts import rts_world
from hourahead.solver.simulation.runs import Simulation
from hourahead.solver.simulation.summary import table, totals_table

# The middle of April, July and October, fixed before any run. January has too few past errors to learn from.
DAYS = (date(2020, 4, 15), date(2020, 7, 15), date(2020, 10, 15))
SETTINGS = {
    "horizon_periods": 6,
    "options": {"gap": 0.05},
    "scenarios": {"scenarios": 1, "tail_probability": 0.05},
}
BY_DAY = (
    ("cost ($)", "cost"),
    ("unserved (MWh)", "unserved_mwh"),
    ("spilled wind (MWh)", "spilled_wind_mwh"),
)


def details(comparison):
    runs = {policy: [run for run in comparison.runs if run.policy == policy] for policy in POLICIES}
    totals = comparison.totals.values()
    for n, day in enumerate(DAYS):
        for label, field in BY_DAY:
            yield [f"{day} {label}", *(f"{getattr(own[n].totals, field):,.0f}" for own in runs.values())]
    for part in RealisedCosts.model_fields:
        yield [f"{part} ($)", *(f"{getattr(own.costs, part):,.0f}" for own in totals)]
    gaps = ([p.gap for run in own for p in run.periods if p.gap is not None] for own in runs.values())
    yield ["mean gap", *(f"{fmean(own):.2%}" for own in gaps)]
    yield ["largest gap", *(f"{own.largest_gap:.2%}" for own in totals)]
    yield ["CPU seconds", *(f"{sum(run.cpu_s for run in own):,.0f}" for own in runs.values())]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("out", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    rts, settings = read_rts_gmlc(arguments.folder), Settings.parse(SETTINGS)
    look_ahead = timedelta(hours=settings.horizon_periods)
    worlds = [
        rts_world(rts, start, start + timedelta(days=1), look_ahead) for start in map(rts.midnight, DAYS)
    ]
    simulation = Simulation(worlds, POLICIES, settings, arguments.out / "periods")
    comparison = simulation.run(arguments.jobs, lambda done, of: print(f"{done} of {of}", file=sys.stderr))
    write_document(comparison, arguments.out / "comparison.json")
    print(totals_table(comparison.totals), table(["", *POLICIES], list(details(comparison))), sep="\n\n")


if __name__ == "__main__":
    main()
