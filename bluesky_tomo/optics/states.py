"""Polarization states, as kets and density matrices in the H/V basis."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, dagger, read_only, row_kron
from bluesky_tomo.optics.expressions import evaluate
from bluesky_tomo.optics.foreign import plain_state

Handedness: TypeAlias = Literal["H-iV", "H+iV"]
"""Which ket the letter R stands for. The paper's is H-iV."""

MAX_QUBITS = 8
LETTERS = "HVDARL"
_KETS = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, -1j], [1, 1j]])
_KETS = read_only(_KETS / np.linalg.norm(_KETS, axis=1, keepdims=True))
_BELL_STATES = {
    "phi+": (1, 0, 0, 1),
    "phi-": (1, 0, 0, -1),
    "psi+": (0, 1, 1, 0),
    "psi-": (0, 1, -1, 0),
    "singlet": (0, 1, -1, 0),
}
# Room for a matrix that was typed in with four decimals.
_ROUNDING = 1e-3


def check_handedness(handedness: str) -> None:
    """Refuse anything but the two conventions for R."""
    if handedness not in get_args(Handedness):
        raise InputError(f"handedness must be 'H-iV' or 'H+iV', not {handedness!r}")


def label_kets(labels: Sequence[str], handedness: Handedness = "H-iV") -> Complex:
    """The kets (labels, qubits, 2) of equally long labels such as "HD"."""
    check_handedness(handedness)
    if len(labels) == 0:
        raise InputError("there are no projections")
    n_qubits = len(labels[0])
    valid = re.compile(f"[{LETTERS}]+", re.IGNORECASE | re.ASCII)
    joined = "".join(labels)
    all_well = valid.fullmatch(joined) and set(map(len, labels)) == {n_qubits}
    for label in () if all_well else labels:
        if not valid.fullmatch(label):
            raise InputError(f"projection {label!r} is not made of the letters H, V, D, A, R and L")
        if len(label) != n_qubits:
            raise InputError(f"projections {labels[0]!r} and {label!r} differ in length")
    if n_qubits > MAX_QUBITS:
        raise InputError(f"{labels[0]!r} has {n_qubits} qubits; the limit is {MAX_QUBITS}")
    to_index = bytes.maketrans(LETTERS.encode(), bytes(range(len(LETTERS))))
    index = np.frombuffer(joined.upper().encode().translate(to_index), np.uint8)
    kets = _KETS if handedness == "H-iV" else _KETS.conj()
    return kets.take(index.reshape(len(labels), n_qubits), axis=0)


def as_measured(kets: Complex, n_inputs: int) -> Complex:
    """Kets (S, n, 2) with the first few conjugated, which is its own inverse.

    Preparing a ket acts on a Choi state just as projecting on its conjugate does.
    """
    if not n_inputs:
        return kets
    return read_only(np.concatenate([kets[:, :n_inputs].conj(), kets[:, n_inputs:]], axis=1))


def polarization(state: str | ArrayLike) -> Complex:
    """The unit ket (2,) of one photon, from a letter or from its H and V amplitudes."""
    if isinstance(state, str):
        if len(state) != 1:
            raise InputError(f"a polarization is one of H, V, D, A, R and L, not {state!r}")
        return label_kets([state])[0, 0]
    try:
        ket = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        ket = np.zeros(0, complex)
    if ket.shape != (2,) or not np.isfinite(ket).all() or not ket.any():
        raise InputError(
            f"a polarization is a letter or two amplitudes (H, V), not both zero; got {state!r}"
        )
    return ket / np.linalg.norm(ket)


def orthogonal(kets: Complex) -> Complex:
    """The kets (..., 2) that leave a polarizing beam splitter by its other port."""
    return np.stack([-kets[..., 1].conj(), kets[..., 0].conj()], axis=-1)


def describe(kets: Complex, handedness: Handedness = "H-iV") -> list[str]:
    """Labels for unit kets (settings, n, 2), whatever their phase; "?" if there is no letter."""
    named = _KETS if handedness == "H-iV" else _KETS.conj()
    codes = np.full(kets.shape[:2], ord("?"), np.uint8)
    for letter, ket in zip(LETTERS, named, strict=True):
        codes[abs(kets @ ket.conj()) ** 2 > 1 - 1e-6] = ord(letter)
    return [row.tobytes().decode() for row in codes]


def letter_of(ket: Complex) -> str | None:
    """The letter of a unit ket (2,), or None if it has none."""
    return describe(ket[None, None])[0].strip("?") or None


