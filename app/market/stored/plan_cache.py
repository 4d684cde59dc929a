"""The plan behind a publication. The last few stay in memory, since a job's documents never change."""

import threading
from collections import OrderedDict

from pydantic_core import from_json
from sqlalchemy.orm import Session

from hourahead.app.db.columns import decode
from hourahead.app.db.tables import JobDocument, Publication
from hourahead.app.keys import Caller
from hourahead.app.market.stored.plan import Plan
from hourahead.app.market.stored.result_arrays import ResultArrays
from hourahead.solver.schema import Case, Result

KEPT = 8

_recent: OrderedDict[tuple[str, str], Plan] = OrderedDict()
_turns = threading.Lock()


def store_arrays(session: Session, publication: Publication, case: Case, result: Result) -> None:
    """Beside the job's result, and pruned with it. Only the published period's states are ever asked for."""
    stateless = {"states": None, "outlines": ()}
    periods = [p if p.start == publication.start else p.model_copy(update=stateless) for p in result.periods]
    arrays = ResultArrays.of(case.system, result.model_copy(update={"periods": tuple(periods)}).to_data())
    session.add(JobDocument(job_id=publication.job_id, kind=_kind(publication), content=arrays.to_bytes()))


def plan_behind(session: Session, publication: Publication) -> Plan | None:
    """None if the job's documents are no longer kept. It holds everyone's data: the caller must filter."""
    key = publication.job_id, _kind(publication)
    with _turns:
        if key in _recent:
            _recent.move_to_end(key)
            return _recent[key]
    if (plan := _read(session, publication)) is None:
        return None
    with _turns:
        _recent[key] = plan
        if len(_recent) > KEPT:
            _recent.popitem(last=False)
    return plan


def _read(session: Session, publication: Publication) -> Plan | None:
    """A dispatch has no arrays, since its result is small. Nor has what an earlier release published."""

    def document(kind: str) -> bytes | None:
        found = session.get(JobDocument, (publication.job_id, kind))
        return found.content if found else None

    if (case := document("case")) is None:
        return None
    if arrays := document(_kind(publication)):
        return Plan(decode(Case, case), ResultArrays.from_bytes(arrays))
    result = document("result")
    return Plan(decode(Case, case), from_json(result)) if result else None


def _kind(publication: Publication) -> str:
    return f"arrays-{publication.number}"


def hidden_contingencies(plan: Plan, caller: Caller) -> dict[str, str]:
    """What to call the contingencies that lose another owner's resource, whose ids tend to name it."""
    foreign = {resource.id for resource in plan.resources if not caller.may_see(resource.owner)}
    hidden = (own.id for own in plan.case.system.contingencies if foreign.intersection(own.resources))
    return {name: f"loss of another owner's resource ({n})" for n, name in enumerate(hidden, 1)}


def forget() -> None:
    with _turns:
        _recent.clear()
