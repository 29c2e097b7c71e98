"""Measurement schemes: which state each analyzer passes, setting by setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, read_only
from bluesky_tomo.optics.states import MAX_QUBITS, describe, label_kets, polarization

SCHEME_NAMES = ("james16", "james24", "stokes", "pauli")
_JAMES16 = (
    *("HH", "HV", "VV", "VH", "RH", "RV", "DV", "DH"),
    *("DR", "DD", "RD", "HD", "VD", "VL", "HL", "RL"),
)
# Of all eight further Pauli settings, these say most about the plates, averaged over random states.
_SELF_CHECK = ("LL", "LR", "LH", "LA", "DA", "AD", "AL", "HR")


@dataclass(frozen=True, eq=False)
class Scheme:
    """A list of settings.

    Attributes
    ----------
    name
        "james16", "james24", "stokes", "pauli" or "custom".
    labels
        One a setting, with "?" for a state that has no letter.
    kets
        (settings, qubits, 2): what each analyzer passes to its (first) detector.
    """

    name: str
    labels: tuple[str, ...]
    kets: Complex

    def __len__(self) -> int:
        return len(self.labels)


def make_scheme(scheme: str | Sequence[Any] | None, n_qubits: int, detectors: int = 1) -> Scheme:
    """A scheme from its name, or from a list of settings.

    `james16` is the paper's Table 1, and `james24` adds eight settings that check the bench.
    `stokes` is every combination of H, V, D and R, and `pauli` every combination of all six
    letters. With two detectors per qubit, the last two both need only H, D and R. None means
    `pauli` with two detectors, else `james16` for two qubits, else `stokes`.
    A setting of one's own is a label such as "HD", or one state a qubit, each a letter or
    (H, V) amplitudes.
    """
    if not 1 <= n_qubits <= MAX_QUBITS:
        raise InputError(f"tomography takes 1 to {MAX_QUBITS} qubits, not {n_qubits}")
    if scheme is None:
        scheme = "pauli" if detectors == 2 else "james16" if n_qubits == 2 else "stokes"
    if isinstance(scheme, str):
        labels = _named_labels(scheme, n_qubits, detectors)
        return Scheme(scheme, labels, read_only(label_kets(labels)))
    if len(scheme) == 0:
        raise InputError("the scheme has no settings")
    kets = np.array([_setting_kets(setting, n_qubits) for setting in scheme])
    return Scheme("custom", tuple(describe(kets)), read_only(kets))


def _named_labels(name: str, n_qubits: int, detectors: int) -> tuple[str, ...]:
    if name not in SCHEME_NAMES:
        raise InputError(f"unknown scheme {name!r}: use {', '.join(SCHEME_NAMES)}")
    if name in ("james16", "james24"):
        if n_qubits != 2:
            raise InputError(f"{name} is for two qubits; for {n_qubits} use stokes or pauli")
        return _JAMES16 + _SELF_CHECK * (name == "james24")
    letters = "HDR" if detectors == 2 else "HVDR" if name == "stokes" else "HVDARL"
    return tuple(map("".join, product(letters, repeat=n_qubits)))


def _setting_kets(setting: Any, n_qubits: int) -> list[Complex]:
    if not hasattr(setting, "__len__") or len(setting) != n_qubits:
        raise InputError(f"setting {setting!r} must give one state for each of {n_qubits} qubit(s)")
    return [polarization(state) for state in setting]
