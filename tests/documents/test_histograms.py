"""Histograms and dead times in stored runs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import InputError, load_bench
from bluesky_tomo.analysis.delays import gated
from bluesky_tomo.analysis.histograms import Histograms
from bluesky_tomo.documents.imports import fingerprint, import_documents
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.plans import tomography

from support.counting import werner
from support.delays import DELAYS, histogram_counts
from support.running import documents_of
from support.stored import insert, small_scan


def dot_scan():
    bench = load_bench("quantum_dot")
    return documents_of(tomography(bench.analyzers, bench.counter))


def test_a_scan_keeps_its_histograms_and_scans_are_joined(db):
    documents = dot_scan()
    recorded = [each["data"]["counter_histogram"] for name, each in documents if name == "event"]
    counts = db.counts(first := insert(db, documents), insert(db, dot_scan()))
    assert np.array_equal(counts.histograms.counts[:16, 0], recorded)
    assert counts.histograms.counts.shape == (32, 1, 3200)
    assert counts.histograms.delays[[0, 1600]] == pytest.approx([-32e-9, 0], abs=1e-15)
    assert counts.dead_time.tolist() == [[20e-9], [20e-9]]
    assert db.run(first).start["tomo"]["format"] == 2


def test_other_runs_are_written_as_before():
    tomo = small_scan()[0][1]["tomo"]
    assert tomo["format"] == 1
    assert not {"dead_time", "histogram"} & set(tomo["counter"])


def test_an_import_keeps_its_gate_and_its_histograms(db):
    raw = histogram_counts(werner(0.9), 1e4, side=500, flat=2, seed=1)
    raw = replace(raw, singles=np.full((16, 2), 1e5), dead_time=[2e-8, 3e-8])
    counts = gated(raw, accidentals=True, side_peaks=True)
    stored = db.counts(uid := insert(db, import_documents(counts)))
    assert (
        fingerprint(stored) == fingerprint(counts) != fingerprint(replace(counts, histograms=None))
    )
    assert stored.corrections == counts.corrections
    assert len(db.counts(uid, insert(db, import_documents(counts))).histograms.counts) == 32
    other = replace(counts, histograms=Histograms(2 * DELAYS, counts.histograms.counts))
    with pytest.raises(InputError, match="other bins"):
        db.counts(uid, insert(db, import_documents(other)))


@pytest.mark.services
def test_databroker_and_a_new_process_read_them(db, tmp_path):
    uid = insert(db, documents := dot_scan())
    counts = counts_from_scans([Run.from_documents(documents)])
    imported = insert(db, import_documents(counts))
    for each, field in ((uid, "counter_histogram"), (imported, "histogram")):
        assert np.array_equal(np.stack(db[each].table()[field]), counts.histograms.counts[:, 0])
    script = (
        "import sys; from bluesky_tomo import open_catalog\n"
        "from bluesky_tomo.analysis.delays import gated\n"
        "with open_catalog(sys.argv[1]) as db:\n"
        "    print(gated(db.counts(sys.argv[2]), (0, 2e-10)).counts.sum())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "runs", uid])
    assert float(printed) == counts.histograms.counts[..., 1600:1611].sum()
