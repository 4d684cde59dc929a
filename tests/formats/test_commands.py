"""hourahead import and export."""

from hourahead.solver.formats import load_case
from tests.formats.commands import run
from tests.formats.matpower_cases import script
from tests.formats.spellings import comparable, respell


def test_from_matpower_through_tables_and_back(tmp_path):
    (source := tmp_path / "small.m").write_text(script(after="mpc.areas = [1 1];"))
    said = run("import", "matpower", source, "--out", first := tmp_path / "first.json")
    assert "note: Left out: the fields: areas." in said
    run("export", first, "--out", folder := tmp_path / "tables")
    respell(folder, "dotted dates")
    command = ("import", "tables", folder, "--out", second := tmp_path / "second.json")
    assert "--timezone" in run(*command, status=2)
    assert "--timezone: unknown time zone 'Oslo'" in run(*command, "--timezone", "Oslo", status=2)
    assert not second.exists()
    run(*command, "--timezone", "Europe/Oslo")
    assert comparable(load_case(second).case) == comparable(load_case(source).case)


def test_a_refusal_leaves_every_file_as_it_was(tmp_path):
    (source := tmp_path / "small.m").write_text(script())
    (out := tmp_path / "case.json").write_text("old")
    assert "would be lost" in run("import", "matpower", source, "--out", source, status=2)
    assert "cannot be read" in run("import", "matpower", tmp_path / "absent.m", "--out", out, status=2)
    assert "cannot be written" in run("export", source, "--out", tmp_path / "no" / "tables", status=2)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "small.m": script(),
        "case.json": "old",
    }
