import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from scipy.stats import unitary_group

from bluesky_tomo import Counts, InputError, Result, analyze, read_counts
from bluesky_tomo.optics import density_matrix
from bluesky_tomo.optics.local import three_plate_angles

from support.counting import BELL, codes, simulate, werner
from support.jones import retarder
from support.states import LOPSIDED, LOPSIDED_KET, random_state

NIGHT = Path(__file__).parents[4] / "shared/data/benches/night"
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def exact(rho, **options):
    return analyze(simulate(rho, "pauli", 1e9), **{"errors": "none"} | options)


def values(result, *names):
    return [float(result.metrics[name]) for name in names]


def through(unitaries, rho):
    whole = reduce(np.kron, unitaries)
    return whole @ rho @ whole.conj().T


def fibres(n_qubits, seed):
    return [unitary_group.rvs(2, random_state=10 * seed + each) for each in range(n_qubits)]


def plates(angles):
    """The independent Jones matrix of the three plates, whose angles count from the vertical."""
    first, half, last = map(retarder, 90 - angles, (90, 180, 90))
    return last @ half @ first


@pytest.mark.parametrize("seed", range(6))
def test_bell_targets_have_the_closed_forms(seed):
    rho = random_state(np.random.default_rng(seed), 2, 1 + seed % 4)
    correlations = np.einsum("abij,ji->ab", np.kron(PAULI, PAULI).reshape(3, 3, 4, 4), rho).real
    first, second, third = np.linalg.svd(correlations, compute_uv=False)
    fraction = (1 + first + second - np.sign(np.linalg.det(correlations)) * third) / 4
    phase = (rho[1, 1] + rho[2, 2]).real / 2 + abs(rho[1, 2])
    result = exact(rho, target="psi-")
    assert values(result, "fidelity_phase", "fidelity_local") == pytest.approx(
        [phase, fraction], abs=1e-6
    )
    assert result.compensation.retardances[0] == 0


@pytest.mark.parametrize("target", ["2HH + VV", "1.03HV + iVH", "HD", "H", "ghz3", "w3"])
def test_other_targets_reach_what_a_general_optimiser_finds(target):
    n_qubits = {"H": 1, "ghz3": 3, "w3": 3}.get(target, 2)
    rho, wanted = (
        random_state(np.random.default_rng(3), n_qubits, 2),
        density_matrix(target, n_qubits),
    )

    def loss(vector):
        x, y, z, w = Rotation.from_rotvec(vector.reshape(-1, 3)).as_quat().T
        unitaries = np.moveaxis([[w + 1j * z, y + 1j * x], [1j * x - y, w - 1j * z]], -1, 0)
        return -np.vdot(wanted, through(unitaries, rho)).real

    starts = np.random.default_rng(0).normal(0, 2, (4, 3 * n_qubits))
    best = -min(minimize(loss, start).fun for start in starts)
    result = exact(rho, target=target)
    assert float(result.metrics["fidelity_local"]) == pytest.approx(best, abs=2e-6)
    mended = through(map(plates, result.compensation.angles), rho)
    assert np.vdot(wanted, mended).real == pytest.approx(best, abs=2e-6)


@pytest.mark.parametrize("target", ["ghz", "w", "HHHH + HHVV + VVHH - VVVV"])
def test_four_random_fibres_are_undone(target):
    noisy = 0.84 * density_matrix(target, 4) + 0.01 * np.eye(16)
    result = exact(through(fibres(4, 1), noisy), target=target)
    assert float(result.metrics["fidelity_local"]) == pytest.approx(0.85, abs=1e-5)


def test_the_phases_of_a_w_state_are_found():
    shifts = [np.diag([1, np.exp(1j * each)]) for each in (0.5, 2.5, -2)]
    result = exact(through(shifts, density_matrix("w", 3)), target="w")
    assert float(result.metrics["fidelity"]) < 0.1
    assert float(result.metrics["fidelity_phase"]) == pytest.approx(1, abs=1e-5)


