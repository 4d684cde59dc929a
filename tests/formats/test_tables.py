"""A case written as tables and read back, and tables that are wrong."""

import json
import shutil
from datetime import datetime

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from hourahead.solver.errors import InputError
from hourahead.solver.formats import Spelling, load_case, read_case
from hourahead.solver.formats.tables import write_tables
from hourahead.solver.schema import Case
from tests.formats.spellings import SPELLINGS, comparable, respell
from tests.random_cases import random_case, random_dispatch, random_offline_case, random_scarce_case
from tests.random_grids import random_grid_case
from tests.support import REFERENCE

SMALL = {
    "buses.csv": "id\nA\n",
    "generators.csv": "id,bus,max_mw\nG,A,100\n",
    "loads.csv": "id,bus\nD,A\n",
    "offers.csv": "resource,energy_1_mw,energy_1_price\nG,100,20\n",
    "forecast.csv": "start,D\n2026-01-05T00:00Z,50\n2026-01-05T01:00Z,60\n",
}


def small(folder, **changed):
    for name, text in (SMALL | {f"{name}.csv": text for name, text in changed.items()}).items():
        (folder / name).write_text(text)
    return folder


def cases():
    yield from (read_case(path) for path in sorted(REFERENCE.glob("*.case.json")))
    yield from map(random_case, range(25))
    yield from (make(seed) for make in (random_offline_case, random_scarce_case) for seed in range(3))
    yield from map(random_dispatch, range(10))
    yield from map(random_grid_case, range(6))


GRID = {"buses": "id\nA\nB\n", "branches": "id,from_bus,to_bus,x_pu\nL,A,B,0.1\nM,A,B,0.1\n"}


def test_rows_with_one_id_are_one_hub_or_interface(tmp_path):
    hubs, interfaces = "id,bus,weight\nH,A,\nK,B,\nH,B,3\n", "id,branch,weight,max_mw\nF,L,1,\nF,M,-1,40\n"
    case = load_case(small(tmp_path, **GRID, hubs=hubs, interfaces=interfaces)).case
    assert [(hub.id, hub.buses) for hub in case.system.hubs] == [("H", {"A": 1, "B": 3}), ("K", {"B": 1})]
    assert [(own.branches, own.max_mw) for own in case.system.network.interfaces] == [({"L": 1, "M": -1}, 40)]
    write_tables(case, tmp_path / "again")
    assert comparable(load_case(tmp_path / "again").case) == comparable(case)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"hubs": "id,bus\nH,A\nH,Z\nH,B\n"}, "hubs.csv: row 3.*unknown bus 'Z'"),
        ({"hubs": "id,bus\nH,A\nH,A\n"}, "row 3.*second row for bus 'A'"),
        ({"hubs": "id,bus\nH,\n"}, "row 2.*names no bus"),
        ({"interfaces": "id,branch,max_mw\nF,L,1\nF,M,2\n"}, "row 3.*another max_mw"),
        ({"contingencies": "id,branch_1\nK,L\n"}, "row 2.*is required, unless"),
    ],
)
def test_a_wrong_row_of_a_group_is_named(tmp_path, tables, said):
    with pytest.raises(InputError, match=said):
        load_case(small(tmp_path, **GRID, **tables))


def test_every_case_comes_back_from_a_folder(tmp_path):
    for n, case in enumerate(cases()):
        write_tables(case, tmp_path / str(n))
        assert comparable(load_case(tmp_path / str(n)).case) == comparable(case)


@pytest.mark.parametrize("make", [random_case, random_dispatch, random_offline_case])
@pytest.mark.parametrize("seed", range(3))
def test_a_case_comes_back_from_a_workbook(tmp_path, make, seed):
    def rounded(case):
        """A workbook keeps 16 digits."""
        text = json.dumps(comparable(case), default=str)
        return json.loads(text, parse_float=lambda number: round(float(number), 10))

    write_tables(make(seed), tmp_path / "case.xlsx")
    assert rounded(load_case(tmp_path / "case.xlsx").case) == rounded(make(seed))


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_case(tmp_path, name):
    for seed in range(4):
        case = random_case(seed).model_copy(update={"name": "Île-de-France; Zürich, été"})
        write_tables(case, folder := tmp_path / str(seed))
        assert comparable(load_case(folder, respell(folder, name)).case) == comparable(case)


