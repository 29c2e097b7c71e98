"""Counting times that stand anywhere but in a plain column."""

import json
from pathlib import Path

import pytest

from bluesky_tomo import read_counts

from support.files import assert_lopsided, codes, read, state_counts
from support.paper import LABELS

TIMES = {label: (10, 30, 20)[row % 3] for row, label in enumerate(LABELS)}
N = {label: n * TIMES[label] for label, n in state_counts(labels=LABELS).items()}


def folder(name, text):
    Path("run").mkdir()
    for row, (x, t) in enumerate(TIMES.items()):
        fields = {"x": x, "t": t, "n": N[x], "clock": 100 + 40 * row, "t2": 2 * t, "t3": 3 * t}
        Path("run", name.format(**fields)).write_text(text.format(**fields))
    return "run"


def table(header, row):
    return "\n".join([header, *(row.format(x=x, t=t, n=N[x]) for x, t in TIMES.items())])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("{x}_{t}s.txt", "{n}"),
        ("{x}.csv", "# integration time: {t} s\nA,B,coincidences\n" + "7000,8000,{n}\n" * 2),
        ("{x}.csv", "Exposure (ms),{t}000\n\nA,B,coincidences\n" + "7000,8000,{n}\n" * 3),
    ],
)
def test_times_in_the_names_or_above_the_counts(name, text):
    counts = read_counts(folder(name, text))
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_times"]
    overridden = read_counts("run", time=5)
    assert (codes(overridden), len(set(overridden.times))) == ([], 1)


def test_logs_of_different_lengths_leave_open_what_the_time_is_of():
    folder("{x}_{t}s.txt", "{n}\n")
    Path("run/HH_10s.txt").write_text(f"{N['HH']}\n" * 2)
    counts = read_counts("run")
    assert (codes(counts), sorted(set(counts.times))) == (["assumed_times"], [1, 2])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("time,counts\n{t},{n}\n{t2},{n}\n{t3},{n}\n", "assumed_times"),
        ("time,counts\n{clock},{n}\n", "assumed_column"),
    ],
)
def test_a_clock_that_puts_the_times_in_doubt(text, code):
    assert codes(read_counts(folder("{x}.csv", text))) == [code]


def test_times_in_a_column_of_names():
    assert_lopsided(read(table("file,counts", "{x}_{t}s.ptu,{n}")))


def test_a_list_of_times_beside_a_dictionary():
    counts = read(json.dumps({"counts": N, "times": list(TIMES.values())}), "run.json")
    assert_lopsided(counts)
    assert codes(counts) == ["assumed_array"]


@pytest.mark.parametrize(("heading", "cell"), [("time", "00:00:{t}"), ("samples", "{t}")])
def test_what_may_be_times_is_not_passed_over_in_silence(heading, cell):
    counts = read(table(f"projection,counts,{heading}", "{x},{n}," + cell))
    assert codes(counts) == ["unused_column"]


@pytest.mark.parametrize("heading", ["Measurement Interval [s]", "integration period (s)"])
def test_an_interval_of_measuring_is_the_counting_time(heading):
    assert_lopsided(read(table(f"projection,counts,{heading}", "{x},{n},{t}")))


@pytest.mark.parametrize("row", ["N_{x} = {n}  # {t} s", "% for {t} seconds\nN_{x} = {n};"])
def test_times_in_the_comments_of_a_script(row):
    text = table("import numpy", row)
    (warning,) = read(text, "a.py").warnings
    assert warning.code == "assumed_times"
    assert "10 s, 20 s, 30 s" in warning.message
    assert codes(read(text, "a.py", time=1)) == []
    assert_lopsided(read(f"{text}\ntimes = {list(TIMES.values())}", "a.py"))


def test_comments_that_do_not_tell_the_counts_apart():
    text = table("# 10 s each", "N_{x} = {n}") + "\npause = 2000  # 2 s"
    assert codes(read(text, "a.py")) == []
    assert codes(read(text.replace("\nN_VV", "  # 3 s\nN_VV"), "a.py")) == ["assumed_times"]
