"""Results and counts as files, and as runs."""

import ast
import csv
import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, Result, analyze, read_counts
from bluesky_tomo.documents.imports import import_documents
from bluesky_tomo.documents.measurements import counts_of
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.formats import write_counts, write_result
from bluesky_tomo.formats.states import read_state
from bluesky_tomo.optics import Geometry, Plate

from support.files import fitted, full_counts, saved
from support.paper import ANGLES, COUNTS, LABELS

PLATES = [Geometry(qwp=Plate(87.0, offset=3.0), port="H"), Geometry(covariance=np.eye(4) - 0.1)]
VARIED = {
    "labels": Counts.from_labels(LABELS, COUNTS),
    "three decimals": Counts.from_labels(LABELS, np.divide(COUNTS, 1000), handedness="H+iV"),
    "one qubit": Counts.from_labels(["H", "D", "R"], [[5, 6], [7, 8], [9, 1]]),
    "one detector": full_counts(1),
    "two detectors": full_counts(2),
    "angles": Counts.from_angles(ANGLES, COUNTS, geometry=PLATES, labels=LABELS).with_handedness(
        "H+iV"
    ),
}


def assert_same(counts, other, but=()):
    for name in {each.name for each in fields(Counts)} - set(but):
        mine, theirs = getattr(counts, name), getattr(other, name)
        if isinstance(mine, np.ndarray):
            assert (theirs.shape, theirs.dtype) == (mine.shape, mine.dtype)
            np.testing.assert_allclose(theirs, mine, rtol=1e-14, atol=1e-15)
        else:
            assert theirs == mine, name


@pytest.mark.parametrize("name", VARIED)
def test_the_native_table_holds_everything_measured(name):
    counts = VARIED[name]
    write_counts(counts, "out.csv")
    again = read_counts("out.csv")
    assert_same(counts, again, but=("labels", "metadata", "warnings"))
    assert again.metadata.get("sample") == counts.metadata.get("sample")
    assert again.warnings == ()


def test_an_import_comes_back_from_the_catalog_whole(db):
    for counts in (VARIED[name] for name in ("labels", "two detectors", "angles")):
        documents = import_documents(counts)
        for pair in documents:
            db.insert(*pair)
        uid = documents[0][1]["uid"]
        assert_same(replace(counts, raw_uids=(uid,)), db.counts(uid))


def test_imports_are_joined_only_if_their_apparatus_agrees():
    first, second, other = (
        Run.from_documents(import_documents(Counts.from_labels(LABELS[part], COUNTS[part], **more)))
        for part, more in ((slice(9), {}), (slice(9, 16), {}), (slice(9), {"handedness": "H+iV"}))
    )
    assert_same(VARIED["labels"], counts_of([first, second], None), but=("raw_uids", "metadata"))
    with pytest.raises(InputError, match="handedness"):
        counts_of([other, second], None)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("labels", "a.json"),
        ("one detector", "a.txt"),
        ("two detectors", "a.txt"),
        ("angles", "a.txt"),
    ],
)
def test_the_export_for_quantum_tomography_keeps_the_state(name, file):
    counts = VARIED[name]
    write_counts(counts, file, "quantum-tomography")
    again, accidentals = read_counts(file), counts.singles is not None
    np.testing.assert_allclose(
        fitted(again, accidentals=accidentals), fitted(counts, accidentals=accidentals), atol=2e-4
    )


def test_the_eval_file_keeps_to_what_that_package_gets_right():
    write_counts(VARIED["two detectors"], "eval.txt", "quantum-tomography")
    lines = (line.split(" = ") for line in Path("eval.txt").read_text().splitlines())
    values = {name: np.array(ast.literal_eval(value)) for name, value in lines}
    assert np.ptp(values["tomo_input"][:, 0]) == 0
    assert not values["tomo_input"][:, [-4, -2]].imag.any()


def test_a_failed_export_leaves_the_old_file(tmp_path):
    saved("old", "a.json")
    with pytest.raises(InputError, match=r"\.txt"):
        write_counts(VARIED["two detectors"], "a.json", "quantum-tomography")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.fixture(scope="module")
def result():
    counts = replace(VARIED["labels"], metadata={"sample": "=SUM(A1);=2"})
    return analyze(counts, errors="propagate", target="phi+")


def test_a_result_as_json_and_as_an_array(result):
    for name in ("r.json", "r.npy"):
        write_result(result, name)
        np.testing.assert_array_equal(read_state(Path(name)), result.rho)
    assert Result.from_dict(json.loads(Path("r.json").read_text())).metrics == result.metrics


def test_a_result_as_csv(result):
    write_result(result, "r.csv")
    with Path("r.csv").open(newline="") as file:
        rows = {(x["name"], x["row"], x["column"]): x for x in csv.DictReader(file)}
    assert float(rows["imag", "HH", "VV"]["value"]) == result.rho[0, 3].imag
    assert float(rows["real", "HV", "VH"]["std"]) == result.real_std[1, 2]
    assert float(rows["concurrence", "", ""]["low"]) == result.metrics["concurrence"].low
    assert rows["poor_fit", "", ""]["kind"] == "warning"
    assert rows["sample", "", ""]["text"] == "'=SUM(A1);'=2"


@pytest.mark.parametrize("separator", [",", ";"])
def test_no_cell_of_a_table_begins_a_formula(separator):
    write_counts(VARIED["one detector"], "c.csv")
    rows = csv.reader(Path("c.csv").read_text().splitlines(), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.lstrip().startswith(("=", "@"))]