def basis_labels(n_qubits: int) -> list[str]:
    """The names of a density matrix's rows: HH, HV, VH, VV for two qubits."""
    to_letters = str.maketrans("01", "HV")
    return [f"{index:0{n_qubits}b}".translate(to_letters) for index in range(2**n_qubits)]


def named_ket(text: str, n_qubits: int | None, handedness: Handedness = "H-iV") -> Complex:
    """The unit ket (2^n,) of a name such as phi+, ghz or HD, or of a sum such as HH + iVV.

    `n_qubits` is None if any number will do.
    """
    failures = []
    # Only ghz and w depend on the number of qubits.
    for assumed in [n_qubits] if n_qubits else range(2, MAX_QUBITS + 1):
        try:
            ket = evaluate(text, partial(_word_ket, n_qubits=assumed, handedness=handedness))
            break
        except InputError as error:
            failures.append(error)
    else:
        close = get_close_matches(text.strip().lower(), [*_BELL_STATES, "ghz"], 1)
        close = [each for each in _BELL_STATES if each[:-1] == text.strip().lower()] or close
        raise InputError(
            f"unknown state {text[:60]!r}: {failures[0]}. "
            + (f"Did you mean {' or '.join(close)}? " if close else "")
            + "Use phi+, phi-, psi+, psi-, ghz, w, letters such as HD, a sum such as "
            "HH + exp(0.3i) VV, or amplitudes such as 1,0,0,1j"
        )
    if (found := qubits_of(ket)) != (n_qubits or found):
        raise InputError(f"{text!r} is a state of {found} qubit(s), not of {n_qubits}")
    if not np.isfinite(ket).all() or abs(ket).max() < 1e-12:
        raise InputError(f"the amplitudes of {text!r} are all zero, or are not finite")
    ket = ket / abs(ket).max()
    return ket / np.linalg.norm(ket)


def _word_ket(word: str, n_qubits: int, handedness: Handedness) -> Complex:
    if word in _BELL_STATES:
        return np.array(_BELL_STATES[word], complex) / 2**0.5
    if not (family := re.fullmatch(f"(ghz|w)([1-{MAX_QUBITS}]?)", word)):
        return row_kron(label_kets([word], handedness)[0])
    n_qubits = int(family[2] or n_qubits)
    ket = np.zeros(2**n_qubits, complex)
    ket[[0, -1] if family[1] == "ghz" else 2 ** np.arange(n_qubits)] = 1
    return ket / np.linalg.norm(ket)


def qubits_of(state: Complex) -> int:
    """The number of qubits of a ket or a matrix."""
    size = len(state) if state.ndim else 0
    if size not in 2 ** np.arange(1, MAX_QUBITS + 1):
        raise InputError(
            f"a state has 2, 4, 8 or up to {2**MAX_QUBITS} amplitudes or rows; this has {size}"
        )
    return size.bit_length() - 1


def density_matrix(
    state: str | ArrayLike, n_qubits: int, handedness: Handedness = "H-iV"
) -> Complex:
    """The unit-trace density matrix (2^n, 2^n) of a state.

    That is a name such as "phi+", a sum such as "HH + iVV", a ket, a matrix, a `Result`, or a state
    of QuTiP or Qiskit.
    """
    if isinstance(state, str):
        state = named_ket(state, n_qubits, handedness)
    state = plain_state(state, handedness)
    try:
        array = np.array(state, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"a state is a name, a ket or a density matrix: {error}") from None
    size = 2**n_qubits
    if array.ndim == 3:
        raise InputError("a list of matrices, a circuit or a channel is a process, not a state")
    if array.shape not in {(size,), (size, 1), (size, size)}:
        raise InputError(
            f"a state of {n_qubits} qubit(s) is a ket of {size} amplitudes "
            f"or a {size} x {size} matrix; this has the shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError("the state has elements that are not finite")
    rho = array if array.shape == (size, size) else np.outer(array, array.conj())
    trace = rho.trace().real
    if trace <= 0:
        raise InputError("the state cannot be normalised: its trace is not positive")
    rho = rho / trace
    if abs(rho - dagger(rho)).max() > _ROUNDING:
        raise InputError("the density matrix is not Hermitian")
    eigenvalues, eigenvectors = np.linalg.eigh((rho + dagger(rho)) / 2)
    if eigenvalues[0] < -_ROUNDING:
        raise InputError(f"the density matrix has a negative eigenvalue, {eigenvalues[0]:.4f}")
    if eigenvalues[0] < -1e-12:
        eigenvalues = eigenvalues.clip(0)
        rho = (eigenvectors * eigenvalues / eigenvalues.sum()) @ dagger(eigenvectors)
    return (rho + dagger(rho)) / 2
