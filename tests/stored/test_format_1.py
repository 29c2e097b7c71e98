"""What format 1 stored must open in every later version. Never regenerate these files."""

import json
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import InputError, analyze, load_bench
from bluesky_tomo.documents.bell_tests import chsh_of
from bluesky_tomo.documents.calibrations import geometries_of
from bluesky_tomo.documents.measurements import counts_of
from bluesky_tomo.documents.runs import Run

from support import paper
from support.running import scan_counts

FOLDER = Path(__file__).parent / "format-1"


def documents(name):
    return list(map(json.loads, (FOLDER / f"{name}.jsonl").read_text("utf-8").splitlines()))


def run(name):
    return Run.from_documents(documents(name))


def test_a_scan_and_its_result(db):
    for name, document in documents("scan") + documents("result"):
        db.insert(name, document)
    counts, result = db.counts(run("scan").uid), db.result(run("scan").uid)
    assert (list(counts.labels), list(counts.counts[:, 0])) == (paper.LABELS, paper.COUNTS)
    assert np.array_equal(counts.angles, paper.ANGLES)
    assert str(result.metrics["concurrence"]).startswith("0.9209 ± 0.007")
    assert [each.code for each in result.warnings] == ["poor_fit"]
    assert (result.options.target, result.metadata["sample"]) == ("phi+", "James et al. (2001)")
    assert list(result.residuals.measured) == paper.COUNTS
    assert np.allclose(analyze(counts, errors="none").rho, result.rho, atol=1e-5)


def test_a_bench_file_with_its_calibration():
    bench = load_bench(FOLDER / "bench.toml")
    geometry = bench.analyzers[0].geometry
    assert geometries_of(run("calibration")) == {"alice": geometry}
    assert (geometry.hwp.offset, geometry.qwp.retardance) == pytest.approx((13, 87), abs=0.2)
    result = analyze(scan_counts(bench, scheme="pauli"), target=[0.8, 0.6j], errors="none")
    assert result.metrics["fidelity"].value > 0.999


def test_a_bell_test():
    assert chsh_of(run("chsh"))["S"].value == pytest.approx(0.97 * 8**0.5, abs=0.02)


def test_an_imported_file():
    counts = counts_of([run("import")], fetch=None)
    assert counts.counts.tolist() == [[640, 360], [500, 500], [20, 980]]
    assert (counts.labels, counts.times[0], counts.efficiency[0, 1]) == (("H", "D", "R"), 2, 0.9)


def test_a_newer_format_is_refused():
    newer = run("scan")
    newer.start["tomo"]["format"] = 1000
    with pytest.raises(InputError, match="upgrade"):
        counts_of([newer], fetch=None)
