"""Measurement schemes: which state each analyzer passes, setting by setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, read_only
from bluesky_tomo.optics.channels import MAX_PROCESS_QUBITS
from bluesky_tomo.optics.completeness import (
    EXACT_QUBITS,
    IncompleteError,
    measurement_rank,
    missing_from_process,
)
from bluesky_tomo.optics.states import MAX_QUBITS, as_measured, describe, label_kets, polarization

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
        (settings, qubits, 2): what each analyzer passes to its (first) detector. For a process,
        what each preparer sends comes before those.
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


def make_process_scheme(
    scheme: str | Sequence[Any] | None,
    n_qubits: int,
    detectors: int = 1,
    inputs: Sequence[Any] | None = None,
    projections: Sequence[Any] | None = None,
) -> Scheme:
    """Every projection of a named scheme for each of its inputs, or a list of settings.

    `stokes` is minimal and `pauli` over-complete. None means `pauli` for one qubit, else `stokes`.
    `inputs` and `projections` replace those of the named scheme. A setting of one's own gives the
    input and then the projection, as in "RV".
    """
    if not 1 <= n_qubits <= MAX_PROCESS_QUBITS:
        raise InputError(f"a process may have 1 to {MAX_PROCESS_QUBITS} qubits, not {n_qubits}")
    is_named = inputs is None and projections is None
    if scheme is None:
        scheme = "pauli" if n_qubits == 1 else "stokes"
    if not isinstance(scheme, str):
        if not is_named:
            raise InputError("give either a list of settings, or inputs and projections")
        try:
            return make_scheme(scheme, 2 * n_qubits)
        except InputError as error:
            raise InputError(f"{error}. A setting is an input and then a projection") from None
    if scheme not in ("stokes", "pauli"):
        raise InputError(
            f"a process has no scheme {scheme!r}: use stokes (minimal) or pauli (over-complete)"
        )
    sent = make_scheme(scheme if inputs is None else inputs, n_qubits)
    seen = make_scheme(scheme if projections is None else projections, n_qubits, detectors)
    halves = [sent.kets.repeat(len(seen), axis=0), np.tile(seen.kets, (len(sent), 1, 1))]
    labels = tuple(map("".join, product(sent.labels, seen.labels)))
    return Scheme(scheme if is_named else "custom", labels, read_only(np.hstack(halves)))


def require_complete_process(scheme: Scheme, detectors: int) -> None:
    """Raise `IncompleteError`, with what is missing, unless the scheme determines a process."""
    n_qubits = scheme.kets.shape[1] // 2
    measured = as_measured(scheme.kets, n_qubits)
    if exact := 2 * n_qubits <= EXACT_QUBITS:
        rank = measurement_rank(measured, (1,) * n_qubits + (detectors,) * n_qubits)
    else:
        sent, seen = np.hsplit(measured, 2)
        outcomes = len(np.unique(measured.round(9), axis=0)) * detectors**n_qubits
        rank = min(measurement_rank(sent) * measurement_rank(seen, detectors), outcomes)
    if rank < 16**n_qubits:
        advice = missing_from_process(measured, detectors, "H-iV")
        raise IncompleteError(rank, 16**n_qubits, "" if exact else "at most ", advice)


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
