"""How long a dispatch with its look-ahead takes, from what the market knows to its result.

    python benchmarks/dispatches.py CASE_OR_RTS_FOLDER [--day 2020-04-15] [--hours 2]

The market is simulated, and each dispatch's case is assembled and solved. Its clearings are not timed.
"""

import argparse
import resource
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

from hourahead import Options, read_case
from hourahead.solver.formats.rts_gmlc import TIMEZONE, read_rts_gmlc
from hourahead.solver.simulation.comparison import Settings
from hourahead.solver.simulation.replays import Replay
from hourahead.solver.simulation.rts import rts_world
from hourahead.solver.simulation.steps import next_step
from hourahead.solver.simulation.world import World, case_world, drawn_path, gliding

INTERVAL = timedelta(minutes=5)


def world_of(source: Path, day: str, span: timedelta) -> World:
    """What comes true in a case moves in straight lines between one drawn scenario and the next."""
    if source.is_dir():
        start = datetime.fromisoformat(day).replace(tzinfo=TIMEZONE)
        return rts_world(read_rts_gmlc(source), start, start + span, timedelta(hours=24))
    case = read_case(source)
    world = case_world(case, actual=gliding(drawn_path(case, 0), INTERVAL))
    return replace(world, end=world.start + span)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("--day", default="2020-04-15")
    parser.add_argument("--hours", type=int, default=2)
    parser.add_argument("--horizon", type=int, default=4)
    given = parser.parse_args()
    world = world_of(given.source, given.day, timedelta(hours=given.hours))
    replay = Replay(world, "rolling", Settings(horizon_periods=given.horizon, options=Options(gap=0.01)))
    seconds = []
    while not replay.finished:
        replay = replay.after(step := next_step(replay))
        seconds += [dispatched.seconds for dispatched in step.dispatches]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{len(seconds)} dispatches: median {median(seconds):.2f} s, worst {max(seconds):.2f} s")
    print(f"peak memory, with the clearings: {memory:,.0f} MB")


if __name__ == "__main__":
    main()
