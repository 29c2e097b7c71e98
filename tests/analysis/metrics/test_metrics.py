import numpy as np
import pytest

from bluesky_tomo import analyze

from support.counting import simulate, werner
from support.states import random_state


def exact_result(rho, **options):
    return analyze(simulate(rho, "pauli", 1e9), errors="none", **options)


@pytest.mark.parametrize("weight", [0, 0.2, 0.5, 0.9, 1])
def test_werner_states_in_closed_form(weight):
    concurrence = max((3 * weight - 1) / 2, 0)
    expected = {
        "fidelity": (1 + 3 * weight) / 4,
        "purity": (1 + 3 * weight**2) / 4,
        "linear_entropy": 1 - weight**2,
        "concurrence": concurrence,
        "tangle": concurrence**2,
        "negativity": concurrence / 2,
        "chsh": 8**0.5 * weight,
    }
    metrics = exact_result(werner(weight), target="phi+").metrics
    assert {name: metrics[name].value for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_against_qiskit(rank):
    from qiskit import quantum_info

    rng = np.random.default_rng(rank)
    rho, target = random_state(rng, 2, rank), random_state(rng, 2, 3)
    state = quantum_info.DensityMatrix(rho)
    expected = {
        "fidelity": quantum_info.state_fidelity(state, quantum_info.DensityMatrix(target)),
        "entropy": quantum_info.entropy(state),
        "concurrence": quantum_info.concurrence(state),
        "entanglement_of_formation": quantum_info.entanglement_of_formation(state),
        "negativity": quantum_info.negativity(state, [0]),
    }
    metrics = exact_result(rho, target=target).metrics
    assert {name: metrics[name].value for name in expected} == pytest.approx(expected, abs=3e-4)


def test_chsh_settings_reach_the_value_and_nothing_beats_it():
    def chsh(rho, settings):
        def observable(ket):
            return 2 * np.outer(ket, ket.conj()) / np.vdot(ket, ket) - np.eye(2)

        (a0, a1), (b0, b1) = ([observable(ket) for ket in side] for side in settings)
        return np.trace(rho @ (np.kron(a0, b0 + b1) + np.kron(a1, b0 - b1))).real

    rng = np.random.default_rng(0)
    elliptical = np.outer([1, 0, 0, 1j], [1, 0, 0, -1j]) / 2
    for rho in (elliptical, random_state(rng, 2, 2)):
        result = exact_result(rho)
        best = result.metrics["chsh"].value
        assert chsh(rho, result.chsh_settings) == pytest.approx(best, abs=1e-5)
        nearby = result.chsh_settings + rng.normal(0, 0.1, (200, 2, 2, 2, 2)) @ [1, 1j]
        assert max(chsh(rho, each) for each in nearby) < best
    assert exact_result(elliptical).metrics["chsh"].value == pytest.approx(8**0.5)
