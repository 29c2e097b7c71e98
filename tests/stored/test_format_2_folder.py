"""A catalog folder as version 0.2.0 left it. Never regenerate these files. All is simulated."""

import math
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import open_catalog
from bluesky_tomo.catalog import place_of
from bluesky_tomo.documents.runs import Run

SCAN, RESULT, KILLED = "1636eaf5", "7c4e669e", "df0aac0f"
COUNTS = [18211, 6204, 39081, 32095]


@pytest.fixture
def db(tmp_path):
    sample = Path(__file__).parent / "format-2" / "catalog"
    with open_catalog(shutil.copytree(sample, tmp_path / "runs"), create=False) as catalog:
        yield catalog


def test_the_runs_and_the_result(db):
    listed = [(each["uid"][:8], each["status"]) for each in db.measurements()]
    assert listed == [(SCAN, "success"), (KILLED, "unfinished")]
    assert list(db.counts(KILLED).counts[:, 0]) == [17903, 6130]
    result = db.result(SCAN)
    assert (result.uid[:8], list(result.residuals.measured)) == (RESULT, COUNTS)
    purity = result.metrics["purity"]
    assert (purity.value, purity.syst) == (0.9751623352958088, 0.01613853903895312)
    assert [header.uid[:8] for header in db()] == [SCAN, RESULT, KILLED]
    assert list(db[SCAN].table()["counter_coincidences"]) == COUNTS


def test_each_kind_of_value(db):
    run = Run.from_documents(place_of(db).documents(SCAN))
    expected = {
        "gain": 1 + 2j,
        "limit": math.inf,
        "clock": 1797743504837854401,
        "key": b"\x00\xff",
        "modes": {3},
        "cooled": datetime(2026, 3, 14, 9, 30),
        "labels": [{1: "one"}],
    }
    assert {key: run.start[key] for key in expected} == expected
    first, _ = run.rows("baseline")
    assert math.isnan(first["gauge"])
    np.testing.assert_array_equal(first["frame"], np.array([[0, 1], [2, 3]], "u2"), strict=True)
