"""What an optical element does to polarization, in each of the usual forms.

A process of n qubits is held as its Choi state: the sum of |i><j| x E(|i><j|), with the input
leftmost and a trace of one. Light in the state a then passes a projector P with a chance that is
proportional to Tr(choi (a^T x P)). Pauli matrices run through I, X, Y, Z, first qubit leftmost.
"""

import re
from difflib import get_close_matches
from functools import cache, reduce
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.foreign import plain_state
from bluesky_tomo.optics.jones import waveplate_matrix
from bluesky_tomo.optics.states import Handedness, density_matrix

MAX_PROCESS_QUBITS = 3
_X, _Y, _Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_GATES = {
    "x": _X,
    "y": _Y,
    "z": _Z,
    "hadamard": (_X + _Z) / 2**0.5,
    "cnot": np.eye(4)[[0, 1, 3, 2]],
    "cz": np.diag([1, 1, 1, -1]),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "toffoli": np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]],
}
_PLATE = re.compile(r"(hwp|qwp)\(\s*([+-]?\d{1,3}(?:\.\d*)?)\s*(?:°|deg)?\s*\)")


def named_gate(name: str, n_qubits: int, handedness: Handedness = "H-iV") -> Complex | None:
    """The unitary called identity, cnot, hwp(22.5) and so on; None for any other text."""
    key = name.strip().lower()
    if plate := _PLATE.fullmatch(key):
        matrix = dagger(waveplate_matrix(float(plate[2]), 180 if plate[1] == "hwp" else 90))
        return matrix if handedness == "H-iV" else matrix.conj()
    gate = np.eye(2**n_qubits) if key == "identity" else _GATES.get(key)
    return None if gate is None else gate.astype(complex)


def choi_state(process: Any, n_qubits: int, handedness: Handedness = "H-iV") -> Complex:
    """The Choi state (4^n, 4^n) of a process.

    That is a name such as "cnot", a Jones matrix, a list of Kraus operators, a Choi matrix, an
    earlier result, or an operator or a channel of QuTiP or Qiskit.
    """
    size = 2**n_qubits
    if isinstance(name := process, str):
        if (process := named_gate(name, n_qubits, handedness)) is None:
            raise InputError(f"unknown process {name[:60]!r}. {gate_advice(name)}")
        if len(process) != size:
            raise InputError(
                f"{name!r} acts on {len(process).bit_length() - 1} qubit(s), not on {n_qubits}"
            )
    try:
        array = np.array(plain_state(process, handedness), complex)
    except (TypeError, ValueError):
        array = np.zeros(0, complex)
    if array.shape == (size**2, size**2):
        try:
            return density_matrix(array, 2 * n_qubits)
        except InputError as error:
            raise InputError(f"this was taken for a Choi matrix, but {error}") from None
    if array.shape[-2:] != (size, size) or array.ndim > 3:
        raise InputError(
            f"a process of {n_qubits} qubit(s) is a {size} x {size} matrix, a list of those, or a "
            f"{size**2} x {size**2} Choi matrix; this has the shape {array.shape}"
        )
    if not np.isfinite(array).all() or not array.any():
        raise InputError("the process passes no light, or has elements that are not finite")
    kets = choi_kets(array.reshape(-1, size, size))
    return kets.T @ kets.conj() / np.linalg.norm(kets) ** 2


def gate_advice(name: str) -> str:
    """A sentence on the names that there are."""
    close = get_close_matches(name.strip().lower(), ["identity", *_GATES], 1)
    names = f"Use identity, {', '.join(_GATES)}, hwp(ANGLE), qwp(ANGLE), or a matrix"
    return f"Did you mean {close[0]}?" if close else names


def choi_kets(operators: Complex) -> Complex:
    """(..., d, d) -> (..., d^2): the kets whose projectors add up to a Choi matrix."""
    return operators.swapaxes(-1, -2).reshape(*operators.shape[:-2], -1)


def operators_of(kets: Complex) -> Complex:
    """The inverse of `choi_kets`."""
    size = round(kets.shape[-1] ** 0.5)
    return kets.reshape(*kets.shape[:-1], size, size).swapaxes(-1, -2)


def transmission(chois: Complex) -> Complex:
    """(..., d, d): the trace over the output. It is the identity over d if no light is lost."""
    size = round(chois.shape[-1] ** 0.5)
    return np.einsum("...iaja->...ij", chois.reshape(*chois.shape[:-2], *(size,) * 4))


def kraus_operators(choi: Complex) -> Complex:
    """(k, d, d), strongest first, scaled so that the best polarization is passed whole."""
    weights, kets = np.linalg.eigh(choi / np.linalg.eigvalsh(transmission(choi))[-1])
    kept = np.flatnonzero(weights > 1e-9)[::-1]
    return without_phase(operators_of((kets[:, kept] * np.sqrt(weights[kept])).T))


def without_phase(operators: Complex) -> Complex:
    """Operators (..., d, d), each with the first of its large elements made positive."""
    flat = operators.reshape(*operators.shape[:-2], -1)
    large = abs(flat) >= abs(flat).max(axis=-1, keepdims=True) / 2
    first = np.take_along_axis(flat, large.argmax(axis=-1)[..., None], axis=-1)[..., None]
    return operators * abs(first) / first


def chi_matrix(chois: Complex) -> Complex:
    """(..., d^2, d^2): E(rho) is the sum of chi[m, n] P_m rho P_n."""
    basis = choi_kets(paulis(chois.shape[-1]))
    return basis.conj() @ chois @ basis.T / chois.shape[-1] ** 0.5


def pauli_transfer_matrix(chois: Complex) -> Real:
    """(..., d^2, d^2): Tr(P_m E(P_n)) / d."""
    width = chois.shape[-1]
    blocks = chois.reshape(*chois.shape[:-2], *(round(width**0.5),) * 4)
    superoperator = np.einsum("...iajb->...abij", blocks).reshape(chois.shape)
    flat = paulis(width).reshape(width, width)
    return (flat.conj() @ superoperator @ flat.T).real


def mueller_matrix(choi: Complex, handedness: Handedness = "H-iV") -> Real:
    """(4, 4) for one qubit, on the Stokes parameters H + V, H - V, D - A and R - L."""
    axes = np.eye(4)[[0, 3, 1, 2]]
    axes[3] *= -1 if handedness == "H-iV" else 1
    return axes @ pauli_transfer_matrix(choi) @ axes.T


@cache
def paulis(number: int) -> Complex:
    """(d^2, d, d): that many products of Pauli matrices."""
    return reduce(np.kron, [np.array([np.eye(2), _X, _Y, _Z])] * (number.bit_length() // 2))


def pauli_labels(n_qubits: int) -> list[str]:
    """The names of `paulis`."""
    return reduce(lambda names, _: [a + b for a in names for b in "IXYZ"], range(n_qubits), [""])
