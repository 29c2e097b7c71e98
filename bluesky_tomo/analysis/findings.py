"""What a `Result` holds: a state, its errors and all that is needed to judge it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from bluesky_tomo._version import __version__
from bluesky_tomo.analysis.counts import Caveat, Counts, PicklesByFields
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.rounding import fixed, with_error
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, read_only
from bluesky_tomo.optics.geometry import Geometry
from bluesky_tomo.optics.states import Handedness

Z_95 = 1.959964
NO_ROTATION = "no_single_rotation"
"""The code of the warning for a process whose nearest unitary is not unique."""
POOR_FIT = 0.003
"""The p-value below which a fit is called poor."""
HEADLINE = (
    *("fidelity", "fidelity_phase", "fidelity_local", "purity", "concurrence", "chsh"),
    *("degree_of_polarization", "stokes_hv", "stokes_da", "stokes_rl"),
    *("process_fidelity", "average_gate_fidelity", "unitary_fidelity", "retardance"),
    *("diattenuation", "depolarization"),
)


@dataclass(frozen=True)
class Metric:
    """One figure of merit. What is unknown is None, never zero or NaN.

    `float(metric)` is its value. A format code, as in `f"{metric:.3f}"`, applies to the value.

    Attributes
    ----------
    value
        The figure for the estimated state; None if it is undefined for that matrix, or is only
        bounded.
    std
        Its statistical error: the RMS error, bias included, from shot noise and stated errors.
    low, high
        The bounds of its 95% interval for those errors alone.
    note
        Why a value or an error is missing, or should be read with care.
    syst
        Its systematic error: the RMS error that the imperfections of the bench add.
    total_low, total_high
        The bounds of its 95% interval for both errors together. This is the one to publish.
    """

    value: float | None
    std: float | None = None
    low: float | None = None
    high: float | None = None
    note: str | None = None
    syst: float | None = None
    total_low: float | None = None
    total_high: float | None = None

    def __str__(self) -> str:
        if self.value is None and self.low is not None:
            return f"{fixed(self.low, 3)} to {fixed(self.high, 3)}"
        return with_error(self.value, self.std, self.syst)

    def __float__(self) -> float:
        if self.value is None:
            raise InputError(f"this metric has no value: {self.note or 'it is undefined'}")
        return float(self.value)

    def __format__(self, code: str) -> str:
        if re.fullmatch(r"(.?[<>^])?\d*s?", code):
            return format(str(self), code)
        return str(self) if self.value is None else format(self.value, code)

    @property
    def interval(self) -> tuple[float | None, float | None]:
        """The total 95% interval, or the statistical one if there is no systematic error."""
        return (self.low, self.high) if self.syst is None else (self.total_low, self.total_high)


@dataclass(frozen=True)
class Size:
    """How large one imperfection of the bench was taken to be, and on what grounds.

    Attributes
    ----------
    rms
        Degrees for a plate's zero or retardance, and a fraction for the others.
    origin
        "tolerance" if it was assumed. Otherwise what showed it: "calibration", "monitor",
        "singles", "counts" (spare settings or repeats), or a "fit" that the options asked for.
    """

    rms: float
    origin: str


@dataclass(frozen=True)
class Fit:
    """How the estimate was reached, and how well it explains the counts.

    Attributes
    ----------
    converged
        Whether the estimator reached its optimum.
    gap
        For `mle`, a proven bound on the distance from the optimum, in log-likelihood.
    p_value
        The chance that the stated errors alone give a fit this bad or worse.
    objective
        What was minimised: half the Poisson deviance, or the paper's function.
    chi_squared
        Pearson's statistic of the counts about the fit.
    pair_rate
        The fitted intensity (the paper's N) a second.
    widening
        The factor by which the error bars were widened, if `widen` was asked for.
    cause
        With a `poor_fit` warning, the likeliest cause if one stands out: "retardance", "zero",
        "efficiency", "drift", "accidentals", "count", "label", "mirrored" or "loss".
    """

    converged: bool = True
    gap: float | None = None
    p_value: float | None = None
    objective: float | None = None
    chi_squared: float | None = None
    pair_rate: float | None = None
    widening: float | None = None
    cause: str | None = None


@dataclass(frozen=True, eq=False)
class Residuals:
    """The counts beside the fit, one entry for each outcome of each setting.

    Attributes
    ----------
    labels
        What each entry projects on.
    measured, fitted
        Counts.
    sigmas
        (measured - fitted) in standard deviations of the stated errors.
    times
        The counting times in seconds. Older stored results have none.
    """

    labels: tuple[str, ...]
    measured: Real
    fitted: Real
    sigmas: Real
    times: Real | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", tuple(self.labels))
        _lock(self, float, "measured", "fitted", "sigmas", "times")

    @classmethod
    def of(cls, counts: Counts, fitted: Real, sigmas: Real, kept: np.ndarray) -> Self:
        """Those of the rows in a mask (rows,)."""
        labels = counts.row_names if kept.all() else tuple(compress(counts.row_names, kept))
        columns = counts.counts.ravel(), fitted, sigmas, counts.times.repeat(counts.counts.shape[1])
        return cls(labels, *(each[kept] for each in columns))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(PicklesByFields):
    """A reconstructed state. Immutable; print it for a report.

    Attributes
    ----------
    rho
        The density matrix (2^n, 2^n), in the order HH, HV, VH, VV, first analyzer leftmost. It is
        None if the projections were incomplete.
    n_qubits
        The number of qubits.
    real_std, imag_std
        The standard errors of its real and imaginary parts, or None.
    element_errors
        For a process, the errors of its matrices' elements, by names such as "chi_real_std" and
        "choi_imag_syst".
    metrics
        `Metric`s by name. All results have purity, entropy and linear_entropy. A target adds
        fidelity, fidelity_phase, fidelity_local and, if it is pure, fidelity_linear. One qubit has
        degree_of_polarization and stokes_hv, _da and _rl. Two have concurrence, tangle,
        entanglement_of_formation, negativity, chsh, and visibility_ and error_rate_ hv, da and rl.
    fit
        Convergence and goodness of fit.
    warnings
        Each has a `code` and a `message`. Read them before you publish.
    corrections
        What the count model allowed for, by name, each with a line of detail.
    uncorrected
        With accidental correction on, the headline metrics without it.
    chsh_settings
        For two qubits, the kets (analyzer, setting, 2) that reach `chsh`: S = E(a0, b0) + E(a0, b1)
        + E(a1, b0) - E(a1, b1).
    residuals
        The counts beside the fit.
    options
        What `analyze` was asked for, with the seed and resamples that it used.
    handedness
        What R meant in the labels and the target.
    raw_uids
        The stored runs that the counts came from.
    uid
        The run that holds this result, once it is stored.
    metadata
        The counts' provenance, such as "source" and "sample".
    budget
        For each metric, the standard error from each source, largest first. Their squares add up
        to those of `std` and `syst`.
    systematics
        The `Size` of each imperfection that `syst` allows for.
    advice
        The one action that would most reduce the total error of the leading metric.
    angles_assumed
        Whether plate errors were worked out at the usual angles, since the counts had none.
    plates
        With `fit_plates`, for each analyzer a `Metric` of each zero and retardance, in degrees.
    geometry
        With `fit_plates`, the analyzers as fitted, for `Counts.recalibrated`. Like every
        calibration they are in the paper's handedness, whatever the result's is.
    counts
        What was analysed, through any fitted plates. None for a result that was read from storage.
    version
        The version of bluesky_tomo that made it.
    """

    is_process: ClassVar[bool] = False
    rho: Complex | None
    n_qubits: int = 0
    real_std: Real | None = None
    imag_std: Real | None = None
    element_errors: Mapping[str, Real] = field(default_factory=dict)
    metrics: Mapping[str, Metric]
    fit: Fit
    warnings: tuple[Caveat, ...] = ()
    corrections: Mapping[str, str] = field(default_factory=dict)
    uncorrected: Mapping[str, Metric] = field(default_factory=dict)
    chsh_settings: Complex | None = None
    residuals: Residuals | None = None
    options: Options
    handedness: Handedness = "H-iV"
    raw_uids: tuple[str, ...] = ()
    uid: str | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    budget: Mapping[str, dict[str, float]] = field(default_factory=dict)
    systematics: Mapping[str, Size] = field(default_factory=dict)
    advice: str | None = None
    angles_assumed: bool = False
    plates: tuple[dict[str, Metric], ...] | None = None
    geometry: tuple[Geometry, ...] | None = None
    counts: Counts | None = None
    version: str = __version__

    def __post_init__(self) -> None:
        _lock(self, complex, "rho", "chsh_settings")
        _lock(self, float, "real_std", "imag_std")
        if self.rho is not None:
            qubits = len(self.rho).bit_length() - 1
            object.__setattr__(self, "n_qubits", qubits // 2 if self.is_process else qubits)
        for name in ("metrics", "corrections", "uncorrected", "metadata", "budget", "systematics"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        for name in ("warnings", "raw_uids"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def matrix(self) -> Complex:
        """`rho`, for work that cannot do without it."""
        if self.rho is None:
            raise InputError("this result has no density matrix: its projections were incomplete")
        return self.rho

    @property
    def method(self) -> str:
        """The estimator: "mle", "james" or "linear"."""
        return self.options.method

    @property
    def raw_uid(self) -> str | None:
        """The stored run that the counts came from; the last, if there were several."""
        return self.raw_uids[-1] if self.raw_uids else None


def budgeted_metric(metrics: Mapping[str, Metric]) -> str:
    """The leading metric, unless that has no error to improve: a concurrence of zero, say."""
    name = leading_metric(metrics)
    return name if metrics[name].std else "purity"


def ranked(errors: Mapping[str, float]) -> dict[str, float]:
    """One metric's budget, largest source first."""
    return dict(sorted(errors.items(), key=lambda each: (-each[1], each[0])))


def leading_metric(metrics: Mapping[str, Metric]) -> str:
    """The name of the metric that says most."""
    names = ("process_fidelity", "fidelity", "concurrence", "purity")
    known = (name for name in names if name in metrics and metrics[name].value is not None)
    # Incomplete projections give only bounds on the fidelity.
    return next(known, "fidelity")


def _lock(owner: object, dtype: type, *names: str) -> None:
    for name in names:
        if (value := getattr(owner, name)) is not None:
            object.__setattr__(owner, name, read_only(np.array(value, dtype=dtype)))
