import numpy as np
import pytest

from bluesky_tomo import analyze
from bluesky_tomo.analysis.estimators.mle import fit_certified, fit_many
from bluesky_tomo.analysis.estimators.mle.cholesky import solve_positive
from bluesky_tomo.analysis.hermitian import normalised
from bluesky_tomo.analysis.metrics import scores
from bluesky_tomo.analysis.model import Measurement, build_model, half_deviance, halves
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.states import orthogonal

from support.counting import kets_of, simulate
from support.states import random_state, trace_distance
from support.versions import to_the_last_bit


@pytest.mark.parametrize("pairs", [5, 1e4, 1e8])
@pytest.mark.parametrize(
    ("n_qubits", "scheme", "batch"),
    [
        (1, "pauli", 40),
        (2, "james16", 40),
        (3, "stokes", 6),
        pytest.param(4, "pauli", 4, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_batch_comes_near_the_certified_fits(n_qubits, scheme, batch, pairs, noise):
    rng, size = np.random.default_rng(n_qubits), 2**n_qubits
    pure = random_state(rng, n_qubits, 1)
    exact = simulate((1 - noise) * pure + noise * np.eye(size) / size, scheme, pairs)
    model, counts = build_model(exact, False), rng.poisson(exact.counts.T, (batch, len(exact)))
    found, best = fit_many(model, counts), [fit_certified(model, each) for each in counts]
    assert max(each.gap for each in best) < 0.01
    best = np.array([each.state for each in best])
    excess = half_deviance(counts, model.means(found)) - half_deviance(counts, model.means(best))
    assert -0.01 < excess.min() <= excess.max() < 0.2
    rough, fine = (scores(normalised(each), pure) for each in (found, best))
    for name in ("fidelity", "purity"):
        assert abs(np.mean(rough[name] - fine[name])) < 0.15 * fine[name].std() + 1e-9


@pytest.mark.parametrize("batch", [3, 40])
def test_systems_that_are_not_positive_are_named(batch):
    rng = np.random.default_rng(0)
    roots, right_sides = rng.normal(size=(batch, 16, 30)), rng.normal(size=(batch, 16))
    matrices = roots @ roots.swapaxes(1, 2)
    matrices[1, 9, 9] = -1
    solutions, failed = solve_positive(matrices, right_sides)
    assert np.flatnonzero(failed).tolist() == [1]
    assert np.allclose((matrices @ solutions[..., None])[~failed, :, 0], right_sides[~failed])


@pytest.mark.parametrize("detectors", [1, 2])
@pytest.mark.parametrize("order", ["product", "shuffled", "repeats", "off the grid"])
def test_halves_give_the_probabilities_of_the_definition(detectors, order, monkeypatch):
    monkeypatch.setattr(halves, "_SPLIT_AGAIN", 3)
    rng, kets = np.random.default_rng(0), make_scheme("stokes", 5, detectors).kets
    if order != "product":
        kets = rng.choice(kets, len(kets), replace=order == "repeats")
    if order == "off the grid":
        kets = kets * np.exp(1j * rng.random(kets.shape))
    ports = np.stack([kets, orthogonal(kets)], axis=2)[:, :, :detectors]
    rows = np.einsum("sai,sbj,sck,sdl,sem->sabcdeijklm", *ports.swapaxes(0, 1)).reshape(-1, 32)
    measurement = Measurement(kets, detectors**5, None)
    states, values = np.array([random_state(rng, 5)] * 2), rng.normal(size=(2, len(rows)))
    assert np.allclose(measurement.probabilities(states), ((rows.conj() @ states) * rows).sum(-1))
    assert np.allclose(measurement.combine(values), (rows.T * values[:, None]) @ rows.conj())
    assert measurement.halves.is_product == (order in ("product", "shuffled"))


@pytest.mark.slow
@to_the_last_bit
def test_the_errors_do_not_depend_on_the_number_of_threads(monkeypatch):
    counts, found = simulate(random_state(np.random.default_rng(0), 4, 1), "pauli", 300, 0), []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(analyze(counts, resamples=120).to_dict())
    assert found[0] == found[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("n_qubits", "scheme"), [(2, "james16"), (3, "pauli")])
def test_the_papers_objective_has_the_minimum_of_a_convex_solver(n_qubits, scheme):
    import cvxpy

    counts = simulate(random_state(np.random.default_rng(1), n_qubits, 2), scheme, 500, 0)
    result, kets = analyze(counts, method="james", errors="none"), kets_of(counts.labels)
    state, shares = cvxpy.Variable(result.rho.shape, hermitian=True), counts.counts[:, 0]
    shares = shares / result.fit.pair_rate
    chances = cvxpy.real(cvxpy.diag(kets.conj() @ state @ kets.T))
    loss = cvxpy.sum(chances - 2 * shares + cvxpy.multiply(shares**2, cvxpy.inv_pos(chances))) / 2
    least = cvxpy.Problem(cvxpy.Minimize(loss), [state >> 0, cvxpy.trace(state) == 1]).solve(
        "CLARABEL"
    )
    assert result.fit.converged
    assert result.fit.objective == pytest.approx(least * result.fit.pair_rate, abs=1e-3)
    assert trace_distance(result.rho, state.value) < 1e-3