def test_an_earlier_result_is_recovered_through_new_fibres():
    result = exact(through(fibres(2, 4), LOPSIDED), target=exact(LOPSIDED))
    assert float(result.metrics["fidelity"]) < 0.8
    assert float(result.metrics["fidelity_local"]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "unitary", [np.eye(2), *PAULI, np.diag([1, 1j]), *unitary_group.rvs(2, 20, random_state=0)]
)
def test_three_plates_make_any_unitary(unitary):
    made = plates(three_plate_angles(np.array(unitary, complex)))
    assert abs(np.vdot(made, unitary)) == pytest.approx(2)


def test_the_plates_and_the_frame_do_not_depend_on_the_handedness_or_the_order():
    rho = through(fibres(2, 2), werner(0.96))
    counts = simulate(rho, "pauli", 1e9)
    for each, qubits in ((counts.with_handedness("H+iV"), None), (counts, [1, 0])):
        result = analyze(each, target="phi+", qubits=qubits, errors="none")
        angles = result.compensation.angles[np.argsort(qubits or [0, 1])]
        assert np.vdot(BELL, through(map(plates, angles), rho)).real == pytest.approx(0.97)
        for other in (counts, each):
            again = analyze(other, target="phi+", frame=result, errors="none")
            assert float(again.metrics["fidelity"]) == pytest.approx(0.97)
            mended = through(map(plates, again.compensation.angles), rho)
            assert np.vdot(BELL, mended).real == pytest.approx(0.97)


def test_the_printout_says_what_to_turn_only_if_that_gains():
    turned = analyze(simulate(through(fibres(2, 2), werner(0.96)), "pauli", 1e4, 0), target="phi+")
    first, half, last = turned.compensation.angles[1]
    text = " ".join(str(turned).split())
    assert f"QWP {first:.1f}°, HWP {half:.1f}°, QWP {last:.1f}° before analyzer 2" in text
    straight = analyze(simulate(werner(0.96), "pauli", 1e4, 0), target="phi+")
    assert "To turn" not in str(straight)
    assert "To turn" in str(straight.details())
    for each in (turned, straight):
        assert len(str(each).splitlines()) <= 24 + 8 * len(each.warnings)
        assert max(map(len, str(each).splitlines())) <= 84


def test_a_frame_needs_a_target_and_the_right_size():
    with pytest.raises(InputError, match="no compensation"):
        exact(BELL, frame=exact(BELL))
    with pytest.raises(InputError, match="for 1 qubit"):
        exact(BELL, frame=[np.eye(2)])
    with pytest.raises(InputError, match="unitary"):
        exact(BELL, frame=np.ones((2, 2, 2)))


@pytest.mark.skipif(not NIGHT.exists(), reason="needs other laboratories' data")
def test_a_night_of_real_runs():
    for name, known in json.loads((NIGHT / "expected.json").read_text()).items():
        result = analyze(read_counts(NIGHT / name), target="psi+", errors="none")
        assert values(result, "fidelity", "fidelity_phase", "fidelity_local") == pytest.approx(
            [known["psi_plus"], known["best_phase"], known["fully_entangled_fraction"]], abs=2e-5
        )


def test_visibilities_are_those_of_the_counts_and_errors_are_against_the_target():
    counts = simulate(LOPSIDED, "pauli", 1e9)
    rates, result = dict(zip(counts.labels, counts.counts[:, 0], strict=True)), exact(LOPSIDED)
    for a, b in ("HV", "DA", "RL"):
        same, different = rates[a + a] + rates[b + b], rates[a + b] + rates[b + a]
        names = (f"{kind}_{a}{b}".lower() for kind in ("visibility", "error_rate"))
        assert values(result, *names) == pytest.approx(
            [abs(same - different) / 1e9, min(same, different) / 1e9], abs=1e-6
        )
    wrong = exact(werner(0.9), target="phi-")
    assert values(wrong, "visibility_da", "error_rate_hv", "error_rate_da") == pytest.approx(
        [0.9, 0.05, 0.95], abs=1e-6
    )


