"""The parsers under generated input, and the limits on what they take."""

import io
import json
import zipfile
from contextlib import suppress
from pprint import pformat

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bluesky_tomo import InputError, read_counts, read_measurements
from bluesky_tomo.formats.layouts import source
from bluesky_tomo.formats.parsing import text
from bluesky_tomo.formats.parsing.literals import literal
from bluesky_tomo.formats.parsing.numerals import to_complex
from bluesky_tomo.formats.states import read_state

from support.files import paper_table, read, refusal, saved
from support.paper import LABELS

pytestmark = pytest.mark.slow

seeded = settings(
    max_examples=120,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
finite = st.complex_numbers(allow_nan=False, allow_infinity=False, max_magnitude=1e300)
VALID = [
    paper_table("{0},{1},1.5,70,80", "projection,counts,time,singles_1,singles_2"),
    " H V D R\nH 1 2 3 4\nV 5 6 7 8\nD 1 2 3 4\nR 5 6 7 8\n",
    '# bluesky-tomo: {"crosstalk": 0.1, "geometry": "paper"}\nh1;q1;N\n0;0;5\n45;0;6\n22,5;0;7\n',
    "1,0,5,1,0\n1,0,6,0,1\n1,0,7,0.7,0+0.7i\n",
    "conf.Window=[1];conf.Crosstalk=[[1,0.1],[0,1]]\ntomo_input=[[1,0,5,1,0],[1,0,6,0,i1]]\n",
    '{"n_qubits":1,"n_detectors_per_qubit":2,"relative_efficiency":[1,2],"measurement_states":'
    '{"H":[1,0],"V":[0,1]},"data":[{"basis":["H"],"counts":[5],"detectors_used":[0]},'
    '{"basis":["V"],"counts":[6],"detectors_used":[1]}]}',
    "N_H = 12\nN_V = 30 # x\nN_D = 5\nN_R = 9\nt_H = 1\nt_V = 2\nt_D = 1\nt_R = 1\n",
    "import x\nn = {'Z': {'H': 12, 'V': 30}, 'X': {'D': 5, 'A': 6}, 'Y': {'R': 9}}\n",
    "names = {'H' 'V' 'D' 'R'};\nn = [12; 30; 5; 9]';\nn(2) = 1;",
    '[{"basis":"H","counts":5},{"basis":"V","counts":6},{"basis":"D","counts":[7]}]',
    '{"X":{"0":5,"1":6},"Y":{"0":7,"1":8},"Z":{"0":1,"1":9}}',
    "basis,outcome,n\nX,0,5\nX,1,6\nY,0,7\nY,1,8\nZ,0,1\nZ,1,9\n",
    "file,trial 1,trial 2,t\nH.csv,5,6,1 s\nV.csv,7,7,20 ms\nD.csv,1,2,1 s\n\nD means +45",
    "one\nH,5\nV,6\n+45,7\nR,8\n\nb 2\nH,50\nV,6\n+45,7\nR,8\n",
    "name,H,V,D,R\none,5,6,7,8\ntwo,1,2,3,4\n",
    "input,basis,counts,counts_orthogonal\nH,H,5,1\nH,D,6,6\nV,H,1,7\nR,R,4,2\n",
    "in,prep_hwp,prep_qwp,hwp,qwp,n\nH,45,0,0,0,5\nV,0,0,45,0,6\nD,22.5,45,9,9,7\n",
    "basis,hwp,qwp,counts\nH,45,0,5\nV,0,0,6\nD,22.5,45,7\n",
]


@seeded
@given(finite)
def test_complex_numbers_in_each_dialect(z):
    for form in (repr(z), f"{z.real}{z.imag:+}i", f"{z.real}{f'{z.imag:+}'[0]}i{abs(z.imag)}"):
        assert to_complex(form) == z


@seeded
@given(st.recursive(finite | st.booleans() | st.none(), st.lists, max_leaves=12))
def test_literals_agree_with_python(value):
    assert literal(repr(value)) == value


@seeded
@given(
    st.lists(st.integers(1, 10**8), min_size=16, max_size=16),
    st.sampled_from([1, 10, 1000]),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Run 7, día 2\n", "# note\n\n"]),
)
def test_a_table_in_any_locale_is_right_or_asks(numbers, divisor, separator, marks, encoding, top):
    values = [each / divisor for each in numbers]
    to_locale = str.maketrans(",.", marks)
    cells = [f"{each:,.3f}".rstrip("0").rstrip(".").translate(to_locale) for each in values]
    cells = [f'"{each}"' if separator in each else each for each in cells]
    rows = [("state", "counts"), *zip(LABELS, cells, strict=True)]
    data = (top + "\n".join(map(separator.join, rows))).replace("_", "").encode(encoding)
    assert read(data, decimal=marks[1]).counts.ravel().tolist() == values
    try:
        counts = read(data)
    except InputError:
        assert "--decimal" in refusal(data)
    else:
        assert counts.warnings or counts.counts.ravel().tolist() == values


@settings(seeded, max_examples=400)
@given(
    st.sampled_from(VALID),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 6), st.text('[]{}(),;:"#\n\t .-+019eijHV=', max_size=4)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(contents, edits):
    for share, removed, inserted in edits:
        at = int(share * len(contents))
        contents = contents[:at] + inserted + contents[at + removed :]
    with suppress(InputError):
        assert all(np.isfinite(each.counts).all() for each in read_measurements(saved(contents)))
    with suppress(InputError):
        assert read_measurements(saved(contents), scheme="stokes")
    with suppress(InputError):
        assert read("1 2 3 4", projectors=saved(contents, "kets.txt"))
    with suppress(InputError):
        assert read_state(saved(contents)).size


@pytest.mark.parametrize("contents", VALID)
def test_the_files_that_are_damaged_above_start_out_valid(contents):
    assert read_measurements(saved(contents))


@settings(seeded, max_examples=60)
@given(st.lists(st.sampled_from([*VALID, "", "5", "5\n6", "5 6", "n: 5"]), min_size=3, max_size=3))
def test_a_folder_of_any_files_is_read_or_refused(contents):
    for names in ("HVD", "xyz", "123"):
        with suppress(InputError):
            assert read_measurements([saved(*each) for each in zip(contents, names, strict=True)])


values = st.recursive(
    st.sampled_from(
        [None, True, "H", "x", "", 0, 7, 12.5, -1, 10**30, [5, 6, 9, 20], list("HVDR")]
    ),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from([*"HVDRXYZ", "counts", "time", "basis", ""]), inner)
    ),
    max_leaves=20,
)


