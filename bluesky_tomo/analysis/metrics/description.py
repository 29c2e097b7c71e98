"""A pure state in words, and what the fidelity to it can prove."""

from itertools import combinations

import numpy as np

from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.local import on_qubit
from bluesky_tomo.optics.states import LETTERS, Handedness, basis_labels, label_kets, named_ket

_SMALLEST_AMPLITUDE, _MOST_TERMS = 0.1, 8
_CLOSE = 0.95
_PHASES = {0: "+ {}", 90: "+ {}i", 180: "- {}", -180: "- {}", -90: "- {}i"}


def ket_text(ket: Complex) -> str:
    """Its large terms, such as "0.71 HH + 0.70 exp(12°i) VV". This can be typed as a target."""
    sizes, labels = abs(ket), basis_labels(len(ket).bit_length() - 1)
    large = np.flatnonzero(sizes >= min(_SMALLEST_AMPLITUDE, sizes.max() / 2))
    shown = np.sort(large[np.argsort(-sizes[large], kind="stable")[:_MOST_TERMS]])
    # The phase of a small term is mostly noise, so it is no reference for the others.
    reference = ket[np.argmax(sizes >= sizes.max() / 2)]
    terms = []
    for index in shown:
        phase = round(float(np.degrees(np.angle(ket[index] / reference))))
        form = _PHASES.get(phase, f"+ {{}} exp({phase}°i)")
        terms.append(f"{form.format(f'{sizes[index]:.2f}')} {labels[index]}")
    return " ".join(terms).removeprefix("+ ") + " + ..." * (len(large) > len(shown))


def nearest_name(ket: Complex, handedness: Handedness) -> str | None:
    """The Bell, GHZ or W state, or the product of letters, that it is close to, if any."""
    n_qubits = len(ket).bit_length() - 1
    names = {1: [], 2: ["phi+", "phi-", "psi+", "psi-"]}.get(n_qubits, ["ghz", "w"])
    letters = label_kets(list(LETTERS), handedness)[:, 0]
    projectors = letters[:, :, None] * letters[:, None].conj()
    passed = (on_qubit(projectors, qubit, ket[:, None]) for qubit in range(n_qubits))
    names.append("".join(LETTERS[np.linalg.norm(each, axis=(1, 2)).argmax()] for each in passed))
    overlaps = (abs(np.vdot(named_ket(name, n_qubits, handedness), ket)) ** 2 for name in names)
    return next((name for name, each in zip(names, overlaps, strict=True) if each > _CLOSE), None)


def biseparable_fidelity(ket: Complex) -> float:
    """The greatest fidelity to it that needs no entanglement among all of its qubits.

    That is the largest squared Schmidt coefficient over all ways to split the qubits in two
    (Bourennane et al., Phys. Rev. Lett. 92, 087902, 2004).
    """
    n_qubits = len(ket).bit_length() - 1
    tensor, largest = ket.reshape((2,) * n_qubits), 0.0
    for size in range(1, n_qubits // 2 + 1):
        for part in combinations(range(n_qubits), size):
            matrix = np.moveaxis(tensor, part, range(size)).reshape(2**size, -1)
            largest = max(largest, float(np.linalg.norm(matrix, 2)) ** 2)
    return round(largest, 12)
