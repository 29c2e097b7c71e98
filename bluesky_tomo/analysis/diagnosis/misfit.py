"""What to tell the user about a poor fit: the likeliest cause, and the option that applies it."""

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.diagnosis.bench_faults import BenchFaults
from bluesky_tomo.analysis.diagnosis.explanation import Explanation
from bluesky_tomo.analysis.diagnosis.goodness import Goodness
from bluesky_tomo.analysis.diagnosis.slips import SLIPS, slips
from bluesky_tomo.analysis.estimators import Estimate, Leftovers, count_variance
from bluesky_tomo.analysis.findings import POOR_FIT
from bluesky_tomo.analysis.model import DENSE_QUBITS, StatedErrors
from bluesky_tomo.analysis.options import Options

# In log probability: a rival this near the best is named beside it.
_RIVAL = 2.0
# A cause must remove this much of the misfit beyond what is usual.
_LEAST_SHARE = 0.3
_CLEARLY = 1.5
_MOST_NAMED, _WORST_SHOWN = 3, 3


def diagnose(
    estimate: Estimate, stated: StatedErrors, goodness: Goodness, options: Options, shortfall: float
) -> tuple[str | None, list[Caveat]]:
    """The likeliest cause and the `poor_fit` warning; or neither, if the fit is good.

    `shortfall` is that of `Systematics`.
    """
    p_value = goodness.p_value
    if p_value is None or p_value >= POOR_FIT:
        return None, []
    chance = "< 1e-10" if p_value < 1e-10 else f"= {p_value:.1g}"
    kind = "process" if estimate.counts.n_inputs else "state"
    opening = (
        f"No {kind} explains these counts (p {chance}): they scatter "
        f"{goodness.excess_scatter:.1f} times as much as they should."
    )
    # Asking for no errors is asking for speed, and this search takes many fits.
    searched = options.errors != "none" and estimate.counts.n_qubits <= DENSE_QUBITS
    named = _likeliest(estimate, stated, goodness, options) if searched else []
    if named:
        best, excess = named[0], goodness.deviance - goodness.expected
        removed = min((goodness.deviance - best.deviance) / excess, 1)
        body = (
            f"Likeliest cause: {best.finding}. That explains {removed:.0%} of the misfit. "
            f"{best.remedy}"
        )
        if rivals := [each for each in named[1:] if each.finding != best.finding]:
            others = (
                each.finding
                + f" ({each.remedy[0].lower()}{each.remedy[1:-1]})" * (each.remedy != best.remedy)
                for each in rivals
            )
            body += f" Nearly as likely: {'; or '.join(others)}."
    else:
        body = f"{_worst_settings(estimate, goodness)} {_no_cause(estimate, options, searched)}"
    message = " ".join(
        filter(None, [opening, body, _consequence(goodness, options, named, shortfall)])
    )
    return named[0].cause if named else None, [Caveat("poor_fit", message)]


def _likeliest(
    estimate: Estimate, stated: StatedErrors, goodness: Goodness, options: Options
) -> list[Explanation]:
    """The best explanation and its close rivals; none if unexplained scatter does as well."""
    leftovers = Leftovers(estimate, count_variance(estimate, stated))
    found = list(slips(estimate, goodness, leftovers))
    if estimate.has_spare:
        found += BenchFaults(estimate, goodness, leftovers, options)
    enough = goodness.deviance - _LEAST_SHARE * (goodness.deviance - goodness.expected)
    found = [each for each in found if each.deviance < enough]
    found.sort(key=lambda each: -each.evidence(goodness))
    scatter = Explanation("scatter", goodness.deviance, 0.0).evidence(goodness)
    named: list[Explanation] = []
    for each in found:
        evidence = each.evidence(goodness)
        if (
            evidence < max(scatter, found[0].evidence(goodness) - _RIVAL)
            or len(named) == _MOST_NAMED
        ):
            break
        # Two sizes of one fault are no alternatives, as two labels or two counts are.
        if each.cause in ("label", "count") or all(each.remedy != other.remedy for other in named):
            named.append(each)
    return named


def _worst_settings(estimate: Estimate, goodness: Goodness) -> str:
    counts, sigmas = estimate.counts, goodness.sigmas
    worst: dict[str, float] = {}
    for row in np.argsort(-abs(sigmas)):
        # Of a setting's repeats, only the worst.
        worst.setdefault(counts.label(*divmod(row, counts.counts.shape[1])), sigmas[row])
        if len(worst) == _WORST_SHOWN:
            break
    return f"Worst settings: {', '.join(f'{x} ({each:+.1f} sigma)' for x, each in worst.items())}."


def _no_cause(estimate: Estimate, options: Options, searched: bool) -> str:
    counts = estimate.counts
    if counts.n_qubits > DENSE_QUBITS:
        ports = " and --fit-efficiency" * (counts.detectors == 2 and not options.fit_efficiency)
        ports += " and --lossy" * estimate.model.preserving
        return (
            f"Causes are compared for up to {DENSE_QUBITS} qubits only: calibrate the plates, and "
            f"try --drift{ports}."
        )
    if not searched:
        return "With error bars, the analysis also looks for the cause." + (
            " If the sample's loss depends on the polarization, give --lossy."
            * estimate.model.preserving
        )
    if not estimate.has_spare:
        schemes = "james24 or pauli" if (counts.n_qubits, counts.n_inputs) == (2, 0) else "pauli"
        return f"So few settings cannot show the cause: measure {schemes}."
    return "No single cause stands out: the brightness varies at random, or small errors add up."


def _consequence(
    goodness: Goodness, options: Options, named: list[Explanation], shortfall: float
) -> str:
    if options.errors == "none":
        return ""
    if options.widen:
        return (
            f"The error bars were widened {goodness.excess_scatter:.1f} times to match, but a bias "
            "may remain."
        )
    if named and named[0].cause in (*SLIPS, "loss"):
        return "Do not rely on this result as it is."
    if options.tolerances == "none":
        return "The error bars are too small until the cause is removed."
    if not all(map(options.tolerance, ("zero", "retardance", "brightness"))):
        return "With a tolerance of 0, even the total errors may be too small."
    if shortfall > _CLEARLY:
        return (
            f"The bench seems about {shortfall:.0f} times worse than --tolerances assumes, so even "
            "the total errors may be too small."
        )
    return "The statistical errors alone are too small, so quote the total interval."
