"""The quick ways of reading what is stored give what the slow ones do."""

import json
from datetime import UTC
from pathlib import Path

import pytest
from sqlalchemy import delete, select

from hourahead.app.api import examples
from hourahead.app.db.columns import decode, encode
from hourahead.app.db.tables import JobDocument
from hourahead.app.demo.world import bundled_case
from hourahead.app.market.clock.publishing import publish_fallback
from hourahead.app.market.stored import plan_cache
from hourahead.app.market.stored.definition import lock_market
from hourahead.app.market.stored.readings import outputs_between, telemetry_between
from hourahead.solver.market_rules.telemetry import outputs_of
from hourahead.solver.schema import Case, Result
from tests.service.rig import START, at, on_both

STORED = Path(__file__).with_name("stored")


def test_a_document_is_decoded_as_it_would_be_parsed():
    result = Result.parse(json.loads((STORED / "result-1.json").read_text()))
    for document in (bundled_case(), Case.parse(examples.CASE), result):
        decoded = decode(type(document), encode(document))
        assert (decoded, encode(decoded)) == (document, encode(document))
    assert decoded.periods[0].start.tzinfo is UTC


@on_both
@pytest.mark.parametrize("states", [False, True])
def test_a_plan_is_explained_alike_from_its_arrays_and_from_its_result(rig, states):
    rig.open_market(states=states)
    job = rig.clear()
    with rig.service.transaction() as session:
        publish_fallback(lock_market(session, "m"), job["id"], START.replace(hour=15), rig.now)

    def answers_without(kinds):
        """The documents are put back afterwards."""
        with rig.service.transaction() as session:
            gone = session.execute(select(JobDocument.__table__).where(kinds)).mappings().all()
            session.execute(delete(JobDocument).where(kinds))
        assert gone
        plan_cache.forget()
        asked = {"why/price": {"location": "north"}, "why/reserve": {"resource": "gas"}}
        found = [rig.operator.get(path, start=at(t), **asked[path]) for t in (0, 1) for path in asked]
        with rig.service.transaction() as session:
            session.add_all(JobDocument(**row) for row in gone)
        return found

    from_arrays = answers_without(JobDocument.kind == "result")
    assert from_arrays == answers_without(JobDocument.kind.startswith("arrays"))
    assert [bool(answer["states"]) for answer in from_arrays] == [True, True, states, states]


@on_both
def test_meters_are_read_as_the_telemetry_has_them(rig):
    rig.open_market()
    posts = [
        (0, {"coal": {"mw": 50}, "gas": {"on": False}, "wind": {"on": True}}),
        (5, {"coal": {"mw": 60}, "gas": {"on": False}}),
        (5, {"coal": {"mw": 61.5}, "gas": {"on": True}}),
        (10, {"coal": {"mw": 20}}),
        (10, {"coal": {"on": False}}),
        (60, {"coal": {"mw": 70}}),
    ]
    for minutes, state in posts:
        rig.operator.post("telemetry", {"at": at(0, minutes), "state": state})
    with rig.service.transaction() as session:
        span = lock_market(session, "m"), START, START.replace(hour=15)
        outputs = outputs_between(*span)
        assert outputs == outputs_of(telemetry_between(*span))
    assert {name: sorted(own.values()) for name, own in outputs.items()} == {
        "coal": [20, 50, 61.5],
        "gas": [0],
    }
