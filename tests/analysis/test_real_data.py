import json

import pytest

from bluesky_tomo import analyze, analyze_jointly, read_counts

from support.counting import codes, warning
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


def real(path, **options):
    if not DATA.is_dir():
        pytest.skip("other laboratories' data are not distributed")
    return read_counts(DATA / path, **options)


def test_a_real_quarter_wave_plate_of_93_degrees():
    options = {
        "geometry": "order=hwp-qwp,port=H",
        "rate_column": "C4",
        "time": 5,
        "handedness": "H+iV",
    }
    options["angle_columns"] = "A_HWP,A_QWP,B_HWP,B_QWP"
    runs = [real(f"benches/plates/chi{each:02}.csv", **options) for each in range(0, 91, 18)]
    assert "quarter-wave plate of analyzer 1 has a retardance of 93" in warning(
        analyze(runs[0], resamples=50), "poor_fit"
    )
    results = analyze_jointly(runs, errors="none")
    assert results[0].plates[0]["qwp_retardance"].value == pytest.approx(93, abs=0.5)
    assert not any("poor_fit" in codes(each) for each in results)


def test_real_counts_with_one_arm_swapped():
    result = analyze(real("benches/one_arm_swapped.csv"), target="psi+", resamples=50)
    assert result.fit.cause == "mirrored"
    assert "would be 0.99 with analyzer 1's ports" in warning(result, "check_conventions")
