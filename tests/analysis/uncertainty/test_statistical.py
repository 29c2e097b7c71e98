import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, Result, analyze
from bluesky_tomo.analysis.rounding import with_error
from bluesky_tomo.display import progress
from bluesky_tomo.optics import density_matrix

from support import paper
from support.counting import chances, codes, labels_of, simulate, warning, werner
from support.states import LOPSIDED, LOPSIDED_KET, random_state
from support.versions import to_the_last_bit

MIXED = 0.85 * LOPSIDED + 0.15 * np.eye(4) / 4


def with_slipping_plates(rho, pairs, degrees, rng):
    """Table 1's counts if every plate is off by a random angle, by the paper's Jones matrices."""
    means = []
    for setting in paper.ANGLES + rng.normal(0, degrees, paper.ANGLES.shape):
        ket = np.kron(*(paper.qwp_matrix(q) @ paper.hwp_matrix(h)[:, 1] for h, q in setting))
        means.append(pairs * np.vdot(ket, rho @ ket).real)
    return Counts.from_labels(paper.LABELS, rng.poisson(means))


@pytest.mark.parametrize(("method", "degrees"), [("mle", 0), ("mle", 0.15), ("linear", 0.15)])
@pytest.mark.slow
def test_bootstrap_errors_are_the_scatter_of_real_repeats(method, degrees):
    rng, options = np.random.default_rng(1), {"method": method, "target": LOPSIDED_KET}
    repeats = [
        analyze(with_slipping_plates(MIXED, 3e5, degrees, rng), errors="none", **options)
        for _ in range(300)
    ]
    result = analyze(simulate(MIXED, "james16", 3e5, 0), angle_error=degrees, **options)
    for name, metric in result.metrics.items():
        scatter = np.std(
            [each.metrics[name].value for each in repeats if not each.metrics[name].note]
        )
        assert metric.std == pytest.approx(scatter, rel=0.17), name
    matrices = np.array([each.rho for each in repeats])
    assert result.real_std == pytest.approx(matrices.real.std(axis=0), rel=0.2)
    assert result.imag_std == pytest.approx(matrices.imag.std(axis=0), rel=0.2)


def test_a_plate_keeps_its_error_while_it_stays_put():
    angles = np.repeat([[[45.0, 0]], [[0, 0]], [[22.5, 45]], [[22.5, 0]]], 16, axis=0)
    counts = Counts.from_angles(angles, np.repeat([7e6, 3e6, 5e6, 5e6], 16))
    afresh, kept = (
        analyze(replace(counts, in_scan_order=each), angle_error=0.2).real_std[0, 1]
        for each in (False, True)
    )
    assert kept / afresh == pytest.approx(4, rel=0.15)


def test_propagated_errors_follow_numerical_derivatives():
    """Section V holds N fixed, so only the counts that leave N alone can be compared."""
    rho = 0.8 * LOPSIDED + 0.2 * random_state(np.random.default_rng(1), 2)
    counts = simulate(rho, "james16", 1e8)
    # Counting the first four for very long takes their errors out of the sum.
    times = np.array([1e8] * 4 + [1] * 12)
    counts = replace(counts, counts=counts.counts[:, 0] * times, times=times)
    options = {"method": "linear", "target": random_state(np.random.default_rng(2), 2)}
    result = analyze(counts, errors="propagate", **options)
    shifts = []
    for row in range(4, 16):
        step = np.sqrt(counts.counts) * (np.arange(16) == row)[:, None] / 100
        moved = analyze(replace(counts, counts=counts.counts + step), errors="none", **options)
        shifts.append(
            [
                100 * (moved.metrics[name].value - each.value)
                for name, each in result.metrics.items()
            ]
        )
    found = [each.std for each in result.metrics.values()]
    assert found == pytest.approx(np.linalg.norm(shifts, axis=0), rel=2e-3, abs=1e-7)


