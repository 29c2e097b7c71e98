import pytest

from bluesky_tomo import read_counts

from support import paper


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
        ("pump power", range(40, 56), "--intensity-column"),
    ],
)
def test_a_column_that_may_be_a_weight_is_pointed_out(tmp_path, heading, cells, option):
    (warning,) = table(tmp_path, f"{heading},projection,counts", cells).warnings
    assert (warning.code, option in warning.message) == ("unused_column", True)
