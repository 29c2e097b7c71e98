from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bluesky_tomo import Counts, InputError, analyze
from bluesky_tomo.analysis.estimators.mle import factored
from bluesky_tomo.analysis.model.count_model import build_model
from bluesky_tomo.analysis.model.likelihood import duality_gap, half_deviance
from bluesky_tomo.optics import Geometry, density_matrix

from support.counting import codes, kets_of, labels_of, simulate
from support.states import LOPSIDED, random_state, trace_distance

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)


def fit(counts, **options):
    return analyze(counts, errors="none", **options)


@st.composite
def experiments(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_qubits = draw(st.integers(1, 3))
    rho = random_state(rng, n_qubits, draw(st.integers(1, 2**n_qubits)))
    scheme, pairs = draw(st.sampled_from(["pauli", "stokes"])), 10.0 ** draw(st.integers(2, 9))
    return simulate(rho, scheme, pairs, rng), rng


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("n_qubits", "scheme", "rank", "pairs"),
    [
        (1, "pauli", 1, 5),
        (2, "james16", 1, 40),
        (2, "james16", 2, 3000),
        (2, "pauli", 4, 2),
        (3, "stokes", 2, 300),
    ],
)
def test_an_independent_solver_does_no_better_than_the_gap_allows(n_qubits, scheme, rank, pairs):
    import cvxpy

    counts = simulate(random_state(np.random.default_rng(rank), n_qubits, rank), scheme, pairs, 1)
    observed, kets = counts.counts[:, 0], kets_of(counts.labels)
    state = cvxpy.Variable((2**n_qubits,) * 2, hermitian=True)
    chances = cvxpy.real(cvxpy.diag(kets.conj() @ state @ kets.T))
    misfit = cvxpy.sum(cvxpy.kl_div(observed / pairs, chances))
    optimum = pairs * cvxpy.Problem(cvxpy.Minimize(misfit), [state >> 0]).solve("CLARABEL")
    result = fit(counts)
    assert result.fit.gap <= 0.01
    assert result.fit.objective == pytest.approx(optimum, abs=result.fit.gap + 1e-3)
    assert trace_distance(result.rho, state.value / state.value.trace()) < 2e-3


def test_the_gap_bounds_states_that_are_not_the_optimum():
    counts, rng = simulate(LOPSIDED, "pauli", 1000, 0), np.random.default_rng(0)
    best, model, observed = fit(counts), build_model(counts, False), counts.counts[:, 0]
    for share in np.geomspace(1e-4, 1, 20):
        state = best.fit.pair_rate * ((1 - share) * best.rho + share * random_state(rng, 2))
        means = model.means(state)
        slopes = 1 - observed / means * rng.uniform(1 - share, 1 + share, len(means))
        excess = half_deviance(observed, means) - best.fit.objective
        assert 0 < excess <= duality_gap(model, observed, state, slopes)