@pytest.mark.parametrize("errors", ["bootstrap", "propagate"])
@pytest.mark.parametrize("scheme", ["james16", "pauli"])
@pytest.mark.parametrize("name", ["phi+", "HH", "white"])
def test_no_false_zero_at_the_edges(name, scheme, errors):
    rho = np.eye(4) / 4 if name == "white" else density_matrix(name, 2)
    result = analyze(simulate(rho, scheme, 4000), errors=errors, target="phi+", resamples=200)
    for metric in result.metrics.values():
        assert metric.note if metric.std is None else 1e-6 < metric.std < 1
    assert (result.real_std > 1e-6).all()
    assert ("first_order" in codes(result)) == (errors == "propagate")
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_pure_estimate_allows_for_the_noise_it_could_not_have_seen():
    purity = analyze(simulate(werner(1), "pauli", 1000, 0)).metrics["purity"]
    # Six settings counted nothing. A share e of white noise would give them 1500 e counts in all.
    assert purity.value == pytest.approx(1)
    # Exact Poisson limits are 3.7 counts at 97.5%, and 6.9 at 99.9%.
    assert 3.7 < (1 - purity.low) * 1500 / 1.5 < 6.9


@pytest.mark.slow
def test_intervals_hold_a_nearly_pure_truth():
    results = [
        analyze(
            simulate(werner(0.995), "james16", 5000, seed),
            target="phi+",
            resamples=200,
            tolerances="none",
        )
        for seed in range(60)
    ]
    held = [
        each.metrics["fidelity"].low <= 0.99625 <= each.metrics["fidelity"].high for each in results
    ]
    assert sum(held) >= 53


@pytest.mark.slow
def test_a_separable_state_is_seldom_called_entangled():
    dephased = np.diag([0.5, 0, 0, 0.5])
    results = [
        analyze(simulate(dephased, "james16", 1000, seed), resamples=200, tolerances="none")
        for seed in range(50)
    ]
    assert sum(each.metrics["concurrence"].low > 0 for each in results) <= 3


def test_few_counts_are_flagged():
    assert "few_counts" in codes(analyze(simulate(werner(0), "james16", 20, 0), errors="none"))


@to_the_last_bit
def test_the_seed_decides_the_resamples():
    counts = simulate(MIXED, "james16", 1000, 0)
    first, again, other = (
        analyze(counts, seed=seed, resamples=50).to_dict() for seed in (2**70, 2**70, 1)
    )
    assert first == again
    assert first["metrics"] != other["metrics"]
    assert Result.from_dict(first).options.seed == 2**70


@pytest.mark.parametrize(("n_qubits", "method"), [(1, "james"), (3, "mle"), (5, "mle")])
@pytest.mark.slow
def test_other_sizes_and_methods_have_errors(n_qubits, method):
    size = 2**n_qubits
    rho = 0.9 * density_matrix("ghz", n_qubits) + 0.1 * np.eye(size) / size
    result = analyze(
        simulate(rho, "pauli", 2e4, 0), method=method, target="ghz", resamples=20, angle_error=0.1
    )
    fidelity = result.metrics["fidelity"]
    assert fidelity.low < 0.9 + 0.1 / size < fidelity.high < fidelity.low + 0.03
    assert codes(result) == ["few_resamples"]


@pytest.mark.parametrize("errors", ["bootstrap", "propagate"])
def test_widening_matches_the_scatter_seen(errors):
    labels, rng = labels_of("pauli"), np.random.default_rng(3)
    noisy = Counts.from_labels(labels, 25 * rng.poisson(1e5 * chances(MIXED, labels) / 25))
    plain, widened = (analyze(noisy, errors=errors, widen=widen) for widen in (False, True))
    assert widened.fit.widening == pytest.approx(5, rel=0.35)
    ratio = widened.metrics["purity"].std / plain.metrics["purity"].std
    assert ratio == pytest.approx(widened.fit.widening, rel=0.1)
    assert "too small" in warning(plain, "poor_fit")
    assert "were widened" in warning(widened, "poor_fit")


