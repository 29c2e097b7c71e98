"""What follows from a result's matrix and metrics alone, and so is never stored apart from them."""

from dataclasses import dataclass

import numpy as np

from bluesky_tomo.analysis.findings import NO_ROTATION, Findings
from bluesky_tomo.analysis.metrics import (
    BASES,
    BestFrame,
    Compensation,
    Merits,
    ProcessMerits,
    View,
    biseparable_fidelity,
    is_pure,
    ket_text,
    nearest_name,
)
from bluesky_tomo.optics.arrays import Complex, dagger
from bluesky_tomo.optics.channels import choi_state, kraus_operators
from bluesky_tomo.optics.states import density_matrix

_NO_RETARDANCE, _NO_LOSS = 0.05, 1e-3


@dataclass(frozen=True, eq=False)
class LeadingState:
    """The eigenstate with the largest eigenvalue. Print it for its words.

    Attributes
    ----------
    ket
        (2^n,) its amplitudes.
    weight
        Its eigenvalue.
    text
        Its large terms, which can be typed as a target.
    close_to
        The name of a state that it overlaps with by more than 95%, or None.
    distinct
        False if the next eigenvalue is as large within the errors. The ket then means little.
    """

    ket: Complex
    weight: float
    text: str
    close_to: str | None
    distinct: bool

    def __str__(self) -> str:
        if not self.distinct:
            return f"no single state leads: the largest has {self.weight:.0%}, like the next"
        close = f", close to {self.close_to}" if self.close_to else ""
        return f"{self.weight:.1%} is {self.text}{close}"


@dataclass(frozen=True)
class Witness:
    """Whether the fidelity proves genuine multipartite entanglement.

    Attributes
    ----------
    threshold
        The greatest fidelity to the target that a state without it can have.
    metric, low
        The fidelity whose 95% interval has the highest lower end, and that end.
    proven
        Whether that end is above the threshold; None if the result has no errors.
    """

    threshold: float
    metric: str
    low: float | None
    proven: bool | None

    def __str__(self) -> str:
        limit = f"{self.threshold:.3g}"
        if self.low is None:
            return f"not proven, since that needs error bars, and a fidelity above {limit}"
        name = "the fidelity" + " after local rotations" * (self.metric == "fidelity_local")
        verdict = "proven, since" if self.proven else "not proven, since"
        relation = f"is at least {self.low:.3f}" if self.proven else f"may be {self.low:.3f}"
        return f"{verdict} {name} {relation} (95%), and must exceed {limit}"


def leading_state(result: Findings) -> LeadingState | None:
    """None without a density matrix."""
    if result.rho is None or result.is_process:
        return None
    weights, kets = np.linalg.eigh(result.rho)
    ket, noise = kets[:, -1], 0.0
    if result.real_std is not None and result.imag_std is not None:
        # About the spread of eigenvalues that the noise alone would cause.
        noise = 4 * float(np.linalg.norm([result.real_std, result.imag_std])) / len(ket) ** 0.5
    distinct = bool(weights[-1] - weights[-2] > max(noise, 0.02 * weights[-1]))
    name = nearest_name(ket, result.handedness)
    return LeadingState(ket, float(weights[-1]), ket_text(ket), name, distinct)


def compensation(result: Findings) -> Compensation | None:
    """None without a matrix and a target."""
    if result.rho is None or (target := _target(result)) is None:
        return None
    qubits, options = tuple(range(result.n_qubits)), result.options
    if result.is_process:
        if result.n_qubits > 1 or not is_pure(target) or not has_rotation(result):
            return None
        left, _, right = np.linalg.svd(kraus_operators(target)[0] @ dagger(nearest_unitary(result)))
        unitary = left @ right
        return Compensation(
            unitary[None] / np.sqrt(np.linalg.det(unitary)), qubits, result.handedness
        )
    merits = Merits(result.rho, View(result.n_qubits, qubits), target, result.handedness)
    if not isinstance(frame := merits.frames.get("fidelity_local"), BestFrame):
        return None
    unitaries = dagger(frame.rotations)
    if options.frame is not None:
        # That frame was only computed, so optics in the beam must do its work too.
        used = View.of(options, len(options.frame), result.handedness)
        assert used.frame is not None
        unitaries = unitaries @ used.frame[list(used.qubits)]
    return Compensation(unitaries, options.qubits or qubits, result.handedness)


def nearest_unitary(result: Findings) -> Complex:
    """That of a process."""
    view = View(2 * result.n_qubits, tuple(range(2 * result.n_qubits)))
    return ProcessMerits(result.matrix, view, None, result.handedness).unitary


def retarder_text(result: Findings) -> str:
    """The waveplate that a process of one qubit is nearest to, in words; else nothing."""
    if (retardance := result.metrics.get("retardance")) is None:
        return ""
    loss = result.metrics.get("diattenuation")
    polarizer = ""
    if loss is not None and loss.interval[0] != 0 and float(loss) > _NO_LOSS:
        polarizer = (
            f"a polarizer that passes one state {2 * float(loss) / (1 + float(loss)):.1%} less"
        )
        polarizer += " than the other, and "
    if not has_rotation(result):
        return f"{polarizer}no single waveplate"
    if retardance.interval[0] == 0 or float(retardance) < _NO_RETARDANCE:
        return f"{polarizer}no waveplate: its retardance cannot be told from zero"
    hv, da, rl = (float(result.metrics[f"axis_{basis}"]) for basis in BASES)
    azimuth, ellipticity = np.degrees([np.arctan2(da, -hv), np.arcsin(min(abs(rl), 1))]) / 2
    return (
        f"{polarizer}a waveplate of {retardance:.1f}° with its fast axis {azimuth:z.1f}° from the "
        f"vertical toward D, and an ellipticity of {ellipticity:.1f}° toward "
        f"{'R' if rl > 0 else 'L'}"
    )


def has_rotation(result: Findings) -> bool:
    """Whether a process has one nearest unitary."""
    return all(each.code != NO_ROTATION for each in result.warnings)


def witness(result: Findings) -> Witness | None:
    """None unless the target is a pure state of three or more qubits, all entangled."""
    if result.is_process or result.n_qubits < 3:
        return None
    if (target := _target(result)) is None or not is_pure(target):
        return None
    threshold = biseparable_fidelity(np.linalg.eigh(target)[1][:, -1])
    if threshold > 1 - 1e-9:
        return None
    names = [name for name in ("fidelity", "fidelity_local") if name in result.metrics]
    name = max(names, key=lambda each: result.metrics[each].interval[0] or 0)
    low = result.metrics[name].interval[0]
    return Witness(threshold, name, low, None if low is None else low > threshold)


def _target(result: Findings) -> Complex | None:
    target, matrix_of = result.options.target, choi_state if result.is_process else density_matrix
    return None if target is None else matrix_of(target, result.n_qubits, result.handedness)
