"""States that come as other objects: a `Result`, or one of QuTiP or Qiskit.

They are known by their attributes, so that neither library is imported.
"""

from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError


def plain_state(state: Any, handedness: str = "H-iV") -> Any:
    """The ket or matrix of such an object. Anything else is returned as it is."""
    if hasattr(state, "rho") and hasattr(state, "handedness"):
        if state.rho is None:
            raise InputError("that result has no density matrix: its counts were incomplete")
        return state.rho if state.handedness == handedness else state.rho.conj()
    if hasattr(state, "isbra") and hasattr(state, "full"):
        if state.issuper or state.isoperket or state.isoperbra:
            raise InputError(f"a QuTiP {state.type} is not a state")
        array = (state.dag() if state.isbra else state).full()
        return array.ravel() if array.shape[1] == 1 else array
    if _is_qiskit(state) and not hasattr(state, "probabilities"):
        raise InputError(
            f"Qiskit's {type(state).__name__} is not a state: give a Statevector or a DensityMatrix"
        )
    return state


def order_matters(state: Any) -> bool:
    """Whether it is a state of Qiskit's that changes when its qubits are reversed."""
    if not _is_qiskit(state) or not hasattr(state, "reverse_qargs"):
        return False
    forward, backward = (np.asarray(each.to_operator()) for each in (state, state.reverse_qargs()))
    return not np.allclose(forward, backward)


def _is_qiskit(state: Any) -> bool:
    return type(state).__module__.partition(".")[0] == "qiskit"
