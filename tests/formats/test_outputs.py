"""An output is what its name says, and replaces only its own kind."""

import json
from pathlib import Path

import pytest

from hourahead.solver.formats.documents import write_document
from tests.formats.commands import run
from tests.formats.matpower_cases import script
from tests.solver.build import case, generator, load, offer

SCENARIOS = ("scenarios", "--ensemble", "paths.csv", "--case", "case.json")
COMMANDS = {
    "result.json": ("solve", "case.json", "--out"),
    "imported.json": ("import", "matpower", "small.m", "--out"),
    "from-tables.json": ("import", "tables", "tables", "--out"),
    "merged.json": (*SCENARIOS, "--out-case"),
    "forecast.json": (*SCENARIOS, "--out"),
    "forecast.csv": (*SCENARIOS, "--out"),
    "comparison.json": (
        "simulate",
        "case.json",
        "--policy=perfect",
        "--dispatch-minutes=60",
        "--jobs=1",
        "--out",
    ),
    "report.html": ("report", "case.json", "result.json", "--out"),
}
CASES = {"case.json", "imported.json", "from-tables.json", "merged.json"}


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("outputs"))
        write_document(case([generator("G"), load("D", 50)], [offer("G", 20)]), "case.json")
        Path("small.m").write_text(script())
        Path("paths.csv").write_text("time,path,G\n2026-01-05T00:00Z,1,60\n")
        run("export", "case.json", "--out", "tables")
        for name, command in COMMANDS.items():
            run(*command, name)
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def refused(*arguments):
    """With nothing said of any work, and no file touched."""
    before, said = contents(), run(*arguments, status=2)
    assert (said.count("\n"), contents()) == (1, before)
    return said


@pytest.mark.parametrize("command", [*COMMANDS.values(), ("import", "rts-gmlc", "tables", "--out")])
def test_a_name_that_promises_another_format_is_refused(command):
    for suffix in (".xlsx", ".XLS", ".m", ".parquet", ".json.gz", ".pdf", ".yaml", ".tsv"):
        if (command[0], suffix) == ("solve", ".xlsx"):
            continue
        assert "is written as" in refused(*command, f"new{suffix}")


@pytest.mark.parametrize(
    "arguments",
    [
        (*COMMANDS["result.json"], "new.csv"),
        (*COMMANDS["comparison.json"], "new.html"),
        (*COMMANDS["report.html"], "new.json"),
        *(
            ("export", "case.json", "--out", f"new.{suffix}")
            for suffix in ("csv", "json", "xls", "ods", "zip")
        ),
    ],
)
def test_the_format_of_another_command_is_refused(arguments):
    assert "is written as" in refused(*arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_replaces_its_own_kind_and_no_other(name):
    own = Path(f"mine{Path(name).suffix}")
    others = [Path(other).read_bytes() for other in COMMANDS if other != name and not {name, other} <= CASES]
    for content in (
        *others,
        b'{"budget": 1}',
        b"time,G\n",
        b"<!doctype html><title>Ours</title>",
        b"PK\3\4\xff",
    ):
        own.write_bytes(content)
        assert "exists, and is not" in refused(*COMMANDS[name], own)
    for content in (b"", Path(name).read_bytes()):
        own.write_bytes(content)
        run(*COMMANDS[name], own)
        assert own.read_bytes()[:20] == Path(name).read_bytes()[:20]
    own.unlink()


def test_no_input_is_replaced_under_any_name():
    Path("link.json").symlink_to("case.json")
    Path("twin.json").hardlink_to("case.json")
    for name in ("case.json", "link.json", "twin.json"):
        assert "would be lost" in refused(*SCENARIOS, "--out", name)
    assert "would be lost" in refused(*SCENARIOS[:-1], "tables", "--out", "tables/forecast.csv")


def test_a_case_takes_new_scenarios_in_place():
    run(*SCENARIOS, "--out-case", "beside.json")
    before = Path("case.json").read_bytes()
    run(*SCENARIOS, "--out-case", "case.json")
    assert Path("case.json").read_bytes() == Path("beside.json").read_bytes()
    Path("case.json").write_bytes(before)


def test_one_bad_output_of_two_leaves_both_unwritten():
    assert "folder does not exist" in refused(*SCENARIOS, "--out-case", "new.json", "--out", "no/new.csv")
    assert "both" in refused(*SCENARIOS, "--out-case", "new.json", "--out", "./new.json")


def test_places_that_cannot_be_written_are_refused_before_the_work():
    Path("blocked.json.partial").write_text("mine")
    assert "is a file" in refused(*COMMANDS["comparison.json"], "blocked.json")
    assert "cannot be written" in refused(*COMMANDS["comparison.json"], "small.m/new.json")
    assert "cannot be written" in refused(*COMMANDS["result.json"], "x" * 300)
    assert "is a folder" in refused(*COMMANDS["report.html"], "tables")


@pytest.mark.parametrize("name", ["plain", "run.2", "UPPER.JSON", "result.tmp"])
def test_a_name_that_promises_nothing_else_takes_json(name):
    run(*COMMANDS["result.json"], name)
    assert json.loads(Path(name).read_bytes())["expected_cost"] == 1000