@settings(seeded, max_examples=300)
@given(values)
def test_any_json_is_read_or_refused(value):
    for options in ({}, {"scheme": "stokes"}, {"array": "*"}):
        with suppress(InputError):
            assert read_measurements(saved(json.dumps(value), "a.json"), **options)


@seeded
@given(st.lists(st.integers(5, 10**12), min_size=16, max_size=16), st.integers(10, 200))
def test_what_python_prints_is_read_back(numbers, width):
    counts = dict(zip(LABELS, numbers, strict=True))
    for printed in (pformat(counts, width=width, sort_dicts=False), pformat(list(counts.items()))):
        assert read(f"n = {printed}", "a.py").counts.ravel().tolist() == numbers
    printed = np.array2string(np.array(numbers), width)
    assert read(printed, scheme="james16").counts.ravel().tolist() == numbers


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.txt", "tomo_input = " + "[" * 10**5),
        ("a.txt", "tomo_input = " + "(" * 10**5),
        ("a.json", '{"data": ' + "[" * 10**5),
        ("a.py", "n = " + "{'a': " * 10**5),
        ("a.py", "n = " + "np.array(" * 10**5),
        ("a.ipynb", '{"cells": "cell_type", "a": ' + "[" * 10**5),
        ("a.toml", "a = " + "[" * 10**5),
        ("a.toml", "a." * 10**5 + "a = 1"),
        ("a.csv", "1," * 10**6),
        ("a.csv", "HVHVHVHVH,1\nVVHVHVHVH,2"),
    ],
    ids=lambda each: each[:12],
)
def test_input_past_a_limit_is_refused(name, contents):
    assert "limit" in refusal(contents, name)


def test_a_file_past_the_size_limit_is_refused_packed_or_not(monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    monkeypatch.setattr(source, "MAX_BYTES", 2**20)
    assert "limit of 1 MiB" in refusal(bytes(2**20 + 1))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    assert "unpacked" in refusal(stream.getvalue())


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_counts(path)


@pytest.mark.parametrize(
    "contents",
    [
        "0.6 0.8i",
        "0.6\n0.8j\n",
        "# a ket\n0,6;0+0,8i",
        "[0.6, 0.8j]",
        "[0.6; 0.8*i]",
        json.dumps({"rho": {"real": [0.6, 0], "imag": [0, 0.8]}}),
    ],
)
def test_a_target_state_in_each_form(contents):
    assert read_state(saved(contents)).tolist() == [0.6, 0.8j]
