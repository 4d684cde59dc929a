"""The plan behind a publication. The last few stay in memory, since a job's documents never change."""

import threading
from collections import OrderedDict

from pydantic_core import from_json
from sqlalchemy.orm import Session

from app.db.columns import decode
from app.db.tables import JobDocument, Publication
from app.keys import Caller
from app.market.plan import Plan
from solver.schema import Case

KEPT = 8

_recent: OrderedDict[str, Plan] = OrderedDict()
_turns = threading.Lock()


def plan_behind(session: Session, publication: Publication) -> Plan | None:
    """None if the job's documents are no longer kept. It holds everyone's data: the caller must filter."""
    job_id = publication.job_id
    with _turns:
        if job_id in _recent:
            _recent.move_to_end(job_id)
            return _recent[job_id]
    case, result = (session.get(JobDocument, (job_id, kind)) for kind in ("case", "result"))
    if case is None or result is None:
        return None
    plan = Plan(decode(Case, case.content), from_json(result.content))
    with _turns:
        _recent[job_id] = plan
        if len(_recent) > KEPT:
            _recent.popitem(last=False)
    return plan


def hidden_contingencies(plan: Plan, caller: Caller) -> dict[str, str]:
    """What to call the contingencies that lose another owner's resource, whose ids tend to name it."""
    foreign = {resource.id for resource in plan.resources if not caller.may_see(resource.owner)}
    hidden = (own.id for own in plan.case.system.contingencies if foreign.intersection(own.resources))
    return {name: f"loss of another owner's resource ({n})" for n, name in enumerate(hidden, 1)}


def forget() -> None:
    with _turns:
        _recent.clear()
