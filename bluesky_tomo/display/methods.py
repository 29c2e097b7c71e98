"""A paragraph on how a result was obtained, for a user to adapt for a paper."""

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.counts import SIDE_PEAKS, UNPOLARIZED
from bluesky_tomo.analysis.reporting.summary import size_text

_REFERENCES = {
    "james": "D. F. V. James, P. G. Kwiat, W. J. Munro and A. G. White, Measurement of qubits, "
    "Phys. Rev. A 64, 052312 (2001).",
    "hradil": "Z. Hradil, Quantum-state estimation, Phys. Rev. A 55, R1561 (1997).",
    "jezek": "M. Ježek, J. Fiurášek and Z. Hradil, Quantum inference of states and processes, "
    "Phys. Rev. A 68, 012305 (2003).",
    "efron": "B. Efron and R. J. Tibshirani, An Introduction to the Bootstrap "
    "(Chapman & Hall, 1993).",
    "berger": "R. L. Berger and D. D. Boos, P values maximized over a confidence set for the "
    "nuisance parameter, J. Am. Stat. Assoc. 89, 1012 (1994).",
    "schwemmer": "C. Schwemmer et al., Systematic errors in current quantum state tomography "
    "tools, Phys. Rev. Lett. 114, 080403 (2015).",
    "mackay": "D. J. C. MacKay, Bayesian interpolation, Neural Comput. 4, 415 (1992).",
    "gum": "JCGM 101:2008, Propagation of distributions using a Monte Carlo method "
    "(Supplement 1 to the Guide to the Expression of Uncertainty in Measurement).",
}
_ESTIMATORS = {
    "mle": "by maximising the Poisson likelihood over all density matrices, with the pair rate as "
    "a free parameter {hradil}",
    "james": "by the maximum-likelihood method of Section IV of {james}",
    "linear": "by linear inversion, as in Section III of {james}",
}
_ORIGINS = {
    "tolerance": "assumed",
    "counts": "estimated from the residuals of the fit {mackay}",
    "calibration": "from a calibration, and counted in the statistical error",
    "monitor": "after correction by a monitor",
    "singles": "from the scatter of the singles",
    "fit": "after the fit, whose uncertainty is counted in the statistical error",
}
_STATED = {
    "calibration": "the uncertainty of the waveplates' calibration",
    "plate_fit": "the uncertainty of the fitted waveplates",
    "monitor": "the noise of the source monitor",
    "side_peaks": "the noise of the side peaks",
    "background": "the noise of the measured background",
}
_SOURCES = {
    "zero": "waveplate zeros",
    "retardance": "retardances",
    "brightness": "brightness between settings",
    "coupling": "coupling between analyzer positions",
    "efficiency": "relative detector efficiencies",
}


