import pickle

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError

from support import paper


def test_labels_and_angles_give_the_same_projectors():
    by_label = Counts.from_labels(paper.LABELS, paper.COUNTS)
    by_angle = Counts.from_angles(paper.ANGLES, paper.COUNTS)
    assert np.allclose(abs((by_label.projectors.conj() * by_angle.projectors).sum(-1)), 1)
    assert [by_angle.label(index) for index in range(16)] == paper.LABELS


def test_is_immutable_and_pickles():
    given = np.array(paper.COUNTS, dtype=float)
    counts = Counts.from_labels(paper.LABELS, given, metadata={"sample": "BBO"})
    given[0] = 0
    for each in (counts, pickle.loads(pickle.dumps(counts))):
        assert (each.counts[0, 0], each.metadata["sample"]) == (34749, "BBO")
        with pytest.raises(ValueError, match="read-only"):
            each.counts[0] = 1


def test_outcomes_of_two_detectors_are_named():
    counts = Counts.from_labels(["HR"], [[1, 2, 3, 4]])
    assert [counts.label(0, outcome) for outcome in range(4)] == ["HR", "HL", "VR", "VL"]


def test_other_handedness_keeps_angles_and_projectors_consistent():
    counts = Counts.from_angles(paper.ANGLES, paper.COUNTS).with_handedness("H+iV")
    assert np.allclose(
        counts.geometry[0].projection(*counts.angles[:, 0].T), counts.projectors[:, 0]
    )
    assert counts.label(4) == "RH"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"counts": [1, -2]}, r"not negative: setting 2 \(V\) has -2"),
        ({"counts": [1, np.nan]}, "finite"),
        ({"counts": [0, 0]}, "every count is zero"),
        ({"counts": [1, 2, 3]}, "2 settings need 2 counts"),
        ({"times": [1, 0]}, "times must be finite and positive"),
        ({"labels": ["H" * 9] * 2}, "limit is 8"),
        ({"labels": ["H", "X"]}, "'X'"),
        ({"crosstalk": np.eye(4)}, "crosstalk must have the shape"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        Counts.from_labels(**{"labels": ["H", "V"], "counts": [1, 2]} | changes)
