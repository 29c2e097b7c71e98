import pytest

from bluesky_tomo import read_counts

from support import paper
from support.files import assert_paper, read, refusal


def table(tmp_path, heading, cells):
    rows = [
        f"{cell},{label},{count}"
        for cell, label, count in zip(cells, paper.LABELS, paper.COUNTS, strict=True)
    ]
    (tmp_path / "counts.csv").write_text("\n".join([heading, *rows]), encoding="utf-8")
    return read_counts(tmp_path / "counts.csv")


def test_row_numbers_headed_n_are_not_the_counts(tmp_path):
    counts = table(tmp_path, "N,projection,value", range(1, 17))
    assert list(counts.counts[:, 0]) == paper.COUNTS
    assert [each.code for each in counts.warnings] == ["assumed_column"]


@pytest.mark.parametrize(
    ("heading", "cells", "option"),
    [
        ("gate", [1] * 15 + [1.2], "--time-column"),
        ("Messzeit", [10 + (7 * each % 16) / 50 for each in range(16)], "--time-column"),
        ("Leistung", [40 + 7 * each % 16 for each in range(16)], "--intensity-column"),
        ("pump power", range(40, 56), "--intensity-column"),
    ],
)
def test_a_column_that_may_be_a_weight_is_pointed_out(tmp_path, heading, cells, option):
    (warning,) = table(tmp_path, f"{heading},projection,counts", cells).warnings
    assert (warning.code, option in warning.message) == ("unused_column", True)


def test_naming_the_times_settles_an_unknown_column(tmp_path):
    times = [10 + (7 * each % 16) / 50 for each in range(16)]
    table(tmp_path, "Messzeit,projection,counts", times)
    counts = read_counts(tmp_path / "counts.csv", time_column="Messzeit")
    assert (counts.times.tolist(), counts.warnings) == (times, ())
    assert read_counts(tmp_path / "counts.csv", time=10).warnings == ()


def test_a_clock_is_not_pointed_out(tmp_path):
    assert table(tmp_path, "Uhr,projection,counts", range(100, 260, 10)).warnings == ()


def test_headings_down_the_side():
    times = [10] * 15 + [20]
    rows = (["state", *paper.LABELS], ["counts", *paper.COUNTS], ["time (s)", *times])
    counts = read("\n".join(",".join(map(str, each)) for each in rows))
    assert_paper(counts)
    assert counts.times.tolist() == times


def test_tables_side_by_side_are_not_mixed_up():
    rows = list(map("{},{}".format, paper.LABELS, paper.COUNTS))
    text = "\n".join(["state,counts,,state,counts", *map("{},,{}".format, rows[:8], rows[8:])])
    assert "side by side" in refusal(text)


def test_an_error_that_names_no_option_shows_the_table_to_make():
    assert refusal("projection,counts\nHH,3\nHV,4\nHQ,5\nVV,6").endswith("HV,324")