@pytest.mark.slow
def test_clean_data_seldom_raise_the_alarm():
    alarms = [
        "poor_fit" in codes(analyze(simulate(werner(weight), scheme, 3000, seed), errors="none"))
        for weight in (1, 0.97)
        for scheme in ("james16", "pauli")
        for seed in range(150)
    ]
    assert np.mean(alarms) <= 0.02


def test_stated_angle_error_is_no_alarm_but_unstated_is():
    rng = np.random.default_rng(4)
    runs = [with_slipping_plates(werner(1), 1e6, 0.25, rng) for _ in range(40)]
    stated, unstated = (
        sum("poor_fit" in codes(analyze(each, errors="none", angle_error=error)) for each in runs)
        for error in (0.25, 0)
    )
    assert stated <= 2 < 20 <= unstated


@pytest.mark.parametrize(("scheme", "rho"), [("james16", werner(0.97)), ("pauli", LOPSIDED)])
def test_a_wrong_label_is_named(scheme, rho):
    labels = labels_of(scheme)
    really = ["RR" if label == "RL" else label for label in labels]
    counts = Counts.from_labels(
        labels, np.random.default_rng(5).poisson(2e4 * chances(rho, really))
    )
    message = warning(analyze(counts, resamples=50), "poor_fit")
    assert f"RL (setting {labels.index('RL') + 1}) was really RR" in message


def test_counts_that_are_not_whole_are_flagged():
    assert "fractional_counts" in codes(analyze(simulate(MIXED, "pauli", 1000), resamples=50))


def test_long_work_shows_progress_and_a_way_out(monkeypatch, capsys):
    counts = simulate(MIXED, "james16", 1000, 0)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    analyze(counts, progress=False)
    assert capsys.readouterr().err == ""
    analyze(counts)
    assert "--resamples N" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (0.92087, 0.00523, "0.9209 ± 0.0052"),
        (2.7, 0.0996, "2.70 ± 0.10"),
        (-1e-5, 0.02, "0.000 ± 0.020"),
        (0.5, None, "0.5000"),
    ],
)
def test_values_are_rounded_to_their_errors(value, std, text):
    assert with_error(value, std) == text


def test_a_result_prints_and_pickles():
    counts = replace(simulate(MIXED, "james16", 1000, 0), metadata={"sample": "<b>"})
    result = analyze(counts, resamples=50)
    assert str(result.metrics["concurrence"]) in repr(result)
    assert "(&lt;b&gt;)" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.slow
def test_the_error_includes_the_bias_and_the_linear_fidelity_has_none():
    ket = np.linalg.eigh(random_state(np.random.default_rng(6), 3, rank=1))[1][:, -1]
    rho, truth = 0.98 * np.outer(ket, ket.conj()) + 0.02 * np.eye(8) / 8, 0.98 + 0.02 / 8
    repeats = [
        analyze(simulate(rho, "stokes", 2000, seed), target=ket, errors="none")
        for seed in range(100)
    ]
    fitted, linear = (
        np.array([each.metrics[name].value for each in repeats]) - truth
        for name in ("fidelity", "fidelity_linear")
    )
    assert -fitted.mean() > 1.5 * fitted.std()
    assert abs(linear.mean()) < 3 * linear.std() / 10
    counts = simulate(rho, "stokes", 2000, 0)
    metrics = analyze(counts, target=ket, resamples=120, tolerances="none").metrics
    assert 1 < metrics["fidelity"].std / np.sqrt(np.mean(fitted**2)) + 0.15 < 2
    assert metrics["fidelity_linear"].std == pytest.approx(linear.std(), rel=0.35)
    inverted = analyze(counts, target=ket, method="linear", errors="none")
    assert metrics["fidelity_linear"].value == pytest.approx(inverted.metrics["fidelity"].value)


def test_resamples_have_a_limit():
    with pytest.raises(InputError, match="limited to 1,000,000"):
        analyze(simulate(MIXED, "james16", 1000, 0), resamples=10**9)