def case_named(name):
    scenarios = [{"id": name, "mw": {name: 1.5}, "contingencies": {name: None}}]
    later = [{"id": name, "probability": {name: 1}, "mw": {name: 2}}]
    system = {
        "network": {"buses": [{"id": name}]},
        "resources": [{"id": name, "kind": "load", "bus": name}],
        "contingencies": [{"id": name, "probability": 0.1, "resources": [name]}],
    }
    forecast = {"start": "2026-01-05T00:00Z", "periods": [{"scenarios": scenarios}, {"scenarios": later}]}
    return Case.parse({"name": f"{name}\r\n", "system": system, "forecast": forecast, "state": {name: {}}})


AWKWARD = [
    "=1+1",
    "'=x",
    "007",
    " a ",
    "start",
    "notes",
    "#N/A",
    "after:x",
    "Total",
    'a";,b',
    "e\u0301",
    "```",
]


@settings(max_examples=40)
@given(
    st.sampled_from(AWKWARD) | st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=8)
)
@example("```")
def test_any_id_comes_back(tmp_path_factory, name):
    write_tables(case_named(name), folder := tmp_path_factory.mktemp("ids"))
    assert comparable(load_case(folder).case) == comparable(case_named(name))


@pytest.mark.parametrize("name", AWKWARD)
def test_ids_stay_text_in_a_workbook(tmp_path, name):
    write_tables(case_named(name), path := tmp_path / "case.xlsx")
    assert load_workbook(path)["buses"]["A2"].data_type == "s"
    assert comparable(load_case(path).case) == comparable(case_named(name))


def test_no_cell_of_a_csv_file_is_a_formula(tmp_path):
    write_tables(case_named("=1+1"), tmp_path)
    assert (tmp_path / "buses.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert ",'=1+1," in (tmp_path / "forecast.csv").read_text()


def test_tables_that_exist_are_not_replaced(tmp_path):
    with pytest.raises(InputError, match="already exists"):
        write_tables(random_case(0), small(tmp_path))
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == SMALL


def test_what_is_left_out_is_said(tmp_path):
    (tmp_path / "map.png").write_bytes(b"")
    small(tmp_path, buses="Our grid\nID,Comment\nA,the only one\n", weather="t\n1\n")
    (tmp_path / "buses.csv").rename(tmp_path / "Buses.CSV")
    notes = " ".join(load_case(tmp_path).notes)
    assert all(part in notes for part in ("map.png", "weather.csv", "'Comment'", "above the header in row 2"))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (
            {"generators": "id,bus,max_mw\nG,A,lots\n"},
            "generators.csv: row 2, column 'max_mw': must be a number",
        ),
        ({"generators": "id,bus,max_mw\n\nG,B,1\n"}, "generators.csv: row 3, column 'bus': unknown bus 'B'"),
        ({"generators": "id,bus,max_mw\nG,A,\n"}, "generators.csv: row 2, max_mw: is required"),
        ({"generators": "id,bus\nG,A\n"}, "generators.csv: row 1: has no column 'max_mw'"),
        ({"generators": "id,bus,max_mw,min_mv\nG,A,9,1\n"}, "unknown column 'min_mv'; did you mean 'min_m"),
        ({"generators": "id,bus,max_mw,Max (MW)\nG,A,9,1\n"}, "repeats column 'max_mw'"),
        ({"generators": "id,bus,max_mw\nG,A,1,5\n"}, "row 2, column 4: '5' has no header"),
        ({"loads": 'id,bus\n"D,A\nE,A\n'}, "loads.csv: row 2: a quotation mark"),
        ({"loads": "id,bus\nG,A\n"}, "loads.csv: row 2, column 'id': duplicate resource id 'G'"),
        ({"offers": "resource,energy_2_mw,energy_2_price\nG,1,2\n"}, "row 2: energy number 1 is empty"),
        ({"state": "resource,mw\nG,1\nG,2\n"}, "state.csv: row 3: is a second row for 'G'"),
        ({"settings": "alpha\n0\n0.5\n"}, "settings.csv: row 3: is one too many"),
        ({"settings": "alpha\n2\n"}, "settings.csv: row 2, column 'alpha': must be less than 1"),
        ({"branch": "id\n"}, "unknown table 'branch.csv'; did you mean 'branches'"),
        ({"buses": ""}, "the table buses: must not be empty"),
        ({"forecast": "start,E\n2026-01-05T00:00Z,5\n"}, "forecast.csv: row 2, column 'E': unknown resource"),
    ],
)
def test_a_refusal_names_table_row_and_column(tmp_path, changed, message):
    with pytest.raises(InputError) as refusal:
        load_case(small(tmp_path, **changed))
    assert message in str(refusal.value)
    assert refusal.value.source == str(tmp_path)


