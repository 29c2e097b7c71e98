"""Swabian Instruments' Time Tagger. Its library counts time in picoseconds."""

import threading
import time
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.instrument import EMULATOR_SCHEME
from bluesky_tomo.errors import InputError, MeasurementError

_PICOSECONDS = 1e12
_ATTEMPTS = 3
_POLL_MILLISECONDS = 50


class TimeTaggerCounter(CoincidenceCounter):
    """Finds coincidences among the tags of its inputs.

    Parameters
    ----------
    library
        The module `Swabian.TimeTagger`.
    inputs
        One per detector, qubit by qubit. A negative number is that input's falling edge.
    serial_number
        Which tagger; by default the first that is free.
    monitor
        The input of a source monitor.
    trigger_levels
        Volts, one per detector; by default as the tagger has them.
    delays
        Seconds to add to each detector's tags, to bring pairs together.
    """

    records_histograms = True

    def __init__(
        self,
        library: Any,
        inputs: Sequence[int],
        *,
        serial_number: str | None = None,
        monitor: int | None = None,
        trigger_levels: Sequence[float] | None = None,
        delays: Sequence[float] | None = None,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(monitor=monitor is not None, **kwargs)
        needed = self.n_qubits * self.detectors
        lists = {"inputs": inputs, "trigger_levels": trigger_levels, "delays": delays}
        for key, values in lists.items():
            if values is not None and len(values) != needed:
                raise InputError(f"{key}: needs {needed} entries, one per detector")
        self._inputs, self._monitors = list(inputs), [] if monitor is None else [monitor]
        if len({*inputs, *self._monitors}) < needed + len(self._monitors):
            raise InputError("inputs: an input is used twice")
        if self.n_qubits > 1 and not self.window.get():
            raise InputError("window: a Time Tagger needs this to find coincidences")
        width = self.binning.bin_width * _PICOSECONDS if self.binning else 0
        if abs(width - round(width)) > 1e-6:
            raise InputError(
                "histogram: a Time Tagger's bin_width is a whole number of picoseconds"
            )
        self._library, self._serial_number = library, serial_number or ""
        self._levels, self.delays = trigger_levels or (), delays
        self._reply_timeout = reply_timeout
        self._tagger: Any = None
        self.address = f"Time Tagger {self._serial_number}".strip()
        self.emulated = self._serial_number.startswith(EMULATOR_SCHEME)

    def connect(self) -> str:
        """See `Instrument`."""
        tagger = self._tagger = self._library.createTimeTagger(self._serial_number)
        if absent := {*self._inputs, *self._monitors} - set(tagger.getChannelList()):
            raise MeasurementError(f"has no input {min(absent)}")
        for channel, volts in zip(self._inputs, self._levels, strict=False):
            tagger.setTriggerLevel(channel, volts)
        for channel, seconds in zip(self._inputs, self.delays or (), strict=False):
            tagger.setInputDelay(channel, round(seconds * _PICOSECONDS))
        return f"Swabian {tagger.getModel()} {tagger.getSerial()}"

    def disconnect(self) -> None:
        """See `Instrument`."""
        tagger, self._tagger = self._tagger, None
        if tagger is not None:
            self._library.freeTimeTagger(tagger)

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`. A count in which tags were lost is taken again."""
        channels = [*self._inputs, *self._monitors]
        if self.n_qubits > 1:
            # Its virtual channels exist for as long as this object does.
            logic = self._library.Coincidences(self._tagger, self._groups(), self._largest_gap())
            channels += logic.getChannels()
        duration = round(exposure * _PICOSECONDS)
        # Measurements that are made through one of these see just the same tags.
        together = self.binning and self._library.SynchronizedMeasurements(self._tagger)
        tagger = together.getTagger() if together else self._tagger
        counter = self._library.Counter(tagger, channels, binwidth=duration, n_values=1)
        correlations, measurement = self._correlations(tagger), together or counter
        for _ in range(_ATTEMPTS):
            try:
                if not self._gate(measurement, duration, cancelled):
                    return None
            finally:
                measurement.stop()
            if not np.isnan(counter.getDataNormalized()).any():
                counts = [float(each) for each in counter.getDataTotalCounts()]
                return self._tally(counts, exposure, [each.getData() for each in correlations])
        raise MeasurementError(
            f"overflowed in {_ATTEMPTS} counts running: tags come faster than they can be sent"
        )

    def _groups(self) -> list[list[int]]:
        by_qubit = np.reshape(self._inputs, (self.n_qubits, self.detectors)).tolist()
        return [list(each) for each in product(*by_qubit)]

    def _correlations(self, tagger: Any) -> list[Any]:
        """One per outcome. The library's delay is its first channel's time minus its second's."""
        if self.binning is None:
            return []
        width, bins = round(self.binning.bin_width * _PICOSECONDS), self.binning.bins
        made = [
            self._library.Correlation(tagger, second, first, binwidth=width, n_bins=bins)
            for first, second in self._groups()
        ]
        if abs(made[0].getIndex() - self.binning.delays * _PICOSECONDS).max() > 0.51 * width:
            raise MeasurementError("its library does not centre a histogram on zero delay")
        return made

    def _largest_gap(self) -> int:
        """The library's window, g: n clicks fall within it by chance at n g^(n-1) x their rates.

        The analysis takes that to be window^(n-1), so for two photons g is half the window.
        """
        n = self.n_qubits
        return max(1, round(self.window.get() * _PICOSECONDS / n ** (1 / (n - 1))))

    def _gate(self, measurement: Any, duration: int, cancelled: threading.Event) -> bool:
        # Tags from before the plates settled may still be on their way to the computer.
        if not self._tagger.sync(round(1000 * self._reply_timeout)):
            raise MeasurementError(f"went silent: no answer for {self._reply_timeout:g} s")
        measurement.startFor(duration, clear=True)
        allowed = 1.1 * duration / _PICOSECONDS + self._reply_timeout
        deadline = time.monotonic() + allowed
        while not measurement.waitUntilFinished(_POLL_MILLISECONDS):
            if cancelled.is_set():
                return False
            if time.monotonic() > deadline:
                raise MeasurementError(f"went silent: the count had not ended after {allowed:g} s")
        return True

    def _tally(self, counts: list[float], seconds: float, histograms: list[Any]) -> Tally:
        singles, others = counts[: len(self._inputs)], counts[len(self._inputs) :]
        monitor = others.pop(0) if self._monitors else None
        return Tally(seconds, others or singles, singles, monitor, histograms or None)
