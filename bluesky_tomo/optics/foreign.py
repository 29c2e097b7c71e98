"""States and processes that come as other objects: a `Result`, or one of QuTiP or Qiskit.

They are known by their attributes, so that a library is only imported if it is in use already.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError


def plain_state(state: Any, handedness: str = "H-iV") -> Any:
    """The ket, the matrix or the Kraus operators of such an object.

    Anything else is returned as it is.
    """
    if hasattr(state, "rho") and hasattr(state, "handedness"):
        if state.rho is None:
            raise InputError("that result has no density matrix: its counts were incomplete")
        return state.rho if state.handedness == handedness else state.rho.conj()
    if hasattr(state, "isbra") and hasattr(state, "full"):
        if state.issuper:
            return np.array([each.full() for each in import_module("qutip").to_kraus(state)])
        if state.isoperket or state.isoperbra:
            raise InputError(f"a QuTiP {state.type} is not a state")
        array = (state.dag() if state.isbra else state).full()
        return array.ravel() if array.shape[1] == 1 else array
    if _is_qiskit(state) and not hasattr(state, "probabilities"):
        return np.array(_qiskit_channel(state).data)
    return state


def mixed_handedness(given: Mapping[str, Any], handedness: str) -> str:
    """Words for any earlier results among these options that have the other handedness."""
    names = [
        name for name, x in given.items() if getattr(x, "handedness", handedness) != handedness
    ]
    return (
        f"The {' and the '.join(names)} came from counts of the other handedness, and so was "
        "complex conjugated. That is right if R is the same light in both, as for one scan that is "
        "analysed in both ways. If R is the opposite light, it is wrong: swap R and L in one file, "
        "and give both the same handedness."
    ) * bool(names)


def order_matters(state: Any) -> bool:
    """Whether it is an object of Qiskit's that changes when its qubits are reversed."""
    if not _is_qiskit(state):
        return False
    if hasattr(state, "probabilities"):
        forward, backward = (np.array(x.to_operator()) for x in (state, state.reverse_qargs()))
        return not np.allclose(forward, backward)
    kraus = plain_state(state)
    order = np.arange(kraus.shape[1]).reshape((2,) * (kraus.shape[1].bit_length() - 1)).T.ravel()
    kets = (each.reshape(len(kraus), -1) for each in (kraus, kraus[:, order[:, None], order]))
    return not np.allclose(*(each.T @ each.conj() for each in kets))


def _qiskit_channel(given: Any) -> Any:
    try:
        return import_module("qiskit.quantum_info").Kraus(given)
    except import_module("qiskit").QiskitError:
        raise InputError(f"Qiskit's {type(given).__name__} is no state and no process") from None


def _is_qiskit(state: Any) -> bool:
    return type(state).__module__.partition(".")[0] == "qiskit"
