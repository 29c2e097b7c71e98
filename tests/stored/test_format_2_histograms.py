"""A scan with histograms that version 0.2.0 stored must open in every later version."""

from pathlib import Path

import pytest

from bluesky_tomo.analysis.delays import gated
from bluesky_tomo.documents.lines import from_line
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans


def test_a_scan_with_histograms_and_dead_times():
    lines = (Path(__file__).parent / "format-2" / "histograms.jsonl").read_bytes().splitlines()
    counts = counts_from_scans([Run.from_documents(map(from_line, lines))])
    assert counts.dead_time.tolist() == [[20e-9], [20e-9]]
    assert counts.histograms.delays[[0, -1]] == pytest.approx([-20e-9, 19.5e-9], abs=1e-15)
    assert gated(counts, (0, 1e-9)).counts[0, 0] == 5881 + 6495 + 2728
