"""Every policy in every world, compared."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from hourahead.solver.errors import SolveError
from hourahead.solver.simulation.checkpoints import Checkpoints
from hourahead.solver.simulation.comparison import Comparison, Policy, Run, Settings, Totals
from hourahead.solver.simulation.differences import differences_of
from hourahead.solver.simulation.end_states import Valuation
from hourahead.solver.simulation.replays import Replay, Step
from hourahead.solver.simulation.totals import run_of, totals_of
from hourahead.solver.simulation.workers import remaining_steps
from hourahead.solver.simulation.world import World, check_world


@dataclass(frozen=True)
class Simulation:
    """Its finished periods stay in `folder` until `tidy`, and are not solved again."""

    worlds: Sequence[World]
    policies: Sequence[Policy]
    settings: Settings
    folder: Path

    def run(self, jobs: int = 1, on_progress: Callable[[int, int], None] = lambda *_: None) -> Comparison:
        """`on_progress` is told how many periods are done, of how many."""
        for world in self.worlds:
            check_world(world, timedelta(minutes=self.settings.dispatch_minutes))
        fresh = self._replays()
        saved = [Checkpoints(self.folder, replay) for replay in fresh]
        replays = dict(enumerate(map(_resumed, fresh, saved)))
        done, periods = sum(r.done for r in replays.values()), sum(r.world.periods for r in fresh)
        on_progress(done, periods)
        with closing(remaining_steps(replays, jobs)) as steps:
            for key, index, step in steps:
                saved[key].save(index, step)
                done += 1
                on_progress(done, periods)
        valuations = {id(world): Valuation(world, self.settings) for world in self.worlds}
        runs = tuple(
            run_of(replay, _all_steps(replay, own), valuations[id(replay.world)])
            for replay, own in zip(fresh, saved, strict=True)
        )
        totals = {policy: _totals([run for run in runs if run.policy == policy]) for policy in self.policies}
        return Comparison(
            format=1, settings=self.settings, totals=totals, runs=runs, differences=differences_of(runs)
        )

    def tidy(self) -> None:
        for replay in self._replays():
            Checkpoints(self.folder, replay).remove()

    def _replays(self) -> list[Replay]:
        policies = dict.fromkeys(self.policies)
        return [Replay(world, policy, self.settings) for world in self.worlds for policy in policies]


def _resumed(replay: Replay, saved: Checkpoints) -> Replay:
    for step in saved.steps():
        replay = replay.after(step)
    saved.forget_from(replay.done)
    return replay


def _all_steps(replay: Replay, saved: Checkpoints) -> Iterator[Step]:
    steps = saved.steps()
    for _ in range(replay.world.periods):
        if (step := next(steps, None)) is None:
            raise SolveError(f"{saved.folder} lost some of its periods meanwhile: run the simulation again")
        yield step


def _totals(runs: Sequence[Run]) -> Totals:
    return totals_of([period for run in runs for period in run.periods], [run.payments for run in runs])
