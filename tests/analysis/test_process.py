import json
import pickle
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.stats import unitary_group

from bluesky_tomo import Counts, InputError, Result, analyze, load_bench
from bluesky_tomo.documents.results import result_documents, result_from_run
from bluesky_tomo.documents.runs import Run
from bluesky_tomo.documents.scans import counts_from_scans
from bluesky_tomo.optics import Geometry, Plate
from bluesky_tomo.plans import process_tomography

from support.channels import applied, choi_of, process_counts, random_kraus
from support.counting import codes, kets_of, simulate, warning
from support.jones import retarder
from support.running import documents_of
from support.states import LOPSIDED, random_state, trace_distance

PAULI = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ONE, TWO = (random_kraus(np.random.default_rng(n), n, 3) for n in (1, 2))
FIBRE = unitary_group.rvs(2, random_state=3)
CNOT = np.eye(4)[[0, 1, 3, 2]]


def exact(kraus, **options):
    return analyze(process_counts(kraus, 1e8), errors="none", **options)


def values(result, *names):
    return [float(result.metrics[name]) for name in names]


@pytest.mark.parametrize("kraus", [ONE, TWO], ids=["one qubit", "two qubits"])
def test_every_form_acts_as_the_process_does(kraus):
    result, size = exact(kraus), len(kraus[0])
    rho = random_state(np.random.default_rng(0), result.n_qubits)
    paulis, wanted = reduce(np.kron, [PAULI] * result.n_qubits), applied(kraus, rho)
    assert result.fit.converged
    assert trace_distance(result.choi, choi_of(kraus)) < 1e-3
    by_chi = np.einsum("mn,mij,jk,nkl->il", result.chi, paulis, rho, paulis)
    stokes = result.pauli_transfer @ np.einsum("mij,ji->m", paulis, rho)
    for found in (applied(result.kraus, rho), by_chi, np.tensordot(stokes, paulis, 1) / size):
        assert np.allclose(found, wanted, atol=1e-3)
    assert np.allclose(sum(each.conj().T @ each for each in result.kraus), np.eye(size), atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_qutip_and_qiskit_take_it_and_give_it():
    import qutip
    from qiskit import QuantumCircuit
    from qiskit import quantum_info as qi

    result, rho = exact(TWO), qutip.Qobj(LOPSIDED, dims=[[2, 2]] * 2)
    assert np.allclose(result.to_qutip()(rho).full(), applied(TWO, LOPSIDED), atol=1e-3)
    evolved = qi.DensityMatrix(LOPSIDED).evolve(result.to_qiskit())
    assert np.allclose(evolved.data, applied(TWO, LOPSIDED), atol=1e-3)
    theirs = qi.Kraus(list(TWO))
    assert np.allclose(qi.Chi(theirs).data / 4, result.chi, atol=1e-3)
    assert np.allclose(qi.PTM(theirs).data, result.pauli_transfer, atol=1e-3)
    against = exact(TWO, target="cnot")
    assert values(against, "process_fidelity", "average_gate_fidelity") == pytest.approx(
        [
            each(theirs, qi.Operator(CNOT))
            for each in (qi.process_fidelity, qi.average_gate_fidelity)
        ],
        abs=1e-4,
    )
    circuit = QuantumCircuit(2)
    circuit.cx(1, 0)
    from_circuit = exact(TWO, target=circuit)
    assert values(from_circuit, "process_fidelity") == pytest.approx(
        values(against, "process_fidelity")
    )
    assert "qubit_order" in codes(from_circuit)
    for target in (theirs, result.to_qutip(), result, list(TWO), choi_of(TWO)):
        assert values(exact(TWO, target=target), "process_fidelity") == pytest.approx([1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize(
    ("kraus", "scheme", "pairs"),
    [(ONE, "pauli", 20), ([FIBRE], "stokes", 3000), (TWO, "stokes", 300)],
)
def test_an_independent_solver_finds_the_same_optimum(kraus, scheme, pairs, lossy):
    import cvxpy

    counts, size = process_counts(kraus, pairs, 0, scheme, scheme), len(kraus[0])
    sent, seen = (
        kets_of([each[part] for each in counts.labels])
        for part in (slice(counts.n_inputs), slice(counts.n_inputs, None))
    )
    kets = (sent.conj()[:, :, None] * seen[:, None]).reshape(len(counts), -1)
    choi = cvxpy.Variable((size**2,) * 2, hermitian=True)
    chances = cvxpy.real(cvxpy.sum(cvxpy.multiply(kets.conj() @ choi, kets), axis=1))
    even = cvxpy.partial_trace(choi, [size] * 2, 1) == cvxpy.trace(choi) * np.eye(size) / size
    loss = cvxpy.Minimize(cvxpy.sum(cvxpy.kl_div(counts.counts[:, 0] / pairs, chances)))
    least = pairs * cvxpy.Problem(loss, [choi >> 0] + [even] * (not lossy)).solve("CLARABEL")
    result = analyze(counts, errors="none", lossy=lossy)
    assert result.fit.gap <= 0.01
    assert result.fit.objective == pytest.approx(least, abs=result.fit.gap + 2e-3)
    assert trace_distance(result.choi, choi.value / choi.value.trace()) < 5e-3


@pytest.mark.parametrize("handedness", ["H-iV", "H+iV"])
@pytest.mark.parametrize(("axis", "retardance"), [(20, 93), (110, 40), (70, 179)])
def test_a_waveplate_is_described_and_undone(axis, retardance, handedness):
    plate = retarder(axis, retardance)
    noisy = [0.97**0.5 * plate, *(0.1 * each @ plate for each in PAULI[1:])]
    result = analyze(process_counts(noisy, 1e8).with_handedness(handedness), errors="none")
    turn = np.radians(2 * axis)
    assert values(result, "retardance", "axis_hv", "axis_da", "axis_rl") == pytest.approx(
        [retardance, np.cos(turn), np.sin(turn), 0], abs=1e-3
    )
    assert values(result, "unitary_fidelity", "depolarization") == pytest.approx([0.97, 0.04], 1e-4)
    assert f"fast axis {90 - axis:.1f}° from the vertical" in " ".join(str(result).split())
    first, half, last = map(retarder, 90 - result.compensation.angles[0], (90, 180, 90))
    assert abs(np.trace(last @ half @ first @ plate)) == pytest.approx(2, abs=1e-6)
    named = analyze(
        process_counts([retarder(60, 90)], 1e8).with_handedness(handedness),
        target="qwp(30)",
        errors="none",
    )
    assert values(named, "process_fidelity") == pytest.approx([1], abs=1e-5)


def test_the_mueller_matrix_carries_stokes_vectors():
    counts = process_counts(ONE, 1e8)
    through = dict(zip(counts.labels, counts.counts[:, 0] / 1e8, strict=True))
    for each in (counts, counts.with_handedness("H+iV")):
        out = analyze(each, errors="none").mueller @ [1, 0, 0, 1]
        wanted = [through[f"R{a}"] - through[f"R{b}"] for a, b in ("HV", "DA", "RL")]
        assert out == pytest.approx([1, *wanted], abs=1e-3)


def test_the_nearest_unitary_of_a_noisy_gate():
    gate = unitary_group.rvs(4, random_state=0)
    result = exact([0.8**0.5 * gate, 0.2**0.5 * np.kron(PAULI[3], PAULI[1]) @ gate])
    assert values(result, "unitary_fidelity") == pytest.approx([0.8], abs=1e-4)
    assert abs(np.vdot(result.unitary, gate)) == pytest.approx(4, abs=1e-3)


def test_loss_is_named_and_then_fitted():
    counts = process_counts([FIBRE @ np.diag([1, 0.7**0.5])], 1e4, 0)
    hinted, result = (analyze(counts, resamples=100, lossy=each) for each in (False, True))
    assert hinted.fit.cause == "loss"
    assert "--lossy" in warning(hinted, "poor_fit")
    assert codes(result) == []
    assert result.metrics["diattenuation"].low < 0.3 / 1.7 < result.metrics["diattenuation"].high
    assert np.linalg.svd(result.kraus[0])[1] ** 2 == pytest.approx([1, 0.7], abs=0.02)


def test_plate_angles_with_two_detectors_and_an_imperfect_preparer():
    pairs = [(0, 0), (45, 0), (22.5, 0), (22.5, 45), (-22.5, 45), (10, 70)]
    sent, seen = np.array(list(product(pairs, pairs[1:5]))).swapaxes(0, 1)
    counts = []
    for (hwp, qwp), (half, quarter) in zip(sent, seen, strict=True):
        ket = retarder(qwp, 85) @ retarder(hwp, 180)[:, 0]
        analyzer = retarder(half, 180) @ retarder(quarter, 90)
        counts.append(1e8 * (abs(analyzer @ ONE @ ket) ** 2).sum(axis=0) * [1, 0.8])
    usual = Geometry(port="H", zero="horizontal")
    geometry = [replace(usual, qwp=Plate(85)), usual]
    counts = Counts.from_angles(seen[:, None], counts, inputs=sent[:, None], geometry=geometry)
    known = analyze(replace(counts, efficiency=[1, 0.8]), errors="none")
    assert trace_distance(known.choi, choi_of(ONE)) < 1e-3
    assert counts.row_names[:2] == ("HV", "HH")


def test_a_process_relative_to_the_empty_bench():
    plate = retarder(30, 50)
    empty = analyze(process_counts([FIBRE], 1e3, 0), resamples=100)
    counts = process_counts([FIBRE @ plate], 1e6, 1)
    alone, relative = (analyze(counts, resamples=100, reference=each) for each in (None, empty))
    retardance = relative.metrics["retardance"]
    assert retardance.low < 50 < retardance.high
    assert retardance.std > 10 * alone.metrics["retardance"].std
    assert "reference" in relative.corrections
    again = Result.from_dict(json.loads(json.dumps(relative.to_dict())))
    assert np.allclose(analyze(counts, **vars(again.options)).choi, relative.choi)
    rough = analyze(
        counts, errors="none", reference=exact(random_kraus(np.random.default_rng(0), 1, 4, 0.5))
    )
    assert "reference_not_unitary" in codes(rough)


def test_a_reference_from_before_a_calibration_gives_a_warning():
    bench = load_bench("fibre")
    plan = process_tomography(bench.preparers, bench.analyzers, bench.counter)
    counts = counts_from_scans([Run.from_documents(documents_of(plan))])
    later = counts.recalibrated([replace(each, calibration="0123abcd") for each in counts.geometry])
    for empty, expected in ((counts, True), (later, False)):
        stored = Result.from_dict(analyze(empty, errors="none").to_dict())
        found = analyze(later, errors="none", reference=stored)
        assert ("reference_plates" in codes(found)) == expected


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_intensities_get_their_errors_from_their_scatter(unit):
    counts = process_counts(TWO, 5000, 0, "stokes", "pauli")
    options = {"resamples": 20, "tolerances": "none", "seed": 0}
    readings = replace(counts, counts=unit * counts.counts)
    counted, read = analyze(counts, **options), analyze(readings, intensities=True, **options)
    assert np.linalg.norm(read.real_std) == pytest.approx(np.linalg.norm(counted.real_std), 0.15)
    assert (codes(read), read.fit.p_value) == (["few_resamples"], None)
    assert read.residuals.measured == pytest.approx(readings.counts[:, 0])
    with pytest.raises(InputError, match="spare"):
        analyze(simulate(LOPSIDED, "james16", 0.3), intensities=True)


def test_a_process_is_stored_and_printed_whole():
    result = analyze(process_counts(ONE, 1e4, 0), resamples=60)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["rho"], data["n_qubits"]) == (None, 1)
    assert np.trace(data["choi"]["real"]) == pytest.approx(1)
    assert np.array(data["pauli_transfer"]["real_syst"])[1:].min() > 0
    stored = result_from_run(Run.from_documents(result_documents(result)))
    for again in (
        Result.from_dict(data),
        pickle.loads(pickle.dumps(result)),
        replace(stored, uid=None),
    ):
        assert again.to_dict() == result.to_dict()
        assert str(again.details()) == str(result.details())
    assert "Real part of chi" in result.details()._repr_html_()


@pytest.mark.parametrize(
    ("inputs", "projections", "cause"),
    [
        ([*"HVDA"], "pauli", "The inputs lack R"),
        ("stokes", [*"HVRL"], "The projections lack D"),
    ],
)
def test_what_is_missing_is_named(inputs, projections, cause):
    with pytest.raises(InputError, match=cause):
        analyze(process_counts(ONE, 100, 0, inputs, projections))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "cnot"}, "acts on 2 qubit"),
        ({"target": "phi+"}, "is a state, and this is a process"),
        ({"target": "identiy"}, "Did you mean identity"),
        ({"method": "james"}, "only for the counts of a state"),
        ({"qubits": [0]}, "only for the counts of a state"),
        ({"reference": "empty"}, "result of a process tomography"),
        ({"exclude": ["RR"]}, "L to R .input to projection. would complete"),
    ],
)
def test_options_that_do_not_suit_a_process(options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(process_counts(ONE, 100, 0, "stokes", "stokes"), **options)


@pytest.mark.parametrize("options", [{"lossy": True}, {"target": "cnot"}])
def test_options_that_need_inputs(options):
    with pytest.raises(InputError, match="have no inputs"):
        analyze(simulate(LOPSIDED, "pauli", 100, 0), **options)


@pytest.mark.parametrize(
    ("kraus", "lossy", "words"),
    [
        (PAULI[1:3] / 2**0.5, False, "no single waveplate"),
        (PAULI / 2, False, "no single waveplate"),
        ([FIBRE @ np.diag([1, 0])], True, "100.0% less than the other, and no single waveplate"),
    ],
)
def test_no_rotation_is_given_where_none_stands_out(kraus, lossy, words):
    result = analyze(process_counts(kraus, 1e4, 0), lossy=lossy, resamples=60, tolerances="none")
    assert (codes(result), result.compensation) == (["no_single_rotation"], None)
    assert words in " ".join(str(result).split())


def readings_of(kraus, scatter):
    counts = process_counts(kraus, 1.0)
    noise = np.random.default_rng(0).normal(size=counts.counts.shape)
    return replace(counts, counts=counts.counts + scatter * noise * (counts.counts / 2) ** 0.5)


@pytest.mark.parametrize(
    ("passed", "scatter", "lossy", "expected"),
    [
        (1.0, 0.01, False, None),
        (0.9, 0.005, False, "--lossy"),
        (0.9, 0.005, True, None),
        (1.0, 0.12, False, "may be a mistake"),
    ],
)
def test_the_scatter_of_intensities_does_not_hide_a_wrong_model(passed, scatter, lossy, expected):
    kraus = random_kraus(np.random.default_rng(1), 1, noise=0.8) @ np.diag([1, passed**0.5])
    result = analyze(readings_of(kraus, scatter), intensities=True, lossy=lossy, errors="none")
    said = [each.message for each in result.warnings if each.code == "large_scatter"]
    assert [expected in each for each in said] == [True] * bool(expected)


def test_a_chi_matrix_does_not_pass_silently_for_a_target():
    counts = process_counts(random_kraus(np.random.default_rng(1), 1), 1e5)
    first = analyze(counts, errors="none")
    assert not analyze(counts, errors="none", target=first.choi).warnings
    assert analyze(counts, errors="none", target=first.chi).warnings[0].code == "lossy_target"
