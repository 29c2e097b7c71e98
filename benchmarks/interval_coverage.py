"""How often the error bars hold the truth, and how wide they are, on simulated benches.

    python benchmarks/interval_coverage.py [--parts perfect imperfect ...] [--share 0.1] [--seed N]

Prints the tables of docs/reference/coverage.md. The full study takes about a processor-hour.
"""

import argparse
import os
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

# The trials share out the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from simulated import (
    Bench,
    angles_of,
    best_bell_fidelities,
    labels_of,
    random_process,
    random_state,
    true_metrics,
)

from bluesky_tomo import Counts, __version__, analyze
from bluesky_tomo.optics import Geometry

ORDINARY = {"zero": 0.25, "retardance": 2.0, "brightness": 0.01}
BENCHES = {"ordinary": 1, "3 x worse": 3}
THREE = ("fidelity", "concurrence", "purity")
INCOMPLETE = {
    "the usual six": ["HH", "HV", "DD", "DA", "RR", "RL"],
    "two bases": [a + b for a in "HVDA" for b in "HVDA"],
}
FEWER_TRIALS = {("perfect", 4), ("process", 2)}
WIDEST = 1.6
analyze = partial(analyze, progress=False)


def perfect(rng, n_qubits, scheme):
    """For each metric: `judged`, and whether 1.96 std held the truth."""
    (rho, ket), pairs = random_state(rng, n_qubits), np.exp(rng.uniform(np.log(1e3), np.log(5e4)))
    counts = Bench.random(rng, n_qubits).measure(rng, rho, scheme, pairs, "not given")
    # This part also runs on version 0.1, which has no systematic errors to switch off.
    quick = {} if __version__.startswith("0.1.") else {"tolerances": "none"}
    result = analyze(counts, target=ket, **quick)
    found = {"alarm": any(each.code == "poor_fit" for each in result.warnings)}
    for name, truth in true_metrics(rho, ket).items():
        each = result.metrics[name]
        within = abs(each.value - truth) <= 1.96 * (each.std or 0) + 1e-9
        found[name] = (*judged(each.value, each.low, each.high, truth), within)
    return found


def imperfect(rng, bench, scheme, pairs, angles):
    rho, ket = random_state(rng, 2)
    sizes = {name: BENCHES[bench] * size for name, size in ORDINARY.items()}
    counts = Bench.random(rng, **sizes).measure(rng, rho, scheme, pairs, angles)
    return both_intervals(analyze(counts, target=ket), rho, ket)


def calibrated(rng, pairs):
    """An ordinary bench with a steady source: the default sweep, and then a scan with singles."""
    from bluesky_tomo.analysis.experiments.calibration import Sweep, fit_plates
    from bluesky_tomo.plans.calibration import _GRID

    (rho, ket), bench = random_state(rng, 2), Bench.random(rng, **ORDINARY | {"brightness": 0})
    light, ones, geometry = np.array([1, 0j]), np.ones(len(_GRID)), []
    for qubit in range(2):
        passed = [abs(bench.ports(qubit, each)[0] @ light) ** 2 for each in _GRID]
        swept = rng.poisson(1e5 * np.array(passed) + 500).astype(float)
        geometry.append(fit_plates(Sweep(Geometry(), light, _GRID, swept, ones, ones), 10).geometry)
    labels = labels_of("pauli")
    solved = [{letter: each.angles(letter) for letter in "HVDARL"} for each in geometry]
    angles = np.array([[solved[q][letter] for q, letter in enumerate(each)] for each in labels])
    chances = bench.chances(rho, angles + [[each.hwp.offset, each.qwp.offset] for each in geometry])
    # Each arm detects a quarter of its photons.
    singles = rng.poisson(4 * pairs * chances @ [[1, 1], [1, 0], [0, 1], [0, 0]])
    coincidences = rng.poisson(pairs * chances[:, 0])
    counts = Counts.from_angles(angles, coincidences, geometry=geometry, singles=singles)
    return both_intervals(analyze(counts, target=ket), rho, ket)


