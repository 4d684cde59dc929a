"""A bad case is refused with the place and the cause."""

import json
from functools import reduce
from math import inf, nan
from operator import getitem

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hourahead.solver.errors import InputError
from hourahead.solver.formats import read_case
from hourahead.solver.formats.documents import write_document
from hourahead.solver.schema import Case
from tests.random_cases import random_case, random_dispatch
from tests.solver.build import document, generator, hour, line, link, load, loss, offer, scenario, store

GOOD = json.dumps(
    document(
        [generator("G", min_mw=10), store("S"), load("D", 100, "B")],
        [offer("G", 10), offer("S"), offer("D")],
        periods=[
            [scenario("a", 0.5), scenario("b", 0.5)],
            [scenario("a", {"a": 0.8, "b": 0.3}), scenario("b", {"a": 0.2, "b": 0.7})],
        ],
        branches=[line("L"), line("M")],
        links=[link("H", max_mw=20)],
        contingencies=[loss("K", 0.1, ["G"]), loss("J", 0.1, branches=["L"])],
        state={"S": {"mwh": 20}, "G": {"mw": 50}},
        outages=[{"id": "O", "branches": ["M"], "start": hour(1)}],
    )
)
G, S = "/system/resources/0", "/system/resources/1"
L, FIRST, SECOND = "/system/network/branches/0", *(f"/forecast/periods/{t}/scenarios" for t in (0, 1))
FALLING = [{"mw": 10, "price": 20}, {"mw": 10, "price": 15}]


def changed(pointer, value):
    data = json.loads(GOOD)
    *path, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
    reduce(getitem, path, data)[last] = value
    return data


def refusal(data):
    with pytest.raises(InputError) as caught:
        Case.parse(data)
    return {problem.pointer: problem.detail for problem in caught.value.problems}


@pytest.mark.parametrize(
    ("pointer", "value", "cause"),
    [
        (f"{G}/min_mw", 300, "min_mw 300 is above max_mw 200 (in 'G')"),
        (f"{S}/min_mwh", 300, "min_mwh 300 is above max_mwh 100 (in 'S')"),
        ("/system/network/dc_links/0/min_mw", 30, "min_mw 30 is above max_mw 20"),
        ("/offers/0/min_mw", 300, "above the generator's max_mw 200"),
        (f"{G}/max_mw", nan, "NaN"),
        (f"{G}/max_mw", inf, "finite"),
        (f"{FIRST}/0/mw/D", nan, "NaN"),
        ("/offers/0/energy/0/price", nan, "NaN"),
        (f"{G}/max_mw", True, "must be a number"),
        (f"{G}/max_mw", "lots", "'lots'"),
        (f"{G}/min_up", 10, "unknown field 'min_up'; did you mean 'min_up_h'?"),
        (f"{S}/charge_efficiency", 90, "less than or equal to 1"),
        (f"{S}/id", "G", "duplicate resource id 'G'"),
        ("/system/network/buses/1/id", "A", "duplicate bus id 'A'"),
        ("/system/network/branches/1/id", "L", "duplicate branch id 'L'"),
        ("/system/network/dc_links/0/id", "L", "duplicate id 'L'"),
        ("/system/contingencies/1/id", "K", "duplicate contingency id 'K'"),
        (f"{FIRST}/1/id", "a", "duplicate scenario id 'a'"),
        (f"{G}/bus", "a", "unknown bus 'a'; did you mean 'A'?"),
        (f"{L}/to_bus", "Z", "unknown bus 'Z'"),
        ("/system/contingencies/0/resources/0", "X", "unknown resource 'X'"),
        ("/system/contingencies/1/branches/0", "X", "unknown branch or DC link 'X'"),
        ("/outages/0/branches/0", "X", "unknown branch or DC link 'X'"),
        ("/offers/0/resource", "X", "unknown resource 'X'"),
        ("/state/X", {}, "unknown resource 'X'"),
        (f"{FIRST}/0/mw/X", 5, "unknown resource 'X'"),
        (f"{SECOND}/0/probability/c", 0, "unknown scenario of the period before 'c'"),
        (f"{L}/to_bus", "A", "both ends are at bus 'A'"),
        (f"{FIRST}/0/probability", {"a": 1}, "the first period has no scenarios before it"),
        (f"{FIRST}/0/mw/G", -5, "must not be negative"),
        (f"{FIRST}/0/mw/S", 5, "'S' is a store"),
        ("/forecast/start", "2026-01-05T00:00:00", "no UTC offset"),
        ("/forecast/periods", [], "must not be empty"),
        ("/outages/0/end", hour(0), "is not after start"),
        ("/offers/0/startup", -1, "greater than or equal to 0"),
        ("/offers/2/no_load", 5, "no_load does not apply to 'D'"),
        ("/offers/1/final_min_mwh", 500, "above the store's max_mwh 100"),
        ("/state/S/mwh", None, "needs its stored energy"),
        ("/state/S/mwh", 101, "is not between"),
        ("/format", 2, "must be 1"),
    ],
)
def test_a_wrong_value_is_refused_where_it_stands(pointer, value, cause):
    assert cause in refusal(changed(pointer, value))[pointer]


