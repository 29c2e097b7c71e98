"""Array types and helpers shared by the physics layers."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
_Scalar = TypeVar("_Scalar", bound=np.generic)


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Lock an array that the caller owns, and return it."""
    array.flags.writeable = False
    return array


def dagger(matrix: Complex) -> Complex:
    """The conjugate transpose of matrices (..., m, n)."""
    return matrix.conj().swapaxes(-1, -2)


def row_kron(factors: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """The Kronecker product of one vector a qubit: (..., n, k) -> (..., k^n), first leftmost."""
    product = factors[..., 0, :]
    for qubit in range(1, factors.shape[-2]):
        pairs = np.multiply(product[..., :, None], factors[..., qubit, None, :])
        product = pairs.reshape(*factors.shape[:-2], pairs.shape[-2] * pairs.shape[-1])
    return product


def to_parts(array: Complex) -> dict[str, Any]:
    """A complex array as JSON holds it: nested lists under "real" and "imag"."""
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def from_parts(parts: Mapping[str, Any]) -> Complex:
    """The inverse of `to_parts`."""
    return np.array(parts["real"]) + 1j * np.array(parts["imag"])
