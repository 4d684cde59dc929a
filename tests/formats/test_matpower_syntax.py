"""The text of .m files: what is read, and what is refused with its line."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from hourahead.solver.errors import InputError
from hourahead.solver.formats import load_case
from hourahead.solver.formats.matpower.script import read_script
from tests.formats.matpower_cases import BUS, read, script


def value(expression):
    return read_script(f"x = {expression};")["x"].value.cells.tolist()


@pytest.mark.parametrize(
    "bus",
    [
        BUS.replace(";", ""),
        BUS.replace("\n", " "),
        BUS.replace(" ", ", "),
        BUS.replace(";", "; % it's [a; remark"),
        BUS.replace(";", " # as Octave writes it"),
        "% 3 1 999 0 0 0 1 1 0 230 1 1.1 0.9;\n" + BUS,
        "%{\n3 1 999 0 0 0 1 1 0 230 1 1.1 0.9;\n  %{\n%}\nstill a remark\n%}\n" + BUS,
        BUS.replace(" 230", " ... goes on; below\n230"),
        BUS.replace(" 230", "...\n230"),
        BUS.replace("100", "1D+2"),
        BUS.replace("100", "300/3").replace(" 20", " (10 + 10)"),
        BUS.replace("100", "110 - 10"),
        "\n\n" + BUS.replace(" ", "\t\xa0") + ";\n\n",
    ],
)
def test_spellings_of_a_matrix(tmp_path, bus):
    assert read(tmp_path, bus=bus) == read(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = script(after="% Zürich … Genève\n").replace("\n", newline)
    assert read(tmp_path, text.encode(encoding)) == read(tmp_path)


def test_marks_inside_quoted_names(tmp_path):
    names = "mpc.bus_name = {'50% ]; }'; \"b...\"};\nmpc.genfuel = {'it''s 5%; gas'}; mpc.baseMVA = 10\n"
    case, notes = read(tmp_path, after=names)
    assert case.system.resources[0].fuel == "it's 5%; gas"
    assert case.system.network.base_mva == 10
    assert "Left out: the fields: bus_name." in notes


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2]", [[-1]]),
        ("[pi (1 -2)]", [[np.pi, -1]]),
        ("[50/2 -50/2]", [[25, -25]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("8/2/2", [[2]]),
        ("[1 2]'", [[1], [2]]),
        ("2.^[1 2]", [[2, 4]]),
        ("[1:2:5 sqrt(4)]", [[1, 3, 5, 2]]),
        ("[[1; 2] zeros(2, 1); 3 -Inf]", [[1, 0], [2, 0], [3, -np.inf]]),
    ],
)
def test_arithmetic_follows_matlab(expression, expected):
    assert value(expression) == expected


@pytest.mark.parametrize(
    ("statements", "mw"),
    [
        ("mpc.bus(:, [3 4]) = mpc.bus(:, [3, 4]) / 1e3;", 0.1),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus;\nmpc.bus(end, P) = 7", 7),
        ("define_constants; k = 2; mpc.bus(2, PD) = k * mpc.bus(2, QD);", 40),
        ("on = 0;\nif on\n x = find(mpc.bus(end, 1)); for k = 1:2\n end\nend", 100),
        ("if 1, mpc.bus(2, 3) = 1; else mpc.bus(2, 3) = 2; end", 1),
        ("if 0\nmpc.bus(2, 3) = 1;\nelse\nmpc.bus(2, 3) = 2;\nend\nend", 2),
        ("return\nmpc.bus(2, 3) = 1;", 100),
        ("end\nfunction other\nmpc.bus(2, 3) = 1;\nend", 100),
    ],
)
def test_statements_after_the_matrices_are_applied(tmp_path, statements, mw):
    assert read(tmp_path, after=statements).case.system.resources[-1].mw == mw


def test_a_deleted_row_leaves_the_others_their_lines(tmp_path):
    branch = "1 2 0 0.1 0 0 0 0 0 0 1 0 0;\n1 9 0 0.1 0 0 0 0 0 0 1 0 0;"
    with pytest.raises(InputError, match="line 13, branch row 1, to_bus: unknown bus '9'"):
        read(tmp_path, branch=branch, after="mpc.branch(1, :) = [];")


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 1;",
        "for k = 1:2, mpc.bus(k, 3) = 0; end",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus(16) = 1;",
        "mpc.bus(:, 3) = [1 2 3];",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 0;",
        "if 0 == 0, mpc.baseMVA = 1; end",
        "if 0, x = 1; elseif 1, mpc.baseMVA = 1; end",
        "end\nmpc.baseMVA = 1;",
        "x = [1 2] * [3 4];",
        "x = [1 2i];",
        "x = [1.2.3];",
        "x = 'open;",
        "x = [1 2",
        "x = zeros(1e9, 1e9);",
        "x = 1:Inf;",
        pytest.param("x = " + "(" * 2000 + "1" + ")" * 2000, id="deep"),
    ],
)
def test_other_statements_are_refused_with_their_line(tmp_path, statement):
    with pytest.raises(InputError, match=r"small\.m: line 17: "):
        read(tmp_path, after=statement)


def test_the_file_is_never_run(tmp_path):
    with pytest.raises(InputError, match=r"line 17: 'system' .* never run"):
        read(tmp_path, after=f"system('touch {tmp_path}/ran');")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            script(bus=f"{BUS}\n3 1 0 0 0 1 1 0 230 1 1.1 0.9;"),
            "line 7: this row has 12 numbers, where others have 13",
        ),
        (script(gen="1 0 0"), "line 8, gen: has 3 columns, but needs 10"),
        (script(gen=None), "is not a MATPOWER case: it sets no gen"),
        (script().replace("'2'", "'3'"), "line 2, version: must be"),
        (script().replace("= 100", "= 0"), "line 3, baseMVA: must be greater than 0"),
        ("", "is not a MATPOWER case"),
    ],
)
def test_unsound_matrices(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_version_1_returns_each_matrix_and_has_results_where_angle_limits_now_are(tmp_path):
    old = script().replace("mpc.version = '2';", "").replace("mpc.", "").replace("-360 360", "71.6 27")
    old = old.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    assert read(tmp_path, old) == read(tmp_path)


@pytest.mark.parametrize("wrap", [lambda fields: {"mpc": fields}, lambda fields: {"grid": fields}, dict])
def test_mat_files_read_like_m_files(tmp_path, wrap):
    fields = {name: getattr(f.value, "cells", f.value) for name, f in read_script(script()).items()}
    savemat(tmp_path / "small.mat", wrap({**fields, "genfuel": np.array(["coal"], dtype=object)}))
    assert load_case(tmp_path / "small.mat") == read(tmp_path, after="mpc.genfuel = {'coal'};")


@pytest.mark.parametrize(
    "content", [b"", b"# Created by Octave\n" * 20, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"]
)
def test_other_mat_files_say_how_to_save_them(tmp_path, content):
    (tmp_path / "other.mat").write_bytes(content)
    with pytest.raises(InputError, match="save -v7"):
        load_case(tmp_path / "other.mat")


def test_a_mat_file_that_would_crash_its_decoder_is_refused(tmp_path):
    savemat(path := tmp_path / "damaged.mat", {"bus": np.ones((2, 13))})
    content = bytearray(path.read_bytes())
    content[176] = 99  # the type of the matrix's numbers
    path.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        load_case(path)


@given(
    rows=st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_nan=False), min_size=width, max_size=width), min_size=1, max_size=4
        )
    ),
    random=st.randoms(use_true_random=False),
)
def test_any_matrix_survives_any_layout(rows, random):
    gaps, ends = (
        [" ", "\t", ", ", " ,", " ... 1;\n "],
        [";", "\n", ";\n", "; % 1 2];\n", "\n% 3;\n\n", " ;\r\n"],
    )
    text = "".join("".join(repr(n) + random.choice(gaps) for n in row) + random.choice(ends) for row in rows)
    assert value(f"[{text}]") == rows


@given(
    st.recursive(
        st.integers(1, 99).map(str),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", " - ", "-", "*", " * -"]), inner).map("".join)
            | inner.map("({})".format)
            | inner.map("{}/4".format)
        ),
        max_leaves=6,
    )
)
def test_any_arithmetic_inside_a_matrix(expression):
    assert value(f"[0 {expression} -1]") == [[0, pytest.approx(eval(expression)), -1]]


@settings(max_examples=300)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, len(script())),
            st.integers(0, 3),
            st.sampled_from(
                [*"[](){};,:'\"%=-.^\n 019", "", "...", "NaN", "Inf", "1e300", "end", "if ", "\0"]
            ),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    text = script()
    for at, removed, added in edits:
        text = text[:at] + added + text[at + removed :]
    with contextlib.suppress(InputError):
        assert read(tmp_path_factory.getbasetemp(), text).case.system.network.buses
