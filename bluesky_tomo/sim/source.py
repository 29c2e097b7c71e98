"""The light: what the detectors would count with the plates where they really are."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bluesky_tomo.analysis.histograms import Binning
from bluesky_tomo.analysis.model import blind_time, shared_blind_time
from bluesky_tomo.errors import MeasurementError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Complex, Real, row_kron
from bluesky_tomo.optics.states import orthogonal
from bluesky_tomo.sim.sample import Sample
from bluesky_tomo.sim.timing import Timing

_GOLDEN_ANGLE = 137.5


@dataclass(frozen=True, eq=False)
class Clicks:
    """One gate's coincidences (outcomes,), singles (qubits x detectors,) and monitor counts.

    `histograms` are (outcomes, bins), if the source has a binning.
    """

    coincidences: Real
    singles: Real
    monitor: float
    histograms: Real | None = None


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
        The coincidence window's full width; 0 takes all pairs and no accidentals.
    drift
        The relative change of the pair rate a second.
    monitor_rate
        The monitor's counts a second, at time 0.
    brightness_scatter
        The relative RMS change of the pair rate from one count to the next.
    coupling
        The relative RMS change of each arm's efficiency as its plates turn through full circles.
    pulse_rate
        Pulses per second; None if the source is continuous.
    dead_time
        (n, detectors) how long a detector is blind after a click.
    timing
        Of two photons. `rho` is then their state when they leave together.
    binning
        The bins of the histograms to count, if any.
    sample
        For a process. `rho` is then the state behind the preparers' polarizers, and the preparers'
        readings come before the analyzers'.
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
    pulse_rate: float | None = None
    dead_time: Real | float = 0.0
    timing: Timing = field(default_factory=Timing)
    binning: Binning | None = None
    sample: Sample | None = None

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
        steering = np.cos(np.radians(readings + wedges)).reshape(-1, n_qubits, 2).sum(axis=(0, 2))
        efficiency = self.efficiency * np.exp(self.coupling * steering[:, None])
        prepared, readings = readings[:-n_qubits], readings[-n_qubits:]
        rho, alone = self.sample.light(self.rho, prepared) if self.sample else (self.rho, [])
        steady, swing = self._precessing_chances(readings, rho)
        chances = (steady + (swing * self.timing.coherence).real).clip(0)
        seen = [self._outcome_chances(readings, each) for each in alone] or [chances] * n_qubits
        marginals = np.array(
            [np.moveaxis(each, q, 0).reshape(2, -1).sum(1) for q, each in enumerate(seen)]
        )
        rate = self.pair_rate * brightness
        photons = rate * efficiency * marginals[:, :detectors]
        blind = blind_time(self.dead_time + np.zeros(photons.shape), self.pulse_rate)
        live = 1 / (1 + (photons + self.dark_counts) * blind)
        singles = (photons + self.dark_counts) * live
        chances, steady, swing = (
            each[(slice(detectors),) * n_qubits].ravel() for each in (chances, steady, swing)
        )
        pairs = rate * row_kron(efficiency * live)
        # A pair blinds both its detectors at once, so they are also ready together more often.
        pairs *= 2 / (1 + (1 - 4 * pairs * chances * shared_blind_time(blind)).clip(0) ** 0.5)
        counted, histograms = rng.poisson(singles.ravel() * duration).astype(float), None
        if self.timing or self.binning:
            rates = (pairs * steady, pairs * swing, row_kron(photons * live), row_kron(singles))
            coincidences, histograms = self._by_delay(*(duration * each for each in rates), rng=rng)
        if n_qubits == 1:
            # One photon has nothing to coincide with: its counts are its singles.
            coincidences = counted
        elif not (self.window and (self.timing or self.binning)):
            width = self.window if self.pulse_rate is None else 1 / self.pulse_rate
            accidental = row_kron(singles) * width ** (n_qubits - 1)
            coincidences = rng.poisson((pairs * chances + accidental) * duration)
        monitor = rng.poisson(self.monitor_rate * brightness * duration)
        return Clicks(coincidences.astype(float), counted, float(monitor), histograms)

    def _by_delay(
        self, steady: Real, swing: Real, photons: Real, clicks: Real, *, rng: np.random.Generator
    ) -> tuple[Real, Real | None]:
        """The coincidences within the window and the histograms, from one draw.

        `photons` and `clicks` are the products of the two detectors' rates with the counting time,
        without and with dark counts.
        """
        timing, binning, bins = self.timing, self.binning, np.zeros(0)
        if binning is not None:
            bins = np.append(binning.delays, binning.delays[-1] + binning.bin_width)
            bins -= binning.bin_width / 2
        edges, places = np.unique([-self.window / 2, self.window / 2, *bins], return_inverse=True)
        delays = edges - timing.offsets[:, None]
        share = timing.share_below(delays)
        below = steady[:, None] * share + (swing[:, None] * timing.phase_below(delays)).real
        if self.pulse_rate is not None:
            peaks = timing.pulses_below(delays, 1 / self.pulse_rate) - share * (timing.lifetime > 0)
            below, clicks = below + photons[:, None] * peaks / self.pulse_rate, clicks - photons
        drawn = rng.poisson((np.diff(below) + clicks[:, None] * np.diff(edges)).clip(0))
        totals = np.pad(drawn.cumsum(axis=1), ((0, 0), (1, 0)))[:, places].astype(float)
        return totals[:, 1] - totals[:, 0], None if binning is None else np.diff(totals[:, 2:])

    def _precessing_chances(self, readings: Real, rho: Complex) -> tuple[Real, Real]:
        """A and B, with which the chances at a phase p are A + Re(B exp(i p))."""
        start = self._outcome_chances(readings, rho)
        if not self.timing.splitting:
            return start, 0 * start
        quarter, half = (
            self._outcome_chances(readings, np.outer(turn, np.conj(turn)) * rho)
            for turn in ([1, 1j, 1, 1j], [1, -1, 1, -1])
        )
        steady = (start + half) / 2
        return steady, start - steady + 1j * (steady - quarter)

    def _outcome_chances(self, readings: Real, rho: Complex) -> Real:
        """(2,) * n: the chance of each combination of ports."""
        ports = np.ones((1, 1), complex)
        for geometry, (hwp, qwp) in zip(self.geometry, readings, strict=True):
            passed = geometry.projection(geometry.hwp.angle(hwp), geometry.qwp.angle(qwp))
            ports = np.kron(ports, np.array([passed, orthogonal(passed)]))
        chances = ((ports.conj() @ rho) * ports).sum(axis=1).real.clip(0)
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