@pytest.mark.parametrize("n_qubits", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("total", [10, 1e4, 1e10])
@pytest.mark.parametrize("scheme", ["pauli", "stokes"])
@pytest.mark.slow
def test_certified_for_pure_states_at_any_number_of_counts(n_qubits, total, scheme):
    pairs = total * 2**n_qubits / len(labels_of(scheme, n_qubits))
    for rho in (
        density_matrix("ghz", n_qubits),
        random_state(np.random.default_rng(3), n_qubits, 1),
    ):
        result = fit(simulate(rho, scheme, pairs, 2))
        assert result.fit.converged
        assert result.fit.gap <= (0.01 if n_qubits <= 4 else 0.1)
        assert total < 1e10 or trace_distance(result.rho, rho) < 0.02


@seeded
@given(experiments())
def test_the_result_is_a_state(experiment):
    result = fit(experiment[0])
    assert result.fit.converged
    assert np.array_equal(result.rho, result.rho.conj().T)
    assert result.rho.trace() == pytest.approx(1)
    assert np.linalg.eigvalsh(result.rho)[0] > -1e-14


@seeded
@given(experiments(), st.integers(-9, 9))
def test_row_order_phases_and_the_unit_of_time_change_nothing(experiment, decades):
    counts, rng = experiment
    order = rng.permutation(len(counts))
    phases = np.exp(2j * np.pi * rng.random((len(counts), counts.n_qubits, 1)))
    altered = Counts(3 * phases * counts.projectors[order], counts.counts[order], 10.0**decades)
    assert trace_distance(fit(altered).rho, fit(counts).rho) < 1e-4


@seeded
@given(experiments())
def test_permuting_the_qubits_permutes_the_state(experiment):
    counts, rng = experiment
    n_qubits, order = counts.n_qubits, rng.permutation(counts.n_qubits)
    rho = fit(counts).rho
    expected = rho.reshape((2,) * 2 * n_qubits).transpose(*order, *(order + n_qubits))
    permuted = fit(Counts(counts.projectors[:, order], counts.counts))
    assert trace_distance(permuted.rho, expected.reshape(rho.shape)) < 1e-4


@pytest.mark.parametrize("method", ["mle", "james", "linear"])
def test_any_complete_set_gives_back_exact_counts(method):
    rng = np.random.default_rng(4)
    projectors = rng.normal(size=(23, 2, 2, 2)) @ [1, 1j]
    projectors /= np.linalg.norm(projectors, axis=-1, keepdims=True)
    kets, times = np.array([np.kron(*each) for each in projectors]), rng.uniform(1, 5, 23)
    means = 1e5 * times * ((kets.conj() @ LOPSIDED) * kets).sum(axis=1).real
    result = fit(Counts(projectors, means, times), method=method)
    assert trace_distance(result.rho, LOPSIDED) < 1e-5
    assert result.fit.pair_rate == pytest.approx(1e5)


@pytest.mark.parametrize("name", ["HV", "VV", "psi-"])
def test_the_papers_method_copes_with_vanishing_minors(name):
    rho = density_matrix(name, 2)
    result = fit(simulate(rho, "james16", 1e4), method="james")
    assert result.fit.converged
    assert trace_distance(result.rho, rho) < 2e-3


@pytest.mark.parametrize("jitter", [0, 0.01])
@pytest.mark.parametrize("method", ["mle", "linear"])
@pytest.mark.slow
def test_five_qubits_on_and_off_the_grid(jitter, method):
    rng, labels = np.random.default_rng(5), labels_of("pauli", 5)
    rho = 0.9 * random_state(rng, 5, 2) + 0.1 * np.eye(32) / 32
    table = {letter: Geometry().angles(letter) for letter in "HVDARL"}
    angles = np.array([[table[letter] for letter in label] for label in labels])
    angles = angles + rng.normal(0, jitter, angles.shape)
    counts = Counts.from_angles(angles, simulate(rho, "pauli", 1e7, rng).counts)
    result = fit(counts, method=method)
    assert result.fit.converged
    assert trace_distance(result.rho, rho) < 0.01


@pytest.mark.slow
def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(factored, "_MAX_STAGES", 1)
    monkeypatch.setattr(factored, "_STEPS_PER_STAGE", 2)
    result = fit(simulate(random_state(np.random.default_rng(6), 6, 3), "pauli", 1e4, 0))
    assert (result.fit.converged, result.fit.gap > 0.1) == (False, True)
    assert "not_converged" in codes(result)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (labels_of("james16")[:-1], "rank is 15, and 16 is needed"),
        ([a + b for a in "HVDA" for b in "HVDA"], "rank is 9, and 16 is needed"),
        (labels_of("stokes", 6)[1:], "rank is at most 4095, and 4096"),
        ([*labels_of("stokes", 6)[:-1], "HHHHHA"], r"rank is about 40\d\d, and 4096"),
    ],
)
def test_an_incomplete_set_is_refused_with_its_rank(labels, cause):
    with pytest.raises(InputError, match=cause):
        fit(Counts.from_labels(labels, np.ones(len(labels))))


def test_a_barely_complete_set_is_flagged():
    counts = Counts.from_labels(list("HVDR"), [500] * 4)
    nearly_diagonal = np.array([[[1, 0]], [[0, 1]], [[1, 1]], [[1, np.exp(0.04j)]]])
    assert codes(fit(counts)) == []
    assert codes(fit(replace(counts, projectors=nearly_diagonal))) == ["ill_conditioned"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "bayes"}, "method must be one of"),
        ({"resamples": 1}, "resamples must be a whole number"),
        ({"angle_error": -1}, "angle_error must be 0 degrees or more"),
        ({"target": "HHH"}, "not of 2"),
        ({"accidentals": True}, "needs the singles"),
        ({"drift": True}, "do not determine the drift"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(simulate(LOPSIDED, "james16", 100, 0), **options)
