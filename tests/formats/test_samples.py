"""Other laboratories' files, where a copy of them lies beside the project."""

import json

import numpy as np
import pytest

from bluesky_tomo import analyze, read_counts

from support.files import SHARED

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="the sample files are not here")
OPTIONS = {
    "tables/teaching36.xlsx": {"handedness": "H+iV"},
    "tables/rates36.csv": {"handedness": "H+iV", "rate_column": "C4 rate (#/s)", "time": 5},
}
SAMPLES = sorted(
    each.relative_to(SHARED).as_posix()
    for each in SHARED.glob("*/**/*.*")
    if each.suffix in (".csv", ".xlsx", ".txt", ".json")
    # These have right answers of their own.
    and each.relative_to(SHARED).parts[0] not in ("layouts", "delays", "benches", "process")
)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_is_read_and_gives_its_known_answer(name):
    expected = json.loads((SHARED / "expected.json").read_text()).get(name, {})
    counts = read_counts(SHARED / name, **OPTIONS.get(name, {}))
    result = analyze(counts, errors="none", target="ghz")
    assert result.fit.converged
    found = {key: each.value for key, each in result.metrics.items()}
    found |= {"rho_real": result.rho.real, "rho_imag": result.rho.imag}
    for key in expected.keys() - {"options"}:
        np.testing.assert_allclose(found[key.removeprefix("ghz_")], expected[key], atol=1e-3)
