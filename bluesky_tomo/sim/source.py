"""The light: what the detectors would count with the plates where they really are."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex, Real, row_kron
from bluesky_tomo.optics.states import orthogonal

_GOLDEN_ANGLE = 137.5


@dataclass(frozen=True, eq=False)
class Clicks:
    """One gate's coincidences (outcomes,), singles (qubits x detectors,) and monitor counts."""

    coincidences: Real
    singles: Real
    monitor: float


class Source(Protocol):
    """Anything that answers plate positions with counts."""

    def count(
        self, readings: Real, start: float, duration: float, rng: np.random.Generator
    ) -> Clicks:
        """Count from time `start`, with the motors truly at `readings` (n, 2), as (hwp, qwp)."""
        ...


@dataclass(frozen=True, eq=False)
class PairSource:
    """A Poisson source seen through real plates, polarizers and detectors.

    Attributes
    ----------
    rho
        The true state.
    geometry
        The true optics of each analyzer.
    pair_rate
        Pairs (or n-tuples) emitted a second, at time 0.
    efficiency, dark_counts
        (n, detectors) the chance of a click, and clicks a second.
    leak
        The share of light that a polarizer sends to the wrong port.
    window
        The coincidence window's full width, or the pulse period of a pulsed source.
    drift
        The relative change of the pair rate a second.
    monitor_rate
        The monitor's counts a second, at time 0.
    brightness_scatter
        The relative RMS change of the pair rate from one count to the next.
    coupling
        The relative RMS change of each arm's efficiency as its plates turn through full circles.
    """

    rho: Complex
    geometry: tuple[Geometry, ...]
    pair_rate: float
    efficiency: Real
    dark_counts: Real
    leak: float = 0.0
    window: float = 0.0
    drift: float = 0.0
    monitor_rate: float = 0.0
    brightness_scatter: float = 0.0
    coupling: float = 0.0

    def count(
        self, readings: Real, start: float, duration: float, rng: np.random.Generator
    ) -> Clicks:
        """See `Source`."""
        n_qubits, detectors = self.efficiency.shape
        brightness = np.exp(self.drift * (start + duration / 2))
        if self.brightness_scatter:
            brightness *= np.exp(rng.normal(0, self.brightness_scatter))
        # A slightly wedged plate steers the beam round a circle. Each has its wedge elsewhere.
        wedges = _GOLDEN_ANGLE * np.arange(1, readings.size + 1).reshape(readings.shape)
        steering = np.cos(np.radians(readings + wedges)).sum(axis=1, keepdims=True)
        efficiency = self.efficiency * np.exp(self.coupling * steering)
        chances = self._outcome_chances(readings)
        marginals = np.array(
            [np.moveaxis(chances, q, 0).reshape(2, -1).sum(1) for q in range(n_qubits)]
        )
        rate = self.pair_rate * brightness
        singles = rate * efficiency * marginals[:, :detectors] + self.dark_counts
        true = rate * row_kron(efficiency) * chances[(slice(detectors),) * n_qubits].ravel()
        accidental = row_kron(singles) * self.window ** (n_qubits - 1)
        counted = rng.poisson(singles.ravel() * duration).astype(float)
        # One photon has nothing to coincide with: its counts are its singles.
        coincidences = counted if n_qubits == 1 else rng.poisson((true + accidental) * duration)
        monitor = rng.poisson(self.monitor_rate * brightness * duration)
        return Clicks(coincidences.astype(float), counted, float(monitor))

    def _outcome_chances(self, readings: Real) -> Real:
        """(2,) * n: the chance of each combination of ports."""
        ports = np.ones((1, 1), complex)
        for geometry, (hwp, qwp) in zip(self.geometry, readings, strict=True):
            passed = geometry.projection(geometry.hwp.angle(hwp), geometry.qwp.angle(qwp))
            ports = np.kron(ports, np.array([passed, orthogonal(passed)]))
        chances = ((ports.conj() @ self.rho) * ports).sum(axis=1).real.clip(0)
        chances = chances.reshape((2,) * len(readings))
        for qubit in range(len(readings)):
            chances = (1 - self.leak) * chances + self.leak * np.flip(chances, qubit)
        return chances


@dataclass(frozen=True, eq=False)
class RecordedSource:
    """Answers each plate position with the count that was once measured there.

    Attributes
    ----------
    geometry
        The true optics of each analyzer.
    angles
        (S, n, 2) the recorded plate angles.
    counts
        (S,) the recorded coincidences. They do not grow with the exposure: more counts than were
        measured would shrink the error bars with no data behind it.
    """

    geometry: tuple[Geometry, ...]
    angles: Real
    counts: Real

    def count(
        self, readings: Real, start: float, duration: float, rng: np.random.Generator
    ) -> Clicks:
        """See `Source`."""
        matches = np.ones(len(self.counts), bool)
        for qubit, (each, (hwp, qwp)) in enumerate(zip(self.geometry, readings, strict=True)):
            passed = each.projection(each.hwp.angle(hwp), each.qwp.angle(qwp))
            recorded = each.projection(*self.angles[:, qubit].T)
            matches &= abs(recorded.conj() @ passed) ** 2 > 1 - 1e-4
        if not matches.any():
            raise MeasurementError(
                f"this bench replays recorded counts, and has none for the plate angles "
                f"{np.round(readings, 2).tolist()}"
            )
        return Clicks(self.counts[matches][:1], np.zeros(0), 0.0)