@pytest.mark.parametrize(
    ("pointer", "value", "place", "cause"),
    [
        (f"{FIRST}/0/probability", 0.4, FIRST, "sum to 0.9, not 1"),
        (f"{SECOND}/0/probability/b", 0.5, SECOND, "after scenario 'b' sum to 1.2, not 1"),
        (
            "/system/contingencies/0/probability",
            0.9,
            "/system/contingencies",
            "sum to 1; they must sum to less",
        ),
        ("/system/contingencies/0/probability", 1, "/system/contingencies", "sum to 1.1"),
        (f"{FIRST}/0/contingencies", {"K": 0.95}, f"{FIRST}/0/contingencies", "sum to 1.05"),
        ("/offers/0/energy", FALLING, "/offers/0/energy/1/price", "must not fall: 15 follows 20 (in 'G')"),
        ("/state/G/on", False, "/state/G/mw", "a unit that is off is at 0 MW"),
        (f"{G}/kind", "battery", G, "its kind must be"),
        (
            "/contracts",
            {"start": hour(0), "end": hour(2)},
            "/forecast/periods",
            "one period with one scenario",
        ),
    ],
)
def test_values_that_do_not_fit_together_are_refused(pointer, value, place, cause):
    assert cause in refusal(changed(pointer, value))[place]


def test_a_numeric_id_is_read_as_its_digits():
    data = document([generator(7, 1.0)], [offer("7", 10)])
    unit = Case.parse(data).system.resources[0]
    assert (unit.id, unit.bus) == ("7", "1")


def pointers(data, above=""):
    children = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    for key, child in children:
        yield f"{above}/{key}"
        yield from pointers(child, f"{above}/{key}")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=5), inner, max_size=2),
    max_leaves=3,
)


@given(st.sampled_from(list(pointers(json.loads(GOOD)))), JSON)
def test_any_value_anywhere_is_read_or_refused_with_a_place(pointer, value):
    try:
        case = Case.parse(changed(pointer, value))
    except InputError as error:
        assert error.problems
        assert all(problem.pointer.startswith("/") and problem.detail for problem in error.problems)
    else:
        assert Case.parse(case.to_data()) == case


@pytest.mark.parametrize("make", [random_case, random_dispatch])
def test_a_written_case_reads_back_the_same(tmp_path, make):
    for seed in range(10):
        write_document(make(seed), tmp_path / "case.json")
        assert read_case(tmp_path / "case.json") == make(seed)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_with_a_byte_order_mark_reads_like_a_plain_one(tmp_path, encoding):
    (tmp_path / "case.json").write_text(GOOD, encoding)
    assert read_case(tmp_path / "case.json") == Case.parse(json.loads(GOOD))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b'{\n"system": }', "line 2, column 11: not valid JSON"),
        (b'{"name": "a", "name": "b"}', "duplicate key 'name'"),
        ('{"name": "Zürich"}'.encode("cp1252"), "line 1: is not UTF-8 text"),
        (b"[]", "must be an object"),
    ],
)
def test_a_broken_file_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "case.json").write_bytes(content)
    with pytest.raises(InputError, match=f"case.json: .*{cause}"):
        read_case(tmp_path / "case.json")