def test_tables_settle_each_others_decimal_mark(tmp_path):
    small(tmp_path, generators="id;bus;max_mw\nG;A;1.200\n")
    with pytest.raises(InputError, match=r"(?s)ambiguous.*--decimal comma.*hourahead import tables takes"):
        load_case(tmp_path)
    assert load_case(tmp_path, Spelling(decimal="point")).case.system.resources[0].max_mw == 1.2
    (tmp_path / "loads.csv").write_text("id;bus;mw\nD;A;2,5\n")
    assert load_case(tmp_path).case.system.resources[0].max_mw == 1200


@pytest.fixture
def book(tmp_path):
    write_tables(load_case(small(tmp_path)).case, tmp_path / "clean.xlsx")
    return load_workbook(tmp_path / "clean.xlsx")


def test_a_workbook_as_people_keep_it(tmp_path, book):
    book["forecast"]["A2"] = datetime.fromisoformat("2026-01-05T01:00")
    book["forecast"].merge_cells("B2:B3")
    book["generators"].insert_rows(1, 2)
    book["generators"]["A1"] = "Our plants"
    book["generators"]["Z900000"].number_format = "0.0"
    book["loads"].title = "Loads "
    book.create_sheet("scratch")["A1"] = "=1/0"
    book.save(tmp_path / "kept.xlsx")
    case, notes = load_case(tmp_path / "kept.xlsx", Spelling(timezone="Europe/Oslo"))
    assert case == load_case(tmp_path / "clean.xlsx").case
    assert any("scratch" in note for note in notes)


@pytest.mark.parametrize(
    ("cell", "message"), [("=2*50", "never worked out"), ("#REF!", "holds the error #REF!")]
)
def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path, book, cell, message):
    book["generators"]["H2"] = cell
    book.save(tmp_path / "wrong.xlsx")
    with pytest.raises(InputError, match=f"sheet 'generators': cell H2: .*{message}"):
        load_case(tmp_path / "wrong.xlsx")


def test_a_number_typed_as_text_in_a_workbook_may_be_ambiguous(tmp_path, book):
    book["generators"]["C2"] = "1.200"
    book.save(tmp_path / "typed.xlsx")
    with pytest.raises(InputError, match=r"column 'max_mw': '1\.200' is ambiguous"):
        load_case(tmp_path / "typed.xlsx")


def test_files_that_are_not_a_set_of_tables(tmp_path):
    with pytest.raises(InputError, match="has no table 'buses'"):
        load_case(tmp_path)
    with pytest.raises(InputError, match="give the folder"):
        load_case(small(tmp_path) / "buses.csv")
    with pytest.raises(InputError, match=r"save it as \.xlsx"):
        load_case(shutil.copy(tmp_path / "buses.csv", tmp_path / "branches.xlsx"))
    with pytest.raises(InputError, match=r"branches\.xlsx: is named like a table"):
        load_case(tmp_path)
