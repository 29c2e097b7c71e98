import json

import pytest

from bluesky_tomo import analyze, read_counts

from support.running import ROOT

DATA = ROOT.parent / "shared" / "data"


@pytest.mark.skipif(not DATA.is_dir(), reason="other laboratories' data are not distributed")
def test_four_photon_ghz_state():
    expected = json.loads((DATA / "expected.json").read_text(encoding="utf-8"))["tables/ghz4.csv"]
    result = analyze(read_counts(DATA / "tables" / "ghz4.csv"), target="ghz", resamples=50)
    fidelity = result.metrics["fidelity"]
    assert fidelity.value == pytest.approx(expected["ghz_fidelity"], abs=1e-4)
    assert result.metrics["purity"].value == pytest.approx(expected["purity"], abs=1e-4)
    assert 1e-4 < fidelity.std < 5e-3
    assert result.fit.gap <= 0.01
