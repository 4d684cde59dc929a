"""How long each later clearing of a simulated RTS-GMLC day takes, from the plan of the hour before.

python benchmarks/rolling.py RTS_FOLDER [--day 2020-04-15] [--hours 24]   (prints one line of JSON)
"""

import argparse
import json
from datetime import timedelta
from pathlib import Path
from statistics import median

from dispatches import world_of

from hourahead import Options, ScenarioOptions, verify
from hourahead.solver.simulation.comparison import Settings
from hourahead.solver.simulation.replays import Replay
from hourahead.solver.simulation.steps import next_step


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("--day", default="2020-04-15")
    parser.add_argument("--hours", type=int, default=24)
    given = parser.parse_args()
    settings = Settings(
        dispatch_minutes=30,  # They only carry the state from one clearing to the next.
        options=Options(gap=0.01, time_limit_s=120, states=True),
        scenarios=ScenarioOptions(scenarios=1, tail_probability=0.05),
    )
    replay = Replay(world_of(given.source, given.day, timedelta(hours=given.hours)), "rolling", settings)
    seconds, gaps, findings = [], [], 0
    while not replay.finished:
        replay = replay.after(step := next_step(replay))
        seconds.append(round(step.plan.result.timings["total"], 1))
        gaps.append(step.plan.result.gap)
        findings += len(verify(step.plan.case, step.plan.result).findings)
    figures = {"first_s": seconds[0], "median_s": median(seconds[1:]), "worst_s": max(seconds[1:])}
    print(json.dumps(figures | {"worst_gap": max(gaps), "findings": findings, "each_s": seconds}))


if __name__ == "__main__":
    main()
