"""A simulated coincidence counter."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.devices import CoincidenceCounter, Tally
from bluesky_tomo.devices.counter import per_detector
from bluesky_tomo.errors import InputError
from bluesky_tomo.sim.rotator import SimulatedRotator
from bluesky_tomo.sim.source import PairSource, Source


class SimulatedCounter(CoincidenceCounter):
    """Counts a source through the plates, wherever the rotators really have them.

    A count that nobody read leaves no trace in the random numbers or the clock. So a scan that
    was paused, and counted a setting again, gives just what an undisturbed one would.

    Parameters
    ----------
    source
        The light. It may be replaced between counts.
    rotators
        (hwp, qwp) for each preparer, and then for each analyzer.
    time_scale
        Real seconds per simulated second; 0 is instant.
    delays
        Seconds to add to each detector's clicks.
    """

    def __init__(
        self,
        source: Source,
        rotators: Sequence[Sequence[SimulatedRotator]],
        time_scale: float,
        seed: np.random.SeedSequence,
        delays: Sequence[float] | None = None,
        **kwargs: Any,
    ) -> None:
        self.records_histograms = isinstance(source, PairSource)
        super().__init__(allow_zero_singles=True, **kwargs)
        if delays is not None:
            if self.n_qubits != 2:
                raise InputError("delays: are simulated only for two qubits")
            per_detector("delays", delays, (2, self.detectors))
        self.source, self.delays = source, delays
        self._rotators = [rotator for pair in rotators for rotator in pair]
        self._time_scale, self._seed = time_scale, seed
        self._next_seed = seed.spawn(1)[0]
        self._moved = np.zeros(len(self._rotators))
        self._unread_exposure: float | None = None
        self.seconds_counting = 0.0
        self.seconds_moving = 0.0
        """Simulated time so far. Plates that move between two counts do so together."""

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`."""
        moved = np.array([rotator.seconds_moving for rotator in self._rotators])
        self.seconds_moving += (moved - self._moved).max()
        self._moved = moved
        # Looking as the gate opens makes a count that starts during a move visibly wrong.
        readings = np.reshape([rotator.true_position for rotator in self._rotators], (-1, 2))
        if cancelled.wait(exposure * self._time_scale):
            return None
        clock = self.seconds_counting + self.seconds_moving
        source = self.source
        if isinstance(source, PairSource) and (self.binning or self.delays):
            timing = source.timing.delayed(self.delays) if self.delays else source.timing
            source = replace(source, binning=self.binning, timing=timing)
        clicks = source.count(readings, clock, exposure, np.random.default_rng(self._next_seed))
        self._unread_exposure = exposure
        singles = clicks.singles.tolist() if self._singles_fields else []
        monitor = clicks.monitor if self._monitor_field else None
        return Tally(exposure, clicks.coincidences.tolist(), singles, monitor, clicks.histograms)

    def read(self) -> dict[str, Any]:
        """See `CoincidenceCounter`."""
        if self._unread_exposure is not None:
            self.seconds_counting += self._unread_exposure
            self._next_seed, self._unread_exposure = self._seed.spawn(1)[0], None
        return super().read()