def fitted(rng, pairs, angles, brightness):
    rho, ket = random_state(rng, 2)
    bench = Bench.random(rng, zero=0.25, retardance=3.0, brightness=brightness)
    counts = bench.measure(rng, rho, "pauli", pairs, angles)
    plain, result = analyze(counts, errors="none"), analyze(counts, target=ket, fit_plates=True)
    truth = true_metrics(rho, ket)["concurrence"]
    plates = [each[f"{plate}_retardance"] for each in result.plates for plate in ("hwp", "qwp")]
    retardances = (bench.retardances + np.array([180, 90])).ravel()
    return both_intervals(result, rho, ket) | {
        "errors": [each.metrics["concurrence"].value - truth for each in (plain, result)],
        "distances": [
            abs(np.linalg.eigvalsh(each.rho - rho)).sum() / 2 for each in (plain, result)
        ],
        "plates": np.mean([p.low <= r <= p.high for p, r in zip(plates, retardances, strict=True)]),
    }


def planted(rng, cause):
    """Whether a bench with this one fault warned, and whether that named it first."""
    rho, pairs = random_state(rng, 2)[0], np.exp(rng.uniform(np.log(1e4), np.log(2e5)))
    two = cause == "efficiency"
    bench, labels = Bench.random(rng), labels_of("bases" if two else "pauli")
    qubit, plate, row = rng.integers(2), rng.integers(2), rng.integers(len(labels))
    sign, really, more, words = rng.choice([-1, 1]), list(labels), {}, ""
    if cause == "retardance":
        bench.retardances[qubit, plate] = sign * rng.uniform(3, 8)
        words = f"{('half', 'quarter')[plate]}-wave plate of analyzer {qubit + 1} has"
    if cause == "label":
        letter = rng.choice([each for each in "HVDARL" if each != labels[row][qubit]])
        really[row] = labels[row][:qubit] + letter + labels[row][qubit + 1 :]
    means = pairs * bench.chances(rho, angles_of(really))
    if cause == "efficiency":
        ports = [np.array([1, 1 + sign * rng.uniform(0.03, 0.2) * (q == qubit)]) for q in range(2)]
        means = means * np.kron(*ports)
    if cause == "drift":
        means = means * np.linspace(1, 1 + sign * rng.uniform(0.03, 0.2), len(labels))[:, None]
    if cause == "accidentals":
        # Stray light comes and goes. Steady accidentals would only mix the state, and fit well.
        singles = 4 * means @ [[1, 1], [1, 0], [0, 1], [0, 0]]
        singles += pairs * rng.uniform(0, 2, (len(labels), 1))
        window = rng.uniform(0.001, 0.01) / pairs
        means = means + window * singles.prod(axis=1, keepdims=True)
        more = {"singles": rng.poisson(singles), "window": window}
    counts = rng.poisson(means if two else means[:, 0])
    if cause == "count":
        digits = list(str(counts[row]))
        place = rng.integers(min(2, len(digits)))
        digits[place] = rng.choice([each for each in "0123456789" if each != digits[place]])
        counts[row] = int("".join(digits))
    if cause in ("label", "count"):
        words = f"{labels[row]} (setting {row + 1})"
    counts = Counts.from_angles(angles_of(labels), counts, labels=labels, **more)
    result = analyze(counts, errors="propagate", tolerances="none")
    message = "".join(each.message for each in result.warnings if each.code == "poor_fit")
    first = message.partition("Likeliest cause: ")[2].split("That explains")[0].split(", and ")[0]
    return {
        "warned": bool(message),
        "cause": result.fit.cause,
        "right": result.fit.cause == cause and words in first,
    }


def maxima(rng, state):
    """The fidelities that are maxima, also where no phase or no frame stands out."""
    rho = {"dephased": np.diag([0.48, 0.02, 0.02, 0.48]), "white": np.eye(4) / 4}.get(state)
    rho = random_state(rng, 2)[0] if rho is None else rho
    scheme, pairs = rng.choice(["james16", "pauli"]), np.exp(rng.uniform(np.log(1e3), np.log(5e4)))
    counts = Bench.random(rng).measure(rng, rho, scheme, pairs, "not given")
    metrics = analyze(counts, target="phi+", tolerances="none").metrics
    return {
        name: judged(metrics[name].value, metrics[name].low, metrics[name].high, truth)
        for name, truth in best_bell_fidelities(rho).items()
    }


