"""Against the figures printed in James, Kwiat, Munro and White (2001)."""

import numpy as np
import pytest

from bluesky_tomo import Counts, analyze
from bluesky_tomo.analysis.estimators.linear import inversion_coordinates
from bluesky_tomo.analysis.hermitian import from_coordinates
from bluesky_tomo.analysis.model.count_model import build_model

from support import paper
from support.counting import chances, codes, kets_of

COUNTS = Counts.from_labels(paper.LABELS, paper.COUNTS)


def hermitian(upper):
    upper = np.array([[0] * (4 - len(row)) + row for row in upper])
    return upper + np.triu(upper, 1).conj().T


PRINTED_LINEAR = hermitian(
    [
        [0.4872, -0.0042 + 0.0114j, -0.0098 - 0.0178j, 0.5192 + 0.0380j],
        [0.0045, 0.0271 - 0.0146j, -0.0648 - 0.0076j],
        [0.0062, -0.0695 + 0.0134j],
        [0.5020],
    ]
)
PRINTED_FIT = hermitian(
    [
        [0.5069, -0.0239 + 0.0106j, -0.0412 - 0.0221j, 0.4833 + 0.0329j],
        [0.0048, 0.0023 + 0.0019j, -0.0296 - 0.0077j],
        [0.0045, -0.0425 + 0.0192j],
        [0.4839],
    ]
)


def test_linear_inversion_gives_the_printed_matrix():
    result = analyze(COUNTS, method="linear", errors="propagate")
    assert np.allclose(result.rho.round(4), PRINTED_LINEAR)
    printed = [-0.065274, -0.024396, 0.0681238, 1.02155]
    assert np.linalg.eigvalsh(result.rho) == pytest.approx(printed, abs=5e-6)
    assert result.metrics["purity"].value == pytest.approx(1.053, abs=5e-4)
    assert "unphysical" in codes(result)
    assert result.metrics["concurrence"].value is None


def test_m_matrices_have_the_properties_of_appendix_b():
    matrices = from_coordinates(inversion_coordinates(build_model(COUNTS, accidentals=False)))
    kets = kets_of(paper.LABELS)
    assert np.allclose(np.einsum("mi,nij,mj->mn", kets.conj(), matrices, kets), np.eye(16))
    assert np.allclose(np.trace(matrices, axis1=1, axis2=2), [1] * 4 + [0] * 12)
    assert np.allclose(matrices[9], np.fliplr(np.eye(4)))


@pytest.mark.parametrize(
    ("method", "objective", "largest", "concurrence", "fidelity", "entropy"),
    [
        ("james", 344.26, 0.9647, 0.9213, 0.9600, 0.2201),
        ("mle", 350.33, 0.9648, 0.9209, 0.9597, 0.2199),
    ],
)
def test_the_fits_reach_their_optima(method, objective, largest, concurrence, fidelity, entropy):
    result = analyze(COUNTS, method=method, errors="none", target="phi+")
    assert (round(result.fit.objective, 2), result.fit.converged) == (objective, True)
    assert np.linalg.eigvalsh(result.rho) == pytest.approx([0, 0, 1 - largest, largest], abs=5e-5)
    found = [
        round(result.metrics[name].value, 4) for name in ("concurrence", "fidelity", "entropy")
    ]
    assert found == [concurrence, fidelity, entropy]


def test_the_printed_fit_is_not_the_optimum():
    means = 71322 * chances(PRINTED_FIT, paper.LABELS)
    score = ((means - paper.COUNTS) ** 2 / (2 * means)).sum()
    assert score > analyze(COUNTS, method="james", errors="none").fit.objective + 100


def section_v(angle_error):
    counts = Counts.from_labels(paper.LABELS, 71322 * chances(PRINTED_FIT, paper.LABELS))
    return analyze(counts, errors="propagate", angle_error=angle_error).metrics


@pytest.mark.parametrize(
    ("name", "value", "std"),
    [
        ("entropy", 0.106, 0.049),
        ("linear_entropy", 0.037, 0.026),
        ("concurrence", 0.963, 0.018),
        ("tangle", 0.928, 0.034),
        ("entanglement_of_formation", 0.947, 0.025),
    ],
)
def test_section_v_gives_the_printed_errors(name, value, std):
    metric = section_v(0.25)[name]
    assert (metric.value, metric.std) == pytest.approx((value, std), abs=1.5e-3)


def test_section_v_without_angle_error():
    found = [
        round(section_v(0)[name].std, 3) for name in ("entropy", "linear_entropy", "concurrence")
    ]
    assert found == [0.024, 0.016, 0.009]


@pytest.mark.parametrize("errors", ["bootstrap", "propagate", "none"])
@pytest.mark.parametrize("angle_error", [0, 0.25])
def test_no_state_explains_the_counts(errors, angle_error):
    assert "poor_fit" in codes(analyze(COUNTS, errors=errors, angle_error=angle_error))
