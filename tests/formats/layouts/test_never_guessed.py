"""Files that hold more than one thing that could be read."""

import pytest

from bluesky_tomo import read_counts, read_measurements
from bluesky_tomo.errors import InputError

FIRST, SECOND = [900, 100, 700, 300, 450, 550], [200, 800, 520, 480, 350, 650]
ORDER = "H,V,D,A,R,L"


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


@pytest.mark.parametrize("array", [None, "n"])
@pytest.mark.parametrize("later", [SECOND, SECOND[:5]])
def test_counts_that_are_set_again_are_listed_by_line(write, array, later):
    path = write("a.py", "import numpy", f"n = {FIRST}", "", f"n = {later}")
    with pytest.raises(InputError, match=r"n#1.*line 2.*n#2.*line 4"):
        read_counts(path, array=array, projectors=ORDER)
    assert read_counts(path, array="n#1", projectors=ORDER).counts.ravel().tolist() == FIRST


@pytest.mark.parametrize("later", [[6, 5, 4, 3, 2, 2], 10])
def test_times_that_are_set_again(write, later):
    path = write("a.py", f"counts = {FIRST}", "times = [1, 1, 2, 2, 3, 3]", f"times = {later}")
    with pytest.raises(InputError, match=r"times is set twice.*lines 2, 3"):
        read_counts(path, projectors=ORDER)
    counts = read_counts(path, projectors=ORDER, time_column="times#1")
    assert counts.times.tolist() == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("named", [None, "order"])
def test_an_order_that_is_set_again(write, named):
    path = write("a.py", f"order = {list('HVDARL')}", f"order = {list('RLDAHV')}", f"n = {FIRST}")
    with pytest.raises(InputError, match=r"order is set twice.*lines 1, 2"):
        read_counts(path, label_columns=named)
    assert read_counts(path, label_columns="order#1").label(0) == "H"
    assert read_counts(path, label_columns="order#2").label(0) == "R"


def test_a_matrix_of_quantum_tomography_that_is_set_again(write):
    kets = ["1,0", "0,1", "0.7071,0.7071", "0.7071,0.7071j"]
    rows = [
        ", ".join(f"[1,0,{n},{x}]" for n, x in zip(ns, kets, strict=False))
        for ns in (FIRST, SECOND)
    ]
    path = write("a.py", *(f"tomo_input = np.array([{each}])" for each in rows))
    for array in (None, "tomo_input"):
        with pytest.raises(InputError, match=r"tomo_input is set twice.*lines 1, 2"):
            read_counts(path, array=array)
    assert read_counts(path, array="tomo_input#2").counts.ravel().tolist() == SECOND[:4]


def test_a_change_to_a_slice_is_noted(write):
    path = write("a.py", f"counts = np.array({FIRST})", "counts[2:] = other")
    assert "changed later" in read_counts(path, projectors=ORDER).warnings[0].message


def test_dictionaries_in_a_text_are_offered_by_their_keys(write):
    states = {key: dict(zip("HVDARL", x, strict=True)) for key, x in (("H", FIRST), ("V", SECOND))}
    states["D"] = states["H"]
    path = write("a.csv", '"RUN: seven"', f'"COUNTED: {states}"')
    with pytest.raises(InputError, match=r"line2/H.*line2/V"):
        read_counts(path)
    found = read_measurements(path, array="line2/*")
    assert [each.counts.ravel().tolist() for each in found] == [FIRST, SECOND, FIRST]


def test_a_second_row_of_headings_is_no_state(write):
    rows = [f"{x},{900 - x},100,{x + 5},700,300,{x},450,550" for x in range(10, 18)]
    path = write("a.csv", "first,,,second,,,third,,", "angle,1,2,angle,1,2,angle,1,2", *rows)
    found = read_measurements(path, split_by="rows", counts_column="2,3,5,6,8,9", projectors=ORDER)
    assert [each.counts[0, 0] for each in found] == [900 - x for x in range(10, 18)]


def test_a_few_cells_beside_a_large_table_are_named(write):
    rows = [f"{x},{900 - x},{100 + x},,," for x in range(30)]
    path = write("a.csv", "name,one,two,H/V,D/A,R/L", "counts,1,2,40,50,60", *rows)
    with pytest.raises(InputError, match=r"only 3 of .*HV = 40.*--split-by rows"):
        read_counts(path)
