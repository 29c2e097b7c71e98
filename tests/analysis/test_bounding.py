import json
from pathlib import Path

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, Result, analyze, read_counts
from bluesky_tomo.optics import density_matrix

from support.counting import chances, codes, kets_of, simulate, werner
from support.states import LOPSIDED, LOPSIDED_KET

SIX = ["HH", "HV", "DD", "DA", "RR", "RL"]
TWO_BASES = [a + b for a in "HVDA" for b in "HVDA"]
THREE_BASES = [a + b for pair in ("HV", "DA", "RL") for a in pair for b in pair]
PUBLISHED = Path(__file__).parents[3] / "shared/data/benches/two_bases.csv"


def counted(rho, labels, pairs, seed=0):
    numbers = np.random.default_rng(seed).poisson(pairs * chances(rho, labels))
    return Counts.from_labels(labels, numbers)


def bounds(counts, target="phi+", **options):
    return analyze(counts, target=target, incomplete=True, **options).metrics["fidelity"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("labels", [SIX, TWO_BASES, THREE_BASES])
@pytest.mark.parametrize(("rho", "ket"), [(werner(0.9), [1, 0, 0, 1]), (LOPSIDED, LOPSIDED_KET)])
def test_each_bound_costs_what_a_convex_solver_says(labels, rho, ket):
    import cvxpy

    counts, target, kets = counted(rho, labels, 1000), density_matrix(ket, 2), kets_of(labels)
    state, numbers = cvxpy.Variable((4, 4), hermitian=True), counts.counts[:, 0]
    means = 1000 * cvxpy.real(cvxpy.diag(kets.conj() @ state @ kets.T))
    loss = cvxpy.Minimize(cvxpy.sum(cvxpy.kl_div(numbers, means)))
    least = cvxpy.Problem(loss, [state >> 0]).solve("CLARABEL")
    found = bounds(counts, ket)
    for end in (found.low, found.high):
        pinned = cvxpy.real(cvxpy.trace((target - end * np.eye(4)) @ state)) == 0
        cost = cvxpy.Problem(loss, [state >> 0, pinned]).solve("CLARABEL") - least
        assert 2 * cost == pytest.approx(3.84, abs=0.08) or (end in (0, 1) and 2 * cost < 3.84)


@pytest.mark.parametrize("pairs", [1e4, 1e10])
def test_two_bases_tend_to_the_closed_form(pairs):
    # F is at least the sum of the two agreements less one, and at most the smaller of them.
    labels = [a + b for pair in ("HV", "DA") for a in pair for b in pair]
    found = bounds(Counts.from_labels(labels, pairs * chances(werner(0.9), labels)))
    assert 0.9 - 2e-5 - pairs**-0.5 < found.low <= 0.9
    assert 0.95 <= found.high < 0.95 + 2e-5 + pairs**-0.5
    assert found.total_low < found.low < found.high < found.total_high


def test_light_that_no_setting_sees_leaves_the_fidelity_open():
    found = bounds(Counts.from_labels(["HH", "HV"], [1000, 0]), "VV")
    assert (found.low, found.high) == (0, pytest.approx(1, abs=1e-4))


def test_the_result_has_bounds_and_no_matrix():
    result = analyze(counted(werner(0.9), SIX, 1e4), target="phi+", incomplete=True)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["rho"], data["n_qubits"], list(data["metrics"])) == (None, 2, ["fidelity"])
    assert str(Result.from_dict(data)) == str(result)
    assert "Real" not in f"{result}{result.details()}{result._repr_html_()}"
    assert codes(result) == []
    with pytest.raises(InputError, match="only bound"):
        float(result.metrics["fidelity"])
    with pytest.raises(InputError, match="no density matrix"):
        analyze(simulate(werner(0.9), "pauli", 1e4), target=result)


def test_stated_errors_widen_the_bounds_and_a_misfit_is_named():
    counts = counted(LOPSIDED, TWO_BASES, 1e6)
    plain, loose = (bounds(counts, LOPSIDED_KET, angle_error=each) for each in (0, 1))
    assert loose.low < plain.low - 0.005
    spoiled = Counts.from_labels(TWO_BASES, counts.counts[:, 0] // np.linspace(1, 1.1, 16))
    assert codes(analyze(spoiled, target="phi+", incomplete=True)) == ["poor_fit"]


def test_two_settings_prove_a_ghz_state_entangled():
    labels = [a + b + c for pair in ("HV", "DA") for a in pair for b in pair for c in pair]
    rho = 0.9 * density_matrix("ghz", 3) + 0.1 * np.eye(8) / 8
    assert analyze(counted(rho, labels, 5000), target="ghz", incomplete=True).witness.proven


def test_a_complete_set_is_analysed_as_ever_unless_too_much_is_excluded():
    counts = simulate(werner(0.9), "james16", 1e4, 0)
    assert bounds(counts, errors="none").value == pytest.approx(0.925, abs=0.03)
    assert bounds(counts, exclude=["RL"]).value is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"incomplete": False}, "--incomplete --target"),
        ({"target": None}, "give a --target"),
        ({"target": werner(0.9)}, "a pure state"),
        ({"method": "linear"}, "must be mle"),
        ({"drift": True}, "--drift cannot"),
        ({"fit_plates": True}, "--fit-plates cannot"),
    ],
)
def test_what_cannot_be_bounded_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(counted(werner(0.9), SIX, 1e4), **{"target": "phi+", "incomplete": True} | options)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="needs other laboratories' data")
def test_published_counts_in_two_bases():
    found = bounds(read_counts(PUBLISHED), "psi+")
    assert (found.low, found.high) == pytest.approx((0.904, 0.967), abs=1e-3)
