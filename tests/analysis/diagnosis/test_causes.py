from dataclasses import replace

import numpy as np
import pytest

from bluesky_tomo import Counts, InputError, analyze
from bluesky_tomo.optics import density_matrix

from support.counting import chances, codes, labels_of, simulate, warning, werner
from support.imperfect import measured
from support.running import lopsided_bench, scan_counts
from support.states import LOPSIDED, LOPSIDED_KET, trace_distance

PAULI = labels_of("pauli")
QUICK = {"errors": "propagate", "tolerances": "none"}


def diagnosed(counts, cause, *words, **cure):
    """The cause is named with these words, and the options `cure` then give a good fit."""
    result = analyze(counts, **QUICK)
    assert result.fit.cause == cause
    for each in words:
        assert each in warning(result, "poor_fit")
    if cure:
        cured = analyze(counts, errors="none", **cure)
        assert "poor_fit" not in codes(cured)
        assert trace_distance(cured.rho, LOPSIDED) < 0.012


@pytest.mark.parametrize(
    ("errors", "cause", "words"),
    [
        (
            [[0, 0, 0, 4], [0] * 4],
            "retardance",
            "quarter-wave plate of analyzer 1 has a retardance of 9",
        ),
        (
            [[0] * 4, [0, 0, -5, 0]],
            "retardance",
            "half-wave plate of analyzer 2 has a retardance of 17",
        ),
        ([[0] * 4, [-1.2, 0.6, 0, 0]], "zero", "plate of analyzer 2 is"),
    ],
)
def test_a_plate(errors, cause, words):
    diagnosed(
        measured(LOPSIDED, pairs=3e5, errors=errors), cause, words, "--fit-plates", fit_plates=True
    )


def test_a_port():
    counts = scan_counts(
        lopsided_bench("two_detectors", efficiency=[[0.5, 0.4], [0.5, 0.5]]), exposure=10
    )
    diagnosed(counts, "efficiency", "--fit-efficiency", fit_efficiency=True)


def test_other_detectors_behind_a_table_of_single_counts():
    level = [0.85 if label[1] in "VAL" else 1 for label in PAULI]
    diagnosed(measured(LOPSIDED, level=np.array(level)), "efficiency", "V, A and L", "0.8")


def test_drift():
    counts = measured(LOPSIDED, pairs=3e5, level=np.exp(np.linspace(0, -0.1, 36)))
    diagnosed(counts, "drift", "drifts by 1", "--drift", drift=True)


def test_brightness_that_jumps_between_two_detector_settings():
    counts = scan_counts(lopsided_bench("two_detectors", brightness_scatter=0.05), exposure=10)
    diagnosed(counts, "drift", "varies", "--drift", drift=True)


@pytest.mark.parametrize("stated", [True, False])
def test_accidentals_from_stray_light(stated):
    rng = np.random.default_rng(0)
    singles = 1e6 * (1 + rng.uniform(0, 1, (36, 1))) * np.ones(2)
    counts = rng.poisson(3e5 * chances(LOPSIDED, PAULI) + 3e-9 * singles.prod(axis=1))
    counts = Counts.from_labels(PAULI, counts, singles=singles, window=3e-9 if stated else None)
    if stated:
        diagnosed(counts, "accidentals", "--accidentals", accidentals=True)
    else:
        diagnosed(counts, "accidentals", "about 3e-09 s", "--window")


def mistyped(counts, setting, outcome=0, factor=1.6):
    table = counts.counts.copy()
    table[setting, outcome] = round(table[setting, outcome] * factor)
    return replace(counts, counts=table)


@pytest.mark.parametrize("factor", [0, 1.15, 10])
def test_one_wrong_count(factor):
    counts = mistyped(measured(LOPSIDED, pairs=3e5), 9, factor=factor)
    diagnosed(counts, "count", "VA (setting 10) alone", "--exclude VA", exclude=["VA"])


def test_one_wrong_count_among_two_detectors_and_among_repeats():
    counts = scan_counts(lopsided_bench("two_detectors"), exposure=10, order="plain")
    diagnosed(mistyped(counts, 1, 3), "count", "--exclude VA", exclude="va")
    diagnosed(
        mistyped(measured(LOPSIDED, 2 * PAULI, 3e5), 45), "count", "--exclude 46", exclude=[46]
    )


