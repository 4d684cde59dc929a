"""The forms that ask for a clearing or a dispatch, cancel one, and withdraw clearings."""

import re

from hourahead.app.console.health import JOBS
from hourahead.app.console.postings import Done, Posting, UnconfirmedError
from hourahead.app.errors import NotFoundError
from hourahead.app.market.inputs import job_requests, withdrawals
from hourahead.app.market.inputs.job_requests import Order
from hourahead.app.market.inputs.withdrawals import Withdrawal
from hourahead.app.market.queries.gates import GateQuery, gates_closing
from hourahead.app.market.stored.gates import is_dispatched_early
from hourahead.app.report.panels import counted
from hourahead.solver.errors import InputError, Problem


def order_job(posting: Posting) -> None:
    """It asks only once the request has passed, so that nobody confirms what is then refused."""
    stage = next((own for own in JOBS if own == (posting.text("stage") or "hour_ahead")), None)
    if stage is None:
        raise InputError([Problem("", "choose Clear or Dispatch")])
    order = Order.parse({"start": posting.time("start"), "reason": posting.text("reason") or None})
    with posting.change() as scene:
        gates = None
        if stage == "hour_ahead":
            try:
                gates = gates_closing(scene.action, scene.market.id, GateQuery(start=order.start))
            except InputError as error:
                raise InputError(Problem("/start", own.detail) for own in error.problems) from None
        job_requests.request_job(scene.action, scene.market.id, stage, order)
        if gates and gates.count > 1:
            count, last = f"{gates.count:,} gates", scene.when(order.start)
            effect = (
                f"Clearing {last} closes every gate from {scene.when(gates.start)} up to its own. "
                "Nobody can then change an offer for those periods, unless you withdraw the clearing."
            )
            posting.confirm(UnconfirmedError(f"This will close {count}", effect, f"Close {count}", count))
        if stage == "real_time" and is_dispatched_early(scene.market, order.start, scene.action.now):
            asked = f"Dispatch {scene.when(order.start)} already?"
            effect = "It is more than a period ahead. It will bind, unless you withdraw its period."
            posting.confirm(UnconfirmedError(asked, effect, "Dispatch it"))


def cancel_job(posting: Posting) -> None:
    if not re.fullmatch(r"[\w.-]{1,64}", job_id := posting.text("cancel")):
        raise NotFoundError("there is no such job")
    with posting.change() as scene:
        job_requests.cancel_job(scene.action, job_id)


def withdraw_clearings(posting: Posting) -> Done:
    asked = Withdrawal.parse({"start": posting.time("start"), "reason": posting.text("reason")})
    with posting.change() as scene:
        gone = withdrawals.withdraw_clearings(scene.action, scene.market.id, asked)
        counts = [
            counted(len(gone.periods), "clearing"),
            *([counted(len(gone.intervals), "dispatch", "dispatches")] if gone.intervals else []),
            *([counted(len(gone.cancelled_jobs), "unfinished job")] if gone.cancelled_jobs else []),
        ]
        what, first = " and ".join(counts), gone.first_open_period
        reopened = f"Gates are open from {scene.when(first)} on." if first else "All gates are open."
        effect = f"From {scene.when(asked.start)} on, contracts and prices will no longer stand."
        posting.confirm(UnconfirmedError(f"Withdraw {what}?", effect, "Withdraw", what))
    return Done(f"Withdrawn: {what}", [reopened, *gone.warnings])
