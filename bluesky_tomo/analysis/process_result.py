"""`ProcessResult`: what a sample does to light, in each of the usual forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from bluesky_tomo.analysis.options import Reference
from bluesky_tomo.analysis.reporting import answers
from bluesky_tomo.analysis.result import Result
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import channels
from bluesky_tomo.optics.arrays import Complex, Real, to_parts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessResult(Result):
    """A reconstructed process. It has all that a `Result` has, and its `rho` is `choi`.

    Its `metrics` are process_fidelity, average_gate_fidelity, unitary_fidelity, purity and
    depolarization. One qubit also has retardance and axis_hv, _da and _rl. `lossy` adds
    diattenuation. `element_errors` has the errors of `choi`, `chi` and `pauli_transfer`.
    """

    is_process = True

    @property
    def choi(self) -> Complex:
        """(4^n, 4^n): the sum of |i><j| x E(|i><j|), with a trace of one and the input leftmost."""
        return self.matrix

    @cached_property
    def chi(self) -> Complex:
        """(4^n, 4^n): E(rho) is the sum of chi[m, n] P_m rho P_n, for P in I, X, Y, Z."""
        return channels.chi_matrix(self.choi)

    @cached_property
    def pauli_transfer(self) -> Real:
        """(4^n, 4^n): how much of each Pauli matrix (row) each one (column) becomes."""
        return channels.pauli_transfer_matrix(self.choi)

    @property
    def mueller(self) -> Real:
        """(4, 4) for one qubit, on the Stokes parameters H + V, H - V, D - A and R - L."""
        if self.n_qubits != 1:
            raise InputError("a Mueller matrix is for one photon: use pauli_transfer")
        return channels.mueller_matrix(self.choi, self.handedness)

    @cached_property
    def kraus(self) -> Complex:
        """(k, 2^n, 2^n), strongest first, scaled so that the best polarization is passed whole."""
        return channels.kraus_operators(self.choi)

    @cached_property
    def unitary(self) -> Complex:
        """(2^n, 2^n): the nearest unitary, whose process fidelity is `unitary_fidelity`."""
        return channels.without_phase(answers.nearest_unitary(self))

    def to_qutip(self) -> Any:
        """The superoperator, as a `qutip.Qobj`. The first photon is leftmost."""
        qutip, dimensions = _library("qutip"), [[2] * self.n_qubits] * 2
        return qutip.kraus_to_super([qutip.Qobj(each, dims=dimensions) for each in self.kraus])

    def to_qiskit(self) -> Any:
        """The channel, as Qiskit's `Choi`.

        The first photon is leftmost in Qiskit's labels, so it is Qiskit's last qubit.
        """
        qiskit = _library("qiskit.quantum_info")
        return qiskit.Choi(qiskit.Kraus(list(self.kraus)))

    def as_reference(self) -> Reference:
        """What `analyze` takes from a measurement of the empty bench."""
        if self.options.reference is not None:
            raise InputError("that result is itself relative to a reference")
        errors = [] if self.real_std is None else [self.real_std, self.imag_std]
        return Reference(
            self.unitary if self.handedness == "H-iV" else self.unitary.conj(),
            # The Choi matrix moves twice as far, in squares, as its leading eigenvector can.
            float(np.linalg.norm(np.array(errors, float))) / 2**0.5,
            float(self.metrics["unitary_fidelity"]),
            self.raw_uid or str(self.metadata.get("source", "")),
            Reference.plates_of(self.corrections),
        )

    def reduced(self, qubits: Sequence[int], target: Any = None) -> Result:
        """Not for a process."""
        raise InputError("only a state can be reduced to some of its qubits, not a process")

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what `--json` prints. `rho` is null."""
        matrices: dict[str, dict[str, Any]] = {
            "choi": to_parts(self.choi),
            "chi": to_parts(self.chi),
            "pauli_transfer": {"real": self.pauli_transfer.tolist()},
        }
        for name, parts in matrices.items():
            for key in [f"{part}_{kind}" for kind in ("std", "syst") for part in parts]:
                errors = self.element_errors.get(f"{name}_{key}")
                parts[key] = None if errors is None else errors.tolist()
        return super().to_dict() | {
            "rho": None,
            **matrices,
            "mueller": self.mueller.tolist() if self.n_qubits == 1 else None,
            "kraus": to_parts(self.kraus),
            "unitary": to_parts(self.unitary),
        }


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs a library: pip install {name.partition('.')[0]}") from None