def bounded(rng, projections):
    """Whether the bounds from an ordinary bench held the fidelity, and their width."""
    (rho, ket), pairs = random_state(rng, 2), np.exp(rng.uniform(np.log(1e3), np.log(5e5)))
    counts = Bench.random(rng, **ORDINARY).measure(rng, rho, "pauli", pairs)
    counts = counts.select(np.isin(counts.labels, INCOMPLETE[projections]))
    found = analyze(counts, target=ket, incomplete=True).metrics["fidelity"]
    return {
        "bounds": judged(0, found.total_low, found.total_high, true_metrics(rho, ket)["fidelity"])
    }


def process(rng, n_qubits, channel, bench):
    """The process fidelity: its statistical interval on a perfect bench, and else its total one."""
    noise = np.exp(rng.uniform(*np.log((1e-4, 0.01) if channel == "near-unitary" else (0.02, 0.3))))
    kraus, ideal = random_process(rng, n_qubits, noise)
    scheme, pairs = rng.choice(["stokes", "pauli"]), np.exp(rng.uniform(np.log(1e3), np.log(5e4)))
    sizes, options = ({}, {"tolerances": "none"}) if bench == "perfect" else (ORDINARY, {})
    counts = Bench.random(rng, 2 * n_qubits, **sizes).measure_process(rng, kraus, scheme, pairs)
    found = analyze(counts, target=ideal, **options).metrics["process_fidelity"]
    truth = (abs(np.einsum("ij,kij->k", ideal.conj(), kraus)) ** 2).sum() / 4**n_qubits
    return {"process_fidelity": judged(found.value, *found.interval, truth)}


def judged(value, low, high, truth):
    """The error, whether the interval held the truth, and its width."""
    return value - truth, low - 1e-9 <= truth <= high + 1e-9, high - low


def both_intervals(result, rho, ket):
    """For each metric: `judged` of the total interval, then the same of the statistical one."""
    found = {}
    for name in THREE:
        each, truth = result.metrics[name], true_metrics(rho, ket)[name]
        total = judged(each.value, each.total_low, each.total_high, truth)
        found[name] = (*total, *judged(each.value, each.low, each.high, truth)[1:])
    return found


def column(trials, name):
    return np.array([each[name] for each in trials], float).T


def coverage(trials, name, least=0.93):
    """The share held, and the mean width over 3.92 x the RMS error."""
    error, held, width = column(trials, name)[:3]
    ratio = width.mean() / (3.92 * np.sqrt(np.mean(error**2)))
    return f"{share(held, least)}, {bold(f'{ratio:.2f}', ratio > WIDEST)}"


def share(held, least):
    return bold(f"{np.mean(held):.1%}", np.mean(held) < least - 1e-9)


def bold(text, missed):
    return f"**{text}**" if missed else text


def perfect_row(cell, trials):
    return [
        f"{coverage(trials, name)}; {share(column(trials, name)[3], 0.88)}"
        if name in trials[0]
        else ""
        for name in (*THREE, "entropy")
    ] + [f"{column(trials, 'alarm').mean():.1%}"]


def imperfect_row(cell, trials):
    least = 0.88 if cell[1] == "james24" else 0.93
    alone = column(trials, "fidelity")[3].mean()
    return [*(coverage(trials, name, least) for name in THREE), f"{alone:.0%}"]


def calibrated_row(cell, trials):
    ratios = (column(trials, name)[2].mean() / column(trials, name)[4].mean() for name in THREE)
    return [
        f"{coverage(trials, name)}; {bold(f'{ratio:.2f}', ratio > 1.5)}"
        for name, ratio in zip(THREE, ratios, strict=True)
    ]


