"""The page of one clearing or dispatch: how it ended, and what it warns of."""

from hourahead.app.console.health import JOBS
from hourahead.app.console.scenes import Scene, View
from hourahead.app.errors import NotFoundError
from hourahead.app.market.queries.jobs import get_job
from hourahead.app.market.views.jobs import JobView
from hourahead.app.report.outcome import STATUSES
from hourahead.app.report.panels import dollars, percent


def job_page(scene: Scene) -> View:
    job = get_job(scene.action, scene.choices.job or "")
    if job.market_id != scene.market.id or job.stage == "study" or job.start is None:
        raise NotFoundError("this market has no such job")
    facts = [
        ("Status", job.status.capitalize() + ", and withdrawn" * job.withdrawn),
        ("Submitted", scene.when(job.created_at)),
    ]
    if (seconds := seconds_taken(job)) is not None:
        facts.append(("Took", f"{seconds:,.1f} s" + f", in attempt {job.attempts}" * (job.attempts > 1)))
    if own := job.summary:
        facts += [("Plan", STATUSES[own.status]), ("Expected cost", dollars(own.expected_cost))]
        proven = "None" if own.gap is None else percent(own.gap)
        facts += [("Proven gap", proven), ("Gap asked for", percent(job.options.gap))]
        facts += [("Violations", str(own.violations))]
    if job.reason:
        facts.append(("Reason", job.reason))
    title = f"{JOBS[job.stage].capitalize()} of {scene.when(job.start)}"
    return View([], {"job": job, "heading": title, "facts": facts})


def seconds_taken(job: JobView) -> float | None:
    return (job.finished_at - job.started_at).total_seconds() if job.finished_at and job.started_at else None