def test_a_wrong_label_is_named_though_the_bench_is_imperfect_too():
    really = ["DH" if label == "DR" else label for label in PAULI]
    level = np.random.default_rng(1).normal(1, 0.015, 36)
    counts = Counts.from_labels(PAULI, measured(LOPSIDED, really, 3e5, level=level).counts)
    diagnosed(counts, "label", "DR (setting 17) was really DH")


def test_scatter_is_not_blamed_on_any_one_thing():
    rng = np.random.default_rng(2)
    runs = [
        measured(LOPSIDED, pairs=1e6, level=rng.normal(1, 0.02, 36), seed=seed)
        for seed in range(12)
    ]
    results = [analyze(each, **QUICK) for each in runs]
    assert all("poor_fit" in codes(each) for each in results)
    assert sum(each.fit.cause is None for each in results) >= 9


def test_the_p_value_does_not_depend_on_the_seed_or_the_errors():
    counts = measured(LOPSIDED, pairs=1e4, level=np.random.default_rng(3).normal(1, 0.02, 36))
    options = [{"seed": 1, "resamples": 400}, {"seed": 2, "resamples": 400}, {"errors": "none"}]
    assert len({analyze(counts, **each).fit.p_value for each in options}) == 1


def test_leaving_a_count_out_is_the_same_as_never_having_it():
    counts = measured(LOPSIDED)
    left_out, without = (
        analyze(counts, exclude=["VA", 3], **QUICK),
        analyze(counts.select(np.delete(np.arange(36), [2, 9])), **QUICK),
    )
    assert trace_distance(left_out.rho, without.rho) < 1e-5
    assert left_out.fit.p_value == pytest.approx(without.fit.p_value, rel=0.01)
    assert left_out.metrics["purity"].std == pytest.approx(without.metrics["purity"].std, rel=1e-3)
    assert left_out.residuals.labels == without.residuals.labels
    assert left_out.corrections["excluded"] == "2 count(s) left out: HD, VA"


@pytest.mark.parametrize(
    ("scheme", "exclude", "cause"),
    [
        ("pauli", ["XY"], "no setting XY"),
        ("pauli", [37], "from 1 to 36"),
        ("james16", ["HV"], "without HV, the projections are not tomographically complete"),
        ("pauli", [1.5], "labels or setting numbers"),
    ],
)
def test_what_cannot_be_left_out(scheme, exclude, cause):
    with pytest.raises(InputError, match=cause):
        analyze(measured(LOPSIDED, scheme), exclude=exclude)


@pytest.mark.parametrize(
    ("relabel", "words"),
    [
        (
            lambda a, b: a + b.translate(str.maketrans("HVDARL", "VHADLR")),
            "analyzer 2's ports swapped",
        ),
        (lambda a, b: b + a, "qubits in the reverse order"),
        (lambda a, b: (a + b).translate(str.maketrans("RL", "LR")), "--handedness H+iV"),
        (
            lambda a, b: a.translate(str.maketrans("RL", "LR")) + b,
            "R and L exchanged in analyzer 1",
        ),
    ],
)
def test_a_mix_up_behind_a_low_fidelity_is_offered(relabel, words):
    counts = Counts.from_labels([relabel(*each) for each in PAULI], measured(LOPSIDED).counts)
    message = warning(analyze(counts, target=LOPSIDED_KET, errors="none"), "check_conventions")
    assert "would be 0.96 with" in message
    assert words in message.split(", or ")[0]


def test_swapped_ports_are_named_without_a_target():
    labels = [a + b.translate(str.maketrans("HVDARL", "VHADLR")) for a, b in PAULI]
    diagnosed(
        Counts.from_labels(labels, measured(werner(0.97)).counts), "mirrored", "ports swapped"
    )


@pytest.mark.parametrize(
    "rho", [werner(0.5), density_matrix("psi-", 2), density_matrix([1, 0, 0, 1j], 2)]
)
def test_a_state_that_is_simply_another_gets_no_such_hint(rho):
    assert codes(analyze(simulate(rho, "pauli", 1e4, 0), target="phi+", errors="none")) == []


@pytest.mark.slow
def test_a_cause_that_explains_next_to_nothing_is_not_named():
    for seed in range(4):
        counts = scan_counts(
            lopsided_bench(brightness_scatter=0.02, seed=seed), scheme="pauli", exposure=10
        )
        assert analyze(counts, **QUICK).fit.cause != "accidentals"
