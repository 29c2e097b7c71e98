"""A file for each setting or basis."""

from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import InputError, read_counts, read_measurements
from bluesky_tomo.formats.layouts import folder as layout

from support.files import assert_lopsided, assert_states, codes, lines, outcomes, state_counts
from support.states import LOPSIDED

N = state_counts()
BASES = {
    a + b: outcomes("HDR"["zxy".index(a)] + "HDR"["zxy".index(b)]) for a in "zxy" for b in "zxy"
}


def folder(files):
    for name, text in files.items():
        Path("run", name).parent.mkdir(parents=True, exist_ok=True)
        Path("run", name).write_text(str(text))
    return Path("run")


def refused(path, **options):
    with pytest.raises(InputError) as caught:
        read_counts(path, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("{x}.txt", "{n}"),
        ("{x}", "counts\n{n}\n"),
        ("tomo_{low[0]}_{low[1]}.dat", "# made today\n{n}.0\n"),
        ("{row}_A-{x}_12-{row}.csv", "Singles A: 5000\nSingles B: 6000\nCoincidences: {n}\n"),
        ("counts{x}.json", '{{"counts": {n}, "time": 2}}'),
        ("Alice_{x[0]}_Bob_{x[1]}.txt", "{n}"),
        ("bob_{x[1]}_alice_{x[0]}.txt", "{n}"),
        ("q2{x[1]}_q1{x[0]}.txt", "{n}"),
        ("{x}.dat", "{x}\n{n}"),
        ("{x}/data.txt", "{n}"),
    ],
)
def test_one_count_in_each_file(name, contents):
    files = {
        name.format(x=x, low=x.lower(), row=row): contents.format(n=n, x=x)
        for row, (x, n) in enumerate(N.items())
    }
    counts = read_counts(folder(files | {".DS_Store": "", "plot.png": ""}))
    assert dict(zip(counts.labels, counts.counts.ravel(), strict=True)) == N
    assert (codes(counts), counts.metadata["source"]) == ([], "run")
    assert_lopsided(read_counts([Path("run", each) for each in files]))


@pytest.mark.parametrize(
    ("header", "row", "seconds"),
    [
        (
            "12:00, log\nInterval [s],Singles 1,Singles 2,Pairs 1,Pairs 2,\n",
            "0.5,80,90,{n},0,",
            0.5,
        ),
        ("time (s);coincidences\n", "{clock};{n}", 1),
        ("", "{n}", 1),
    ],
)
def test_the_rows_and_times_of_a_log_add_up(header, row, seconds):
    files = {
        f"{x}.csv": header + "\n".join(row.format(n=n, clock=i + 1) for i in range(2 + index % 3))
        for index, (x, n) in enumerate(N.items())
    }
    counts = read_counts(folder(files))
    assert_lopsided(counts)
    at = counts.labels.index("HD")
    assert (len(counts), counts.counts[at, 0], counts.times[at]) == (36, 4 * N["HD"], 4 * seconds)
    assert codes(counts) == []


def test_a_log_that_scatters_says_so():
    files = {f"{x}.txt": f"{n}\n{n + n // 50}\n{n - n // 50}" for x, n in N.items()}
    assert codes(read_counts(folder(files))) == ["unsteady_log"]


@pytest.mark.parametrize("between", [" ", "\n"])
def test_the_outcomes_of_a_basis_in_each_file(between):
    files = {f"AB={x}.txt": between.join(str(N[y]) for y in each) for x, each in BASES.items()}
    counts = read_counts(folder(files))
    assert_lopsided(counts)
    assert (counts.detectors, codes(counts)) == (2, ["assumed_bases", "assumed_column"])


def test_outcomes_among_other_columns_must_be_named():
    path = folder(
        {f"{x}.txt": " ".join(str(N[y]) for y in each) + " 7 8" for x, each in BASES.items()}
    )
    assert refused(path).endswith("analyze run --counts-column 1,2,3,4")
    assert_lopsided(read_counts(path, counts_column="1,2,3,4"))


def test_files_that_each_hold_a_part_of_the_table():
    parts = {
        f"{x}.csv": lines("{label},{n}", "", {y: N[y] for y in each}) for x, each in BASES.items()
    }
    assert_lopsided(read_counts(folder(parts)))


def test_files_that_each_hold_a_measurement_are_not_merged():
    mirrored = lines("{label},{n}", "", state_counts(LOPSIDED.conj()))
    path = folder({"run10.csv": mirrored, "run9.csv": lines("{label},{n}")})
    assert_states(read_measurements(path), LOPSIDED, LOPSIDED.conj())


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("0\n1\n{n}\n2\n0", "histograms"),
        ("1{n}\n2{n}\n3{n}\n4{n}", "running total"),
    ],
)
def test_rows_that_are_no_readings_are_not_added_up(contents, expected):
    assert expected in refused(folder({f"{x}.txt": contents.format(n=n) for x, n in N.items()}))


def test_a_faulty_or_stray_file_is_named():
    files = {f"{x}.txt": n for x, n in N.items()}
    assert "HV_again.txt" in read_counts(folder(files | {"HV_again.txt": 5})).warnings[0].message
    assert "DD.txt: the file is empty" in refused(folder({"DD.txt": ""}))
    assert "DD.txt, line 2, column 1: -5 is negative" in refused(folder({"DD.txt": "4\n-5"}))
    assert "DD.txt and AA.txt differ" in refused(folder({"DD.txt": "4 5"}))


def test_two_sets_of_files_need_a_choice():
    files = {f"{x}_{kind}.txt": n for x, n in N.items() for kind in ("pairs", "singles")}
    assert refused(folder(files)).endswith("--together run/*_pairs.txt")
    assert_lopsided(read_counts(sorted(Path("run").glob("*_pairs.txt"))))


def test_an_array_in_each_file():
    Path("run").mkdir()
    for x, n in N.items():
        np.save(f"run/{x}.npy", [n, n])
    assert_lopsided(read_counts("run"))


def test_the_limits_of_a_folder(monkeypatch):
    path = folder({f"{x}.txt": n for x, n in N.items()})
    monkeypatch.setattr(layout, "MAX_BYTES", 100)
    assert "MiB in all" in refused(path)
    monkeypatch.setattr(layout, "MAX_FILES", 35)
    assert "limit of 35 files" in refused(path)
    assert "limit of 35 files" in refused(list(path.iterdir()))


@pytest.mark.parametrize(
    ("suffix", "contents"),
    [("csv", "{0},{1}\n{2},{3}\n"), ("json", '{{"11": {3}, "01": {1}, "00": {0}, "10": {2}}}')],
)
def test_the_outcomes_of_a_basis_in_a_square_or_by_their_bits(suffix, contents):
    files = {f"{x}.{suffix}": contents.format(*map(N.get, each)) for x, each in BASES.items()}
    assert_lopsided(read_counts(folder(files)))
