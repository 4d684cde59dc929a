"""One policy in one world: what each period leaves behind, and what the next one needs of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from hourahead.solver.market_rules.records import Dispatch, Entry, Telemetry
from hourahead.solver.schema import Case, Outage, ResourceState, Result, UnitOrder, Violation
from hourahead.solver.schema.base import Document, Time
from hourahead.solver.simulation.comparison import Policy, Settings
from hourahead.solver.simulation.world import World


class Plan(Document):
    case: Case
    result: Result


class Dispatched(Document):
    """`violations` are those of the state that came true. `seconds` is what its case and its solve took."""

    record: Dispatch
    out_of_band_mw: float
    violations: tuple[Violation, ...]
    seconds: float


class Clearing(Document):
    """`plan` is that of the clearing from `start`. `failure` says why one that was due gave none."""

    start: Time
    plan: Plan | None = None
    failure: str | None = None
    warnings: tuple[str, ...] = ()


class Cleared(Clearing):
    entry: Entry | None


class Step(Cleared):
    """A period that has passed. The gates of the `upcoming` ones, and of `tomorrow`, closed meanwhile."""

    end: Time
    dispatches: tuple[Dispatched, ...]
    upcoming: tuple[Cleared, ...] = ()
    tomorrow: Clearing | None = None
    final_state: dict[str, ResourceState]
    cpu_s: float


@dataclass(frozen=True)
class Replay:
    """After `done` periods. `tomorrow` is the last clearing that a daily policy made at noon."""

    world: World
    policy: Policy
    settings: Settings
    done: int = 0
    plan: Plan | None = None
    tomorrow: Clearing | None = None
    entries: Sequence[Entry] = ()
    dispatches: Sequence[Dispatch] = ()
    upcoming: Sequence[Cleared] = ()
    starts: Sequence[UnitOrder] = ()

    @property
    def now(self) -> datetime:
        return self.world.start + self.done * self.world.period

    @property
    def finished(self) -> bool:
        return self.done >= self.world.periods

    def after(self, step: Step) -> Self:
        records = [dispatched.record for dispatched in step.dispatches]
        starts = [*self.starts, *(order for record in records for order in record.starts)]
        return replace(
            self,
            done=self.done + 1,
            plan=step.plan or self.plan,
            tomorrow=step.tomorrow or self.tomorrow,
            entries=[step.entry] if step.entry else [],
            dispatches=records[-1:],
            upcoming=step.upcoming,
            # The next clearing still asks who started the runs that the last one did not know of.
            starts=[order for order in starts if order.end > step.start - self.world.period],
        )

    def first_reading(self, dispatched: bool) -> Telemetry:
        """Once there is a dispatch, only the locks of the initial state still matter."""
        state = dict(self.world.state)
        if dispatched:
            state = {name: ResourceState(locked=own.locked) for name, own in state.items() if own.locked}
        return Telemetry(at=self.world.start, state=state)

    def known_outages(self, before: datetime) -> Sequence[Outage]:
        """Except to foresight, an outage is a surprise until it begins, and a repair until it is done."""
        if self.policy == "perfect":
            return self.world.all_outages
        failures = (
            own if own.end and own.end < before else own.model_copy(update={"end": None})
            for own in self.world.failures
        )
        return [own for own in (*self.world.outages, *failures) if own.start is None or own.start < before]
