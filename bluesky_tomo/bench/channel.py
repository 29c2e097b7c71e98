"""The simulated sample that [simulation.channel] describes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bluesky_tomo.bench.schema import ChannelTable, SimulationTable
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex, Real, dagger
from bluesky_tomo.optics.channels import gate_advice, named_gate
from bluesky_tomo.sim.sample import Sample

# Matrices may have been typed with two or three decimals.
_ROUNDING = 0.02


def build_sample(table: SimulationTable, preparers: Sequence[Geometry]) -> Sample:
    """The sample behind these preparers; or only the bench, if the table says that it is empty."""
    sample = _sample(table.channel or ChannelTable(), table, tuple(preparers))
    return _sample(ChannelTable(), table, tuple(preparers)) if table.empty else sample


def complex_numbers(value: Any) -> Any:
    """Nested lists, with text such as "0.6+0.8j" made into numbers."""
    if isinstance(value, list):
        return [complex_numbers(each) for each in value]
    return complex(value.replace(" ", "").replace("i", "j")) if isinstance(value, str) else value


def _sample(
    channel: ChannelTable, table: SimulationTable, preparers: tuple[Geometry, ...]
) -> Sample:
    n_qubits = len(preparers)
    if channel.kraus is None:
        given = "identity" if channel.unitary is None else channel.unitary
        kraus = _unitary("channel.unitary", given, n_qubits)[None]
    elif channel.unitary is None:
        kraus = _kraus(channel.kraus, n_qubits)
    else:
        raise InputError("simulation.channel: give either unitary or kraus")
    rotations = ["identity"] * n_qubits if table.bench_rotations is None else table.bench_rotations
    if len(rotations) != n_qubits:
        raise InputError(
            f"simulation.bench_rotations: needs one name or matrix for each of {n_qubits} qubit(s)"
        )
    turns = np.array([_unitary("bench_rotations", each, 1) for each in rotations])
    passed = _per_qubit("transmission", channel.transmission, (n_qubits, 2))
    dephasing = _per_qubit("dephasing", channel.dephasing, (n_qubits,))
    return Sample(preparers, kraus, dephasing, channel.depolarizing, turns * passed[:, None] ** 0.5)


def _unitary(key: str, given: Any, n_qubits: int) -> Complex:
    if isinstance(name := given, str):
        if (given := named_gate(name, n_qubits)) is None:
            raise InputError(f"simulation.{key}: unknown name {name!r}. {gate_advice(name)}")
        if len(given) != 2**n_qubits:
            raise InputError(f"simulation.{key}: {name!r} does not act on {n_qubits} qubit(s)")
    left, strengths, right = np.linalg.svd(_matrices(key, [given], n_qubits)[0])
    if abs(strengths - 1).max() > _ROUNDING:
        raise InputError(f"simulation.{key}: this matrix is not unitary")
    return left @ right


def _kraus(given: list[Any], n_qubits: int) -> Complex:
    kraus = _matrices("channel.kraus", given, n_qubits)
    most = np.linalg.eigvalsh((dagger(kraus) @ kraus).sum(axis=0))[-1]
    if not 0 < most <= 1 + _ROUNDING:
        raise InputError(
            f"simulation.channel.kraus: these pass up to {most:.3g} times the light that enters; "
            "that must be above 0 and at most 1"
        )
    return kraus / max(most, 1) ** 0.5


def _matrices(key: str, given: list[Any], n_qubits: int) -> Complex:
    size = 2**n_qubits
    try:
        array = np.array(complex_numbers(given), complex)
    except (TypeError, ValueError):
        array = np.zeros(0, complex)
    if array.shape[1:] != (size, size) or not np.isfinite(array).all():
        raise InputError(
            f"simulation.{key}: a matrix here has {size} rows of {size} numbers, "
            'each such as 0.6 or "0.6+0.8j"'
        )
    return array


def _per_qubit(key: str, given: Any, shape: tuple[int, ...]) -> Real:
    if np.shape(given) not in (shape, shape[1:]):
        raise InputError(
            f"simulation.channel.{key}: give one for all qubits, or one for each of {shape[0]}"
        )
    if not 0 <= np.min(given) <= np.max(given) <= 1:
        raise InputError(f"simulation.channel.{key}: must lie between 0 and 1, not {given}")
    return np.broadcast_to(np.array(given, float), shape)