@pytest.mark.parametrize("handedness", ["H-iV", "H+iV"])
@pytest.mark.parametrize("errors", ["bootstrap", "propagate"])
def test_one_qubit_has_its_stokes_vector(handedness, errors):
    numbers = [6400, 3600, 7000, 3000, 2000, 8000]
    counts = Counts.from_labels(list("HVDARL"), numbers, handedness=handedness)
    result = analyze(counts, errors=errors)
    assert values(result, "stokes_hv", "stokes_da", "stokes_rl") == pytest.approx([0.28, 0.4, -0.6])
    assert float(result.metrics["degree_of_polarization"]) == pytest.approx(0.5984**0.5)
    assert result.metrics["stokes_hv"].std == pytest.approx(0.0097, rel=0.1)


def test_the_leading_state_can_be_typed_back():
    state = exact(LOPSIDED).leading_state
    assert (state.weight, state.close_to) == (pytest.approx(0.9625), None)
    assert np.vdot(LOPSIDED_KET, density_matrix(state.text, 2) @ LOPSIDED_KET).real > 0.985
    assert str(exact(density_matrix("HV - VH", 2)).leading_state) == (
        "100.0% is 0.71 HV - 0.71 VH, close to psi-"
    )
    assert exact(density_matrix("DRV", 3)).leading_state.close_to == "DRV"
    mixture = simulate(np.diag([0.5, 0, 0, 0.5]), "pauli", 2000, 0)
    assert "no single state leads" in str(analyze(mixture))


@pytest.mark.parametrize(
    ("target", "fidelity", "threshold", "proven"),
    [("ghz", 0.6, 1 / 2, True), ("ghz", 0.505, 1 / 2, False), ("w", 0.6, 2 / 3, False)],
)
def test_multipartite_entanglement_needs_the_whole_interval(target, fidelity, threshold, proven):
    weight = (8 * fidelity - 1) / 7
    rho = weight * density_matrix(target, 3) + (1 - weight) * np.eye(8) / 8
    counts = simulate(through(fibres(3, 1), rho), "pauli", 1e4, 0)
    result = analyze(counts, target=target, resamples=60)
    assert (result.witness.threshold, result.witness.proven) == (pytest.approx(threshold), proven)
    assert ("not proven" in " ".join(str(result).split())) != proven
    assert analyze(counts, target=target, errors="none").witness.proven is None
    assert analyze(counts, target="H phi+", errors="none").witness is None


def test_reduced_states_are_partial_traces_with_errors():
    rho = np.kron(LOPSIDED, density_matrix("2H + iV", 1))
    whole = analyze(simulate(rho, "pauli", 1e4, 0), target="ghz", resamples=60)
    swapped = LOPSIDED_KET[[0, 2, 1, 3]]
    pair = whole.reduced([1, 0], target=swapped)
    traced = np.einsum("abcdec->baed", whole.rho.reshape((2,) * 6)).reshape(4, 4)
    assert np.allclose(pair.rho, traced)
    assert pair.metrics["fidelity"].low < 0.9625 < pair.metrics["fidelity"].high
    assert 0 < pair.metrics["concurrence"].std < 0.01
    assert np.allclose(pair.reduced([1]).rho, whole.reduced([0]).rho)
    first_order = analyze(whole.counts, qubits=[2], errors="propagate")
    assert float(first_order.metrics["stokes_rl"]) == pytest.approx(-0.8, abs=0.01)
    stored = Result.from_dict(whole.to_dict()).reduced([1, 0], target=swapped)
    assert np.allclose(stored.rho, traced)
    assert stored.metrics["fidelity"].std is None
    assert "no_errors" in codes(stored)
    for qubits in ([3], [], [0, 0], [-1], [0.5]):
        with pytest.raises(InputError, match="qubits: "):
            whole.reduced(qubits)


def test_a_metric_is_a_number_where_one_is_asked_for():
    metric = analyze(simulate(werner(0.9), "pauli", 1e4, 0)).metrics["purity"]
    assert float(metric) == metric.value
    assert f"{metric:.2f} {metric:8.1%}" == f"{metric.value:.2f} {metric.value:8.1%}"
    assert f"{metric}|{metric:>40}" == f"{metric!s}|{metric!s:>40}"


def test_a_mistyped_option_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean target"):
        exact(BELL, traget="phi+")
