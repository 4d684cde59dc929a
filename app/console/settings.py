"""The page Settings and its forms: changing settings, pausing and archiving."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hourahead.app.console.postings import Done, Posting, UnconfirmedError, read_number
from hourahead.app.console.scenes import Scene, View
from hourahead.app.market.inputs import archive as archiving
from hourahead.app.market.inputs.markets import closed_by_change, patch_market
from hourahead.app.market.stored.definition import read_market
from hourahead.app.report.panels import counted
from hourahead.solver.errors import InputError, Problem


class Setting(NamedTuple):
    """One with `options` is chosen, by label. The others are numbers, except for the time zone."""

    label: str
    hint: str = ""
    options: Mapping[str, object] | None = None


_FIXED = "Fixed once the market has cleared."
GROUPS = {
    "Time": {
        "timezone": Setting("Time zone", _FIXED),
        "period_minutes": Setting("Period (minutes)", _FIXED),
        "horizon_periods": Setting("Horizon (periods)", "How far a clearing plans."),
        "gate_minutes": Setting("Gate (minutes)", "How long before a period its inputs freeze."),
    },
    "Dispatch": {
        "dispatch_minutes": Setting("Interval (minutes)", "It divides a period."),
        "look_ahead_minutes": Setting("Look-ahead (minutes)", "How far a dispatch plans."),
        "bands": Setting(
            "Units move within", options={"offered reserve": "offers", "bought band": "contract"}
        ),
        "response_minutes": Setting("Response (minutes)", "The time to answer a contingency."),
    },
    "Money": {
        "offer_floor": Setting("Offer floor ($/MWh)"),
        "offer_cap": Setting("Offer cap ($/MWh)"),
        "surplus_to": Setting("Rent goes to", options={"the operator": "operator", "the loads": "load"}),
        "invoice_after_days": Setting("Invoice after (days)", "If empty, never."),
    },
    "Solving": {
        "gap": Setting("Gap", "As a fraction: 0.005 is 0.5 %."),
        "time_limit_s": Setting("Time limit (s)", "If empty, until the job is due."),
        "network": Setting("Network", options={"DC": "dc", "DC with losses": "dc_losses", "AC": "ac"}),
        "ac_periods": Setting("Periods on AC", "If empty, all."),
        "states": Setting("Keep every state", options={"no": False, "yes": True}),
    },
}
SETTINGS = {name: setting for group in GROUPS.values() for name, setting in group.items()}
_MAY_BE_EMPTY = ("invoice_after_days", "time_limit_s", "ac_periods")


def settings_page(scene: Scene) -> View:
    scene.action.caller.require("operator")
    values = {name: _shown(name, getattr(scene.market.definition, name)) for name in SETTINGS}
    return View([], {"groups": GROUPS, "values": values})


def _shown(name: str, value: object) -> str:
    if options := SETTINGS[name].options:
        return next(label for label, own in options.items() if own == value)
    return "" if value is None else str(value).removesuffix(".0")


def _read(name: str, text: str) -> object:
    if options := SETTINGS[name].options:
        return options.get(text, text)
    if not text and name not in _MAY_BE_EMPTY:
        raise InputError([Problem(f"/{name}", "must not be empty")])
    if not text or name == "timezone":
        return text or None
    number = read_number(text, f"/{name}")
    return int(number) if number.is_integer() else number


def change_settings(posting: Posting) -> Done:
    """Only what this visitor changed, so that a page which was long open undoes nobody else's change."""
    patch: dict[str, Any] = {}
    problems = list[Problem]()
    for name in SETTINGS:
        if name in posting.values and posting.text(name) != posting.values.get(f"was-{name}"):
            try:
                patch[name] = _read(name, posting.text(name))
            except InputError as error:
                problems += error.problems
    if problems:
        raise InputError(problems)
    with posting.change() as scene:
        summary = patch_market(scene.action, scene.market.id, patch)
        changed = read_market(scene.action.session, scene.market.id)
        if gates := closed_by_change(scene.market, changed, scene.action.now):
            count, span = (
                counted(gates.count, "gate"),
                f"{scene.when(gates.start)} to {scene.when(gates.end)}",
            )
            effect = f"With the longer gate, the periods from {span} take no more offers, and clear at once."
            posting.confirm(UnconfirmedError(f"This will close {count}", effect, f"Close {count}", count))
    changes = [
        f"{SETTINGS[name].label}: from {_shown(name, before) or 'none'} to {_shown(name, after) or 'none'}"
        for name in patch
        if (before := getattr(scene.market.definition, name)) != (after := getattr(summary, name))
    ]
    said = f"The settings are saved as version {summary.version}" if changes else "Nothing was changed"
    return Done(said, [*changes, *summary.warnings])


def pause(posting: Posting) -> Done:
    with posting.change() as scene:
        summary = patch_market(scene.action, scene.market.id, {"scheduled": False})
        effect = "No period is cleared and no interval is dispatched until you resume it, or ask for each."
        posting.confirm(UnconfirmedError("Pause the market?", effect, "Pause it"))
    return Done("The market is paused", summary.warnings)


def resume(posting: Posting) -> Done:
    with posting.change() as scene:
        was_replaying = not (scene.is_paused or scene.has_clock)
        summary = patch_market(scene.action, scene.market.id, {"scheduled": True})
        if was_replaying:
            effect = "The gates of all periods up to the present will close."
            posting.confirm(UnconfirmedError("Put the market on the clock?", effect, "Start the clock"))
    gate = [f"The next gate is at {scene.when(summary.next_gate)}."] if summary.next_gate else []
    return Done("The market runs on the clock", [*gate, *summary.warnings])


def archive(posting: Posting) -> Done:
    with posting.change() as scene:
        notes = archiving.archive_market(scene.action, scene.market.id).warnings
        effect = " ".join(["It stops, and takes no input until it is restored. Nothing is deleted.", *notes])
        posting.confirm(UnconfirmedError("Archive the market?", effect, "Archive it"))
    return Done("The market is archived", notes)


def restore(posting: Posting) -> Done:
    with posting.change() as scene:
        return Done(
            "The market is restored", archiving.restore_market(scene.action, scene.market.id).warnings
        )
