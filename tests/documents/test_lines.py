import json
import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas
import pytest

from bluesky_tomo.documents.lines import from_line, to_line


def there_and_back(value):
    line = to_line("start", {"value": value})
    json.loads(line.decode("ascii"), parse_constant=pytest.fail)
    assert line.count(b"\n") == 1
    return from_line(line)[1]["value"]


@pytest.mark.parametrize(
    "value",
    [
        *(math.nan, -math.inf, -0.0, 0.1 + 0.2, 2**53 + 1, -(10**30), True, None),
        *(1 - 2j, complex(math.nan, 1), b"\xff\n", "é\n\ud800", {3}, {frozenset({1})}),
        *({1: "a", (2, 3): [math.inf]}, {"$float": "not a tag"}, {"$other": 1}),
        datetime(2026, 3, 14, 9, 30, tzinfo=UTC),
    ],
    ids=ascii,
)
def test_a_value_comes_back_as_it_was(value):
    assert repr(there_and_back(value)) == repr(value)


@pytest.mark.parametrize(
    "array",
    [
        np.array([[1 + 2j, np.nan]]),
        np.array([(1, 2.5)], [("index", "<i2"), ("energy", ">f4")]),
        np.array([0.1, 0.2], np.float32),
        np.array([2**64 - 1], np.uint64),
        np.arange(2000.0).reshape(40, 50).T,
        np.zeros((0, 3)),
        np.array("2026-03-14T09:30:00.123456789", "datetime64[ns]"),
    ],
    ids=lambda array: str(array.dtype),
)
def test_an_array_keeps_its_type_and_shape(array):
    np.testing.assert_array_equal(there_and_back(array), array, strict=True)


@pytest.mark.parametrize(
    ("value", "plain"),
    [
        ((1, range(2)), [1, [0, 1]]),
        (np.array([[1.5, 2]]), [[1.5, 2.0]]),
        (np.array(["a", "bc"]), ["a", "bc"]),
        (np.array([None, 1j], object), [None, 1j]),
        (np.array(2.5), 2.5),
        (np.int32(7), 7),
        (np.complex64(1j), 1j),
        (Path("runs"), "runs"),
    ],
    ids=repr,
)
def test_other_values_come_back_plain(value, plain):
    assert repr(there_and_back(value)) == repr(plain)


def test_a_table_keeps_its_labels():
    table = pandas.DataFrame({"gain": [1, 2], "unit": ["V", "A"]}, index=["left", "right"])
    pandas.testing.assert_frame_equal(pandas.DataFrame(**there_and_back(table)), table)
    assert there_and_back(table["gain"]) == {"index": ["left", "right"], "data": [1, 2]}
    assert there_and_back(pandas.Series([1.5, 2.5])) == [1.5, 2.5]


def test_an_object_that_declines_to_be_an_array_fails_no_scan():
    class Sparse:
        def __array__(self, dtype=None, copy=None):
            raise RuntimeError("cannot convert a sparse array to dense automatically")

        def __str__(self):
            return "<sparse>"

    assert there_and_back(Sparse()) == "<sparse>"