def fitted_row(cell, trials):
    errors, distances = (
        np.sqrt((column(trials, "errors") ** 2).mean(axis=1)),
        column(trials, "distances").mean(axis=1),
    )
    return [
        *(
            f"{plain:.4f} to {fit:.4f} ({bold(f'{fit / plain:.0%}', fit / plain > most)})"
            for (plain, fit), most in ((errors, 0.4), (distances, 0.5))
        ),
        *(coverage(trials, name) for name in THREE),
        f"{column(trials, 'plates').mean():.1%}",
    ]


def planted_row(cell, trials):
    warned = [each for each in trials if each["warned"]]
    wrong = [each["cause"] or "none" for each in warned if not each["right"]]
    instead = ", ".join(f"{name} {wrong.count(name)}" for name in sorted(set(wrong)))
    return [str(len(warned)), share(column(warned, "right"), 0.9), instead]


def plain_row(cell, trials):
    return [coverage(trials, name) for name in trials[0]]


PAIRS = (2_000, 50_000, 500_000)
# name: (trial, cells, headings, row)
PARTS = {
    "perfect": (
        perfect,
        list(product((1, 2, 3, 4), ("stokes", "pauli"))),
        ["qubits", "scheme", *THREE, "entropy", "`poor_fit`"],
        perfect_row,
    ),
    "imperfect": (
        imperfect,
        [
            *product(["ordinary"], ("james16", "pauli"), PAIRS, ["paper"]),
            *product(["3 x worse"], ("pauli", "james24"), PAIRS, ["paper"]),
            *product(BENCHES, ["pauli"], [50_000], ["quick", "not given"]),
        ],
        ["bench", "scheme", "pairs", "angles", *THREE, "statistical interval alone"],
        imperfect_row,
    ),
    "calibrated": (calibrated, [(50_000,)], ["pairs", *THREE], calibrated_row),
    "fitted": (
        fitted,
        [(100_000, "paper", 0), (100_000, "quick", 0), (100_000, "quick", 0.01)],
        [
            "pairs",
            "angles",
            "brightness scatter",
            "RMS error of the concurrence",
            "trace distance",
            *THREE,
            "retardances held",
        ],
        fitted_row,
    ),
    "planted": (
        planted,
        [
            (each,)
            for each in ("retardance", "efficiency", "drift", "accidentals", "count", "label")
        ],
        ["cause", "runs that warned", "named first", "named instead"],
        planted_row,
    ),
    "maxima": (
        maxima,
        [("random",), ("dephased",), ("white",)],
        ["state", "at the best phase", "after local rotations"],
        plain_row,
    ),
    "bounded": (
        bounded,
        [(each,) for each in INCOMPLETE],
        ["projections", "held the fidelity"],
        lambda cell, trials: [share(column(trials, "bounds")[1], 0.93)],
    ),
    "process": (
        process,
        [
            *product((1, 2), ("near-unitary", "noisy"), ["perfect"]),
            *product([1], ("near-unitary", "noisy"), ["ordinary"]),
        ],
        ["qubits", "channel", "bench", "process fidelity"],
        plain_row,
    ),
}


def run_trial(part, cell, seed, number):
    rng = np.random.default_rng([seed, zlib.crc32(repr((part, cell)).encode()), number])
    return PARTS[part][0](rng, *cell)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--only", default="", metavar="TEXT", help="the cells whose row holds this")
    parser.add_argument("--share", type=float, default=1.0, help="of the 300 trials per cell")
    parser.add_argument("--seed", type=int, default=20261224)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for part in arguments.parts:
            _, cells, headings, row = PARTS[part]
            print(f"\n| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
            for cell in cells:
                if arguments.only not in (name := " | ".join(map(str, cell))):
                    continue
                number = round(arguments.share * (100 if (part, cell[0]) in FEWER_TRIALS else 300))
                trials = list(
                    pool.map(partial(run_trial, part, cell, arguments.seed), range(number))
                )
                print(f"| {name} | {' | '.join(row(cell, trials))} |", flush=True)


if __name__ == "__main__":
    main()
