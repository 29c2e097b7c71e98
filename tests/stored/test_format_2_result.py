"""A result that version 0.2.0 stored must open in every later version. Never regenerate it."""

import json
from pathlib import Path

import pytest

from bluesky_tomo.documents.results import result_from_run
from bluesky_tomo.documents.runs import Run


def test_a_result_with_systematic_errors_and_fitted_plates():
    lines = (Path(__file__).parent / "format-2" / "result.jsonl").read_text("utf-8").splitlines()
    result = result_from_run(Run.from_documents(map(json.loads, lines)))
    fidelity = result.metrics["fidelity"]
    assert fidelity.total_low < fidelity.low < 0.9625 < fidelity.high < fidelity.total_high
    assert result.budget["fidelity"].keys() == {"counting", "plate_fit", "brightness", "coupling"}
    assert result.plates[0]["qwp_retardance"].value == pytest.approx(94, abs=1)
    assert result.geometry[0].qwp.retardance == result.plates[0]["qwp_retardance"].value
    assert (result.options.exclude, result.options.tolerances) == (("VA",), {"zero": 0.1})
    assert result.systematics["retardance"].origin == "fit"
