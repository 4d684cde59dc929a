"""What this release stored and promised, which every later one must keep."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from hourahead.app.api import examples
from hourahead.app.db.database import Database
from hourahead.app.db.schema import migrate
from hourahead.app.settings import Settings
from hourahead.solver.formats import read_case
from hourahead.solver.formats.documents import read_result
from hourahead.solver.solving import solve
from tests.service.released import delay_opening_readings
from tests.service.rig import Rig, at, on_both

STORED = Path(__file__).with_name("stored")
PROSE = {"description", "summary", "example", "examples", "title", "version", "tags"}


def test_a_database_of_the_first_release_opens_and_goes_on(tmp_path, solver):
    with closing(sqlite3.connect(tmp_path / "hourahead.db")) as connection:
        connection.executescript((STORED / "database-1.sql").read_text())
    with closing(Database(Settings.model_construct(data_dir=tmp_path).database)) as database:
        migrate(database)
        with closing(Rig(database, solver)) as rig:
            delay_opening_readings(database)
            for path, stored in json.loads((STORED / "rows-1.json").read_text()).items():
                rows = rig.operator.rows(path)
                if path == "settlements":
                    # Gas gave 2 MW too few for five minutes, at 45 $/MWh. The release counted that as rent.
                    rent = stored.pop()
                    stored += [rent | {"amount": "2997.00"}, rent | {"kind": "imbalance", "amount": "7.50"}]
                assert [
                    {name: row[name] for name in old} for row, old in zip(rows, stored, strict=True)
                ] == stored
            rig.dispatch(5)
            rig.clear(1)
            assert len(rig.operator.rows("contracts", start=at(1))) == 4


def test_a_case_and_a_result_of_format_1_open():
    result = read_result(STORED / "result-1.json")
    assert solve(read_case(STORED / "case-1.json")).expected_cost == pytest.approx(
        result.expected_cost, rel=0.005
    )


def breaks(old, new, place=""):
    """Where the new document drops or changes what the old one had, or demands more of a request."""
    if isinstance(old, dict) and isinstance(new, dict):
        if old.get("additionalProperties") is False and set(new.get("required", ())) - set(
            old.get("required", ())
        ):
            yield f"{place}/required"
        for name in old.keys() - (() if place.endswith("/properties") else PROSE):
            yield from breaks(old[name], new.get(name, "absent"), f"{place}/{name}")
    elif isinstance(old, list) and isinstance(new, list):
        for n, item in enumerate(old):
            if all(any(breaks(item, other)) if isinstance(item, dict) else item != other for other in new):
                yield f"{place}/{n}"
    elif old != new:
        yield place


def test_the_api_keeps_all_that_its_stored_description_has(rig):
    """After a deliberate change, save the server's /openapi.json over the stored copy."""
    stored, current = json.loads((STORED / "openapi.json").read_text()), rig.http.get("/openapi.json").json()
    del stored["components"]["schemas"]["Offer"]["properties"]["max_mw"]["anyOf"][0]["minimum"]  # a store's
    del stored["components"]["schemas"]["Offer"]["properties"]["no_load"]["minimum"]  # it may be negative
    stored["components"]["schemas"]["Contingency"]["required"].remove("probability")  # a preventive one's
    assert list(breaks(stored, current)) == []
    del current["components"]["schemas"]["PriceRow"]["properties"]["lmp"]
    current["components"]["schemas"]["Order"]["required"].append("reason")
    expected = ["/components/schemas/Order/required", "/components/schemas/PriceRow/properties/lmp"]
    assert sorted(breaks(stored, current)) == expected


@on_both
@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_mismatch(database, solver, tmp_path):
    with closing(Rig(database, solver, requests_per_s=10_000)) as rig:
        rig.open_market(hours=10)
        job = rig.clear()
        rig.dispatch(9 * 60 + 55)
        rig.operator.post("meters", examples.METERS)
        rig.operator.post("invoices", examples.INVOICES)
        # Archiving the market of the other routes would leave them nothing but refusals.
        rig.operator.expect(201, "PUT", "/v1/markets/spare", examples.MARKET)
        key = rig.operator.post("/v1/keys", examples.KEY)
        (tmp_path / "schemathesis.toml").write_text(
            f'[parameters]\n"path.market_id" = "m"\n"path.job_id" = "{job["id"]}"\n'
            f'"path.key_id" = "{key["id"]}"\n'
            '[[operations]]\ninclude-path-regex = "/(archive|restore)$"\n'
            'parameters = { "path.market_id" = "spare" }\n'
        )
        checks = (
            "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        )
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{rig.http.base_url}/openapi.json"),
            *("--header", f"Authorization: Bearer {rig.operator.key}", "--checks", checks),
            *("--phases", "examples,fuzzing", "--max-examples", "8", "--seed", "5", "--no-shrink"),
            *("--generation-database", "none", "--suppress-health-check", "all"),
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        archived = rig.operator.rows("/v1/audit", action="archive_market")
    assert done.returncode == 0, done.stdout + done.stderr
    assert {event["market_id"] for event in archived} == {"spare"}
