"""The bins and the precession on benches that are not ideal, and behind fibres."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from bluesky_tomo import Counts, InputError, analyze, gate_scan, gated, time_resolved
from bluesky_tomo.analysis.histograms import Histograms

from support.counting import chances, codes, labels_of
from support.delays import CASCADE_DELAYS, bump, cascade_state, pair_clicks
from support.imperfect import angles_of, chances_behind

UNDONE = 0.9 + 0.1 / 4
OPPOSITE = dict(zip("HDR", "VAL", strict=True))
BASES = ["".join(each) for each in product("HDR", repeat=2)]
OUTCOMES = ["".join(x) for a, b in BASES for x in product(a + OPPOSITE[a], b + OPPOSITE[b])]
FIBRE = expm(-1j * np.array([[0.2, 0.3 - 0.4j], [0.3 + 0.4j, -0.2]]))
QUICK = {"target": "phi+", "resamples": 20, "tolerances": "none"}


def histograms(chances_of, pairs=20_000, turn=None, splitting=4):
    """(rows, bins) for a splitting in ueV and a phase of 0.7, summed over fine emission times."""
    turn = np.eye(4) if turn is None else turn
    times = np.arange(2e-12, 6e-9, 4e-12)
    factors = np.exp(1j * (0.7 + splitting * times / 6.582119569e-10))
    steady, real, imag = (
        np.ravel(chances_of(turn @ cascade_state(each) @ turn.conj().T)) for each in (0, 1, 1j)
    )
    rates = steady[:, None] + np.outer(real - steady, factors.real)
    rates += np.outer(imag - steady, factors.imag)
    blur = np.array([bump(each, 5e-11, CASCADE_DELAYS) for each in times])
    return pairs * (rates * np.exp(-times / 5e-10) * 4e-12 / 5e-10) @ blur


def counted(labels, means, seed=0):
    counts = np.random.default_rng(seed).poisson(means.reshape(len(labels), -1, means.shape[-1]))
    return Counts.from_labels(labels, counts.sum(2), histograms=Histograms(CASCADE_DELAYS, counts))


def resolved(counts, **options):
    return time_resolved(gated(counts, (0, 8e-10)), "200ps", **QUICK | options)


def assert_true_figures(precession):
    for metric, truth in ((precession.fidelity, UNDONE), (precession.splitting, 4)):
        assert abs(metric.value - truth) < 3.5 * metric.std < 0.06


def test_efficiencies_are_fitted_once_for_all_bins_and_the_precession():
    efficiency = np.tile(np.kron([1, 0.7], [1, 0.55]), 9)[:, None]
    counts = counted(BASES, efficiency * histograms(lambda rho: chances(rho, OUTCOMES)))
    found = resolved(counts, fit_efficiency=True)
    assert_true_figures(found.precession)
    known = resolved(replace(counts, efficiency=efficiency[:4, 0]))
    for fitted, given in zip(found.bins, known.bins, strict=True):
        assert abs(fitted.result.rho - given.result.rho).max() < 0.01
    assert found.precession.phase.std > known.precession.phase.std
    assert resolved(counts).precession.fidelity.value < UNDONE - 0.02


def test_a_bin_that_is_analysed_apart_is_named_in_its_refusal():
    counts = counted(BASES, histograms(lambda rho: chances(rho, OUTCOMES), 1000))
    with pytest.raises(InputError, match=r"the bin of the delays from .* efficiencies"):
        resolved(counts, fit_efficiency=True, method="linear")


def test_drift_reaches_the_precession():
    levels = np.repeat(np.linspace(1, 0.5, 9), 4)[:, None]
    counts = counted(BASES, levels * histograms(lambda rho: chances(rho, OUTCOMES)))
    assert_true_figures(resolved(counts, drift=True).precession)
    assert resolved(counts).precession.scatter > 2


def test_fitted_plates_reach_the_precession():
    labels, errors = labels_of("pauli"), np.array([[0, 0, 4, -6], [0, 0, -3, 6]])
    angles = angles_of(labels)
    means = histograms(lambda rho: chances_behind(rho, angles, errors), 100_000)
    plain = counted(labels, means)
    counts = Counts.from_angles(angles, plain.counts, histograms=plain.histograms)
    assert resolved(counts).precession.scatter > 1.5
    found = time_resolved(gated(counts, (0, 2e-10)), "100ps", fit_plates=True, **QUICK).precession
    assert found.scatter < 1.1
    assert abs(found.fidelity.value - UNDONE) < 3.5 * found.fidelity.std


@pytest.mark.parametrize("scheme", ["james16", "pauli"])
def test_the_axis_is_found_behind_a_fibre(scheme):
    turn, labels = np.kron(np.eye(2), FIBRE), labels_of(scheme)
    counts = counted(labels, histograms(lambda rho: chances(rho, labels), turn=turn))
    found = resolved(counts, target=turn @ [1, 0, 0, 1]).precession
    assert_true_figures(found)
    assert found.phase.value == pytest.approx(0.7, abs=3.5 * found.phase.std)
    (message,) = [each.message for each in found.warnings if each.code == "tilted_axis"]
    tilt = np.degrees(2 * np.arccos(abs(FIBRE[0, 0])))
    assert int(re.search(r"(\d+)° away", message)[1]) == pytest.approx(tilt, abs=2)


@pytest.mark.parametrize("splitting", [0.2, 0.8])
def test_a_slow_turning_behind_a_fibre_has_its_whole_splitting_and_honest_errors(splitting):
    """The target is off the circle on which the state turns, so the axis matters to first order."""
    turn, labels = np.kron(np.eye(2), FIBRE), labels_of("james16")
    means = histograms(lambda rho: chances(rho, labels), turn=turn, splitting=splitting)
    undone, pulls = 0.9 * abs(FIBRE[0, 0]) ** 2 + 0.1 / 4, []
    for seed in range(8):
        found = resolved(counted(labels, means, seed), errors="none").precession
        pairs = (found.splitting, splitting), (found.fidelity, undone)
        pulls.append([(metric.value - truth) / metric.std for metric, truth in pairs])
    assert np.sqrt(np.mean(np.square(pulls), axis=0)).max() < 1.8


def test_a_frame_that_undoes_a_fibre_in_the_other_arm():
    labels = labels_of("pauli")
    turn = np.kron(FIBRE, np.eye(2))
    counts = counted(labels, histograms(lambda rho: chances(rho, labels), turn=turn))
    early = analyze(gated(counts, (-1e-10, 1e-10)), target="phi+", errors="none")
    assert_true_figures(resolved(counts, frame=early).precession)
    assert "tilted_axis" not in codes(resolved(counts).precession)


@pytest.mark.parametrize("qubits", [(0, 1), (1, 0)])
def test_the_target_of_reordered_qubits(qubits):
    labels = labels_of("james16")
    turn = np.kron(FIBRE, np.eye(2))
    counts = counted(labels, histograms(lambda rho: chances(rho, labels), turn=turn))
    target = (turn @ [1, 0, 0, 1]).reshape(2, 2).transpose(qubits).ravel()
    assert_true_figures(resolved(counts, target=target, qubits=qubits).precession)


def test_pairs_outside_a_gate_blind_the_detectors_too():
    """Click by click: bright and dark settings of a product state, with efficient detectors."""
    rng, labels = np.random.default_rng(0), labels_of("james16")
    rho, singles, rows = np.diag([1, 0, 0, 0]), [], []
    for label in labels:
        passed = [0.9 * chances(np.diag([1, 0]), [letter])[0] for letter in label]
        first, second = pair_clicks(rng, 1e5, 1, passed, [1e-6, 1e-6])
        singles.append([len(first), len(second)])
        rows.append(len(np.intersect1d(first, second)) * bump(0, 3e-10, CASCADE_DELAYS))
    rows = np.array(rows)
    about = {"singles": singles, "dead_time": 1e-6, "histograms": Histograms(CASCADE_DELAYS, rows)}
    counts = Counts.from_labels(labels, rows.sum(1), **about)
    narrow = gated(counts, (0, 8e-11))
    share = narrow.counts.sum() / counts.counts.sum()
    rate = analyze(narrow, errors="none").fit.pair_rate
    assert rate == pytest.approx(1e5 * 0.81 * share, rel=0.01)
    widest = gate_scan(counts, errors="none").bins[-1].result
    assert abs(widest.rho - analyze(counts, errors="none").rho).max() < 1e-3
    assert abs(widest.rho - rho).max() < 0.01