def methods(result: Result) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites as [1], [2], ..."""
    cited: list[str] = []

    class Citations(dict[str, str]):
        def __missing__(self, key: str) -> str:
            cited.append(_REFERENCES[key])
            return self.setdefault(key, f"[{len(cited)}]")

    estimate = _process if result.is_process else _estimate
    steps = [_bounds] if result.rho is None else [estimate, _statistical, _systematic]
    sentences = [sentence for step in steps for sentence in step(result)]
    return " ".join(sentences).format_map(Citations()), cited


def _bounds(result: Result) -> list[str]:
    method = (
        "We found its fidelity from the correlations in each basis, assuming that each photon "
        "alone is unpolarized, and propagated the statistical errors to first order"
        if UNPOLARIZED in result.corrections
        else "We bounded its fidelity by the profile of the Poisson likelihood over all density "
        "matrices, at 95% confidence"
    )
    return [
        f"The counts{_projections(result)} do not determine the state. {method}, using "
        f"bluesky_tomo {_literal(result.version)}.",
        *_corrections(result),
        f"The total interval adds the effect of these RMS errors: {_sizes(result)}."
        if result.systematics
        else "No systematic error was evaluated.",
    ]


def _projections(result: Result) -> str:
    return "" if result.residuals is None else f" in {len(result.residuals.labels)} projections"


def _corrections(result: Result) -> list[str]:
    applied = [
        text
        for name, text in result.corrections.items()
        if name not in ("plate_angles", "reference", UNPOLARIZED)
    ]
    return [f"The count model allowed for: {_literal('; '.join(applied))}."] * bool(applied)


def _estimate(result: Result) -> list[str]:
    sentences = [
        f"We reconstructed the state from counts{_projections(result)} {{james}} "
        f"{_ESTIMATORS[result.method]}, using bluesky_tomo {_literal(result.version)}.",
        *_corrections(result),
    ]
    if result.options.frame is not None:
        sentences.append("Local rotations that an earlier measurement found were undone in it.")
    if kept := result.options.qubits:
        numbers = ", ".join(str(each + 1) for each in kept)
        sentences.append(f"All but qubit(s) {numbers} were then traced out.")
    if "fidelity_linear" in result.metrics:
        sentences.append(
            "Because this estimate is biased near pure states {schwemmer}, we also give the "
            "fidelity from linear inversion, which is not."
        )
    return sentences


def _process(result: Result) -> list[str]:
    maps = "completely positive" + ", trace-preserving" * (not result.options.lossy)
    pairs = _projections(result).replace("projections", "pairs of an input and a projection")
    sentences = [
        f"We reconstructed the process from counts{pairs} by maximising the Poisson likelihood "
        f"over all {maps} maps, with the overall rate as a free parameter {{jezek}}, using "
        f"bluesky_tomo {_literal(result.version)}.",
        *_corrections(result),
    ]
    if result.options.lossy:
        sentences.append(
            "The loss could depend on the polarization. The overall loss is not determined, so "
            "fidelities are those of the Choi matrix scaled to a trace of one."
        )
    if (reference := result.options.reference) is not None:
        sentences.append(
            "The empty bench was measured separately. Only its nearest unitary, to which it had a "
            f"fidelity of {reference.fidelity:.4f}, was undone at the output; any depolarization "
            "or loss of its own remains in the process."
        )
    return sentences


def _statistical(result: Result) -> list[str]:
    options = result.options
    noise = "noise as large as the readings' scatter" if options.intensities else "Poisson noise"
    if options.angle_error:
        noise += f" and a scatter of {options.angle_error:g}° in the waveplate angles"
    stated = {source for errors in result.budget.values() for source in errors}
    stated |= {"calibration"} & result.corrections.keys()
    for source, words in _STATED.items():
        noise += f" and {words}" * (
            source in stated or (source == "plate_fit" and options.fit_plates)
        )
    if options.errors == "none":
        return []
    if options.errors == "propagate":
        sentences = [f"Statistical errors from {noise} were propagated to first order {{james}}."]
    elif result.version.startswith("0.1."):
        sentences = [
            f"Statistical errors are the standard deviations of {options.resamples} parametric "
            f"bootstrap resamples {{efron}} with {noise}."
        ]
    else:
        sentences = [
            f"Statistical errors are RMS errors, bias included, from {options.resamples} "
            f"parametric bootstrap resamples {{efron}} with {noise}.",
            "The 95% intervals invert the bootstrap distribution of the estimation error. Where "
            "small eigenvalues were unresolved, they were joined over the estimate and the two "
            "ends of a 99.9% confidence interval for the white noise in their place, after "
            "{berger}.",
            "They were extended to hold the scatter about the estimate."
            if result.is_process
            else "They were extended to hold the scatter about the estimate, and to hold a "
            "concurrence of zero if that lay within three standard deviations.",
        ]
        if "fidelity_local" in result.metrics:
            sentences.append(
                "For fidelities that are maxima over local rotations, the lower limit also holds "
                "for the fidelity under the rotations that were found."
            )
    if result.fit.widening:
        sentences.append(
            f"They were multiplied by {result.fit.widening:.2f} to match the fit's residuals."
        )
    return sentences


def _systematic(result: Result) -> list[str]:
    if not result.systematics:
        return ["No systematic error was evaluated."] * (result.options.errors != "none")
    optics = "preparers and analyzers" if result.is_process else "analyzers"
    angles = " at the usual waveplate angles" * result.angles_assumed
    return [
        f"Systematic errors were evaluated by Monte Carlo {{gum}}, refitting the counts of "
        f"simulated imperfect {optics}{angles} with these RMS errors: {_sizes(result)}.",
        "Total intervals add 2.24 times the systematic error to each side in quadrature.",
    ]


def _sizes(result: Result) -> str:
    origins = dict(_ORIGINS)
    if SIDE_PEAKS in result.corrections:
        origins["monitor"] = "after correction by the side peaks"
    return "; ".join(
        f"{_SOURCES[source]} {size_text(source, size.rms)} ({origins[size.origin]})"
        for source, size in result.systematics.items()
    )


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
