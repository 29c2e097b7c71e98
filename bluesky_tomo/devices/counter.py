"""The base of all coincidence counters."""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ophyd import Component, Device, Signal
from ophyd.status import DeviceStatus

from bluesky_tomo.analysis.histograms import Binning
from bluesky_tomo.devices.instrument import Instrument
from bluesky_tomo.devices.task import Task
from bluesky_tomo.documents.layout import CounterLayout
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.optics.states import MAX_QUBITS

# Even in the dark, a working detector clicks within this many seconds.
_LONGEST_SILENCE = 0.5
# A facility's TiledWriter cannot store arrays of 16 values or fewer.
_FEWEST_BINS, _MOST_BINS = 20, 100_000


@dataclass(frozen=True)
class Tally:
    """What one count gave.

    Attributes
    ----------
    time
        How long it really counted, in seconds.
    coincidences
        One per outcome: with two detectors per qubit, in the order TT, TR, RT, RR.
    singles
        One per detector, qubit by qubit (1T, 1R, 2T, 2R); empty if it has none.
    monitor
        The source monitor's counts, if it has one.
    histograms
        (outcomes, bins) pairs of clicks by their delay, if the counter has a `binning`.
    """

    time: float
    coincidences: Sequence[float]
    singles: Sequence[float] = ()
    monitor: float | None = None
    histograms: ArrayLike | None = None


class CoincidenceCounter(Device, Instrument):
    """Counts for `exposure` seconds when triggered. A driver implements `acquire`.

    Parameters
    ----------
    n_qubits
        The number of analyzers.
    detectors
        Detectors per qubit, 1 or 2.
    window
        The coincidence window's full width in seconds; 0 if unknown.
    singles, monitor
        Whether it also counts those.
    pulse_rate, efficiency, crosstalk
        As in `Counts`; recorded for the analysis.
    dead_time
        Seconds for which a detector is blind after a click: one value, or one per detector.
    histogram
        `bin_width` in seconds and `bins`, to record a histogram of delays with each count.
    description
        What it is, for a result's provenance; by default what `connect` returns.
    allow_zero_singles
        Otherwise a count fails if a detector gave no click in half a second or more, as one does
        that has lost its power or its cable.

    Attributes
    ----------
    records_histograms
        A driver sets this if `acquire` gives histograms whenever there is a `binning`.
    binning
        The bins of those histograms; None if there are to be none.
    delays
        The seconds that the driver adds to each detector's clicks, if any.
    """

    records_histograms = False
    delays: Sequence[float] | None = None
    exposure = Component(Signal, value=1.0, kind="omitted")
    window = Component(Signal, value=0.0, kind="config")

    def __init__(
        self,
        *,
        name: str,
        n_qubits: int,
        detectors: int = 1,
        window: float = 0.0,
        singles: bool = True,
        monitor: bool = False,
        pulse_rate: float | None = None,
        efficiency: ArrayLike | None = None,
        crosstalk: ArrayLike | None = None,
        description: str | None = None,
        allow_zero_singles: bool = False,
        dead_time: float | Sequence[float] | None = None,
        histogram: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        if not 1 <= n_qubits <= MAX_QUBITS or detectors not in (1, 2):
            raise InputError(f"{name}: a counter has 1 to {MAX_QUBITS} qubits of 1 or 2 detectors")
        super().__init__(name=name, **kwargs)
        self.n_qubits, self.detectors = n_qubits, detectors
        self._description, self.allow_zero_singles = description, allow_zero_singles
        self.pulse_rate, self.efficiency, self.crosstalk = pulse_rate, efficiency, crosstalk
        self.dead_time = None
        if dead_time is not None and np.any(dead_time):
            if n_qubits > 1 and not singles:
                raise InputError("dead_time: the correction needs the singles of every detector")
            self.dead_time = per_detector("dead_time", dead_time, (n_qubits, detectors))
        self.binning = None if histogram is None else self._checked_binning(histogram)
        self.tolerances: dict[str, float] = {}
        """Those of `analyze` for the whole bench. A run records them."""
        self.window.put(float(window))
        ports = ["T", "R"] if detectors == 2 else [""]
        outcomes = ("".join(each) for each in product(ports, repeat=n_qubits))
        self._coincidence_fields = [f"{name}_coincidences_{each}".rstrip("_") for each in outcomes]
        self._histogram_fields = [
            f"{name}_histogram{each.removeprefix(f'{name}_coincidences')}"
            for each in self._coincidence_fields
        ]
        self._singles_fields = [
            [f"{name}_singles_{qubit + 1}{port}" for port in ports]
            for qubit in range(n_qubits * singles)
        ]
        self._time_field = f"{name}_time"
        self._monitor_field = f"{name}_monitor" if monitor else None
        self._fields = [
            *self._coincidence_fields,
            *(field for fields in self._singles_fields for field in fields),
            *([self._monitor_field] if self._monitor_field else []),
            self._time_field,
        ]
        self._task: Task | None = None
        self.bench: dict[str, str] | None = None
        """The bench file that it was loaded from, as a run records it."""
        self._latch([0.0] * len(self._fields))

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """Count, starting now, on a thread that may block; give up once `cancelled` is set.

        Raise an exception that names the cause if the counts cannot be trusted.
        """
        raise NotImplementedError

    @property
    def description(self) -> str:
        """Where the counts come from. A run records this."""
        what = self._description or self.identity or type(self).__name__
        return f"simulated by an emulator of the {what}" if self.emulated else what

    @description.setter
    def description(self, text: str) -> None:
        self._description = text

    @property
    def layout(self) -> CounterLayout:
        """What a run records about it."""
        return CounterLayout(
            self.name,
            self.description,
            self._coincidence_fields,
            self._singles_fields,
            self._time_field,
            self._monitor_field,
            window=float(self.window.get()) or None,
            pulse_rate=self.pulse_rate,
            efficiency=_as_list(self.efficiency),
            crosstalk=_as_list(self.crosstalk),
            dead_time=_as_list(self.dead_time),
            histogram=None
            if self.binning is None
            else asdict(self.binning) | {"fields": self._histogram_fields},
        )

    @property
    def hints(self) -> dict[str, list[str]]:
        """The fields worth plotting."""
        return {"fields": list(self._coincidence_fields)}

    def trigger(self) -> DeviceStatus:
        """Start a count. One that is still under way is abandoned."""
        exposure = float(self.exposure.get())
        if not 0 < exposure < math.inf:
            raise InputError(f"{self.name}: the exposure must be positive, not {exposure}")
        self.pause()
        self._latch([math.nan] * len(self._fields))
        self._task = Task(
            f"{self.name}: {self.address}" if self.address else self.name,
            DeviceStatus(self),
            lambda cancelled: self._count(exposure, cancelled),
            self._task,
        )
        return self._task.status

    def read(self) -> dict[str, Any]:
        """The last count, or NaN if it did not finish: never that of an earlier setting."""
        return {**super().read(), **self._readings}

    def describe(self) -> dict[str, Any]:
        """The data keys of `read`."""
        keys: dict[str, dict[str, Any]] = {
            field: {"source": self.description, "dtype": "number", "shape": [], "precision": 0}
            for field in self._fields
        }
        keys[self._time_field] |= {"units": "s", "precision": 3}
        if self.binning is not None:
            array = {"dtype": "array", "dtype_numpy": "<i8", "shape": [self.binning.bins]}
            for field in self._histogram_fields:
                keys[field] = {"source": self.description, **array}
        return {**super().describe(), **keys}

    def pause(self) -> None:
        """Abandon the count under way. A RunEngine counts again when it resumes."""
        if self._task is not None:
            self._task.cancel()

    def resume(self) -> None:
        """Do nothing. A RunEngine calls `pause` only on what has this too."""

    def close(self) -> None:
        """Abandon the count under way, and disconnect."""
        self.stop()
        if self._task is not None:
            self._task.join()
        Instrument.close(self)

    def stop(self, *, success: bool = False) -> None:
        """Abandon the count under way."""
        if self._task is not None:
            self._task.cancel(None if success else "stopped while counting")

    def unstage(self) -> list[object]:
        """Abandon the count under way, as when a scan is aborted."""
        self.pause()
        return super().unstage()

    def _count(self, exposure: float, cancelled: threading.Event) -> None:
        with self._connection():
            tally = self.acquire(exposure, cancelled)
        if cancelled.is_set():
            return
        if tally is None:
            raise MeasurementError("the driver gave no counts")
        monitor = [] if tally.monitor is None else [tally.monitor]
        values = [*tally.coincidences, *tally.singles, *monitor, tally.time]
        if len(values) != len(self._fields):
            raise MeasurementError(f"the driver gave {len(values)} values for {self._fields}")
        if not all(0 <= value < math.inf for value in values) or tally.time == 0:
            raise MeasurementError(
                f"impossible reading {dict(zip(self._fields, values, strict=True))}"
            )
        if not self.allow_zero_singles and (cause := self.silence(tally)):
            raise MeasurementError(cause)
        self._latch(values, self._checked_histograms(tally))

    def _checked_binning(self, histogram: Mapping[str, Any]) -> Binning:
        if not self.records_histograms:
            raise InputError("histogram: this counter cannot record delays")
        if self.n_qubits != 2:
            raise InputError("histogram: a delay is between two clicks, so this needs two qubits")
        if set(histogram) != {"bin_width", "bins"} or not 0 < histogram["bin_width"] < math.inf:
            raise InputError("histogram: needs a positive bin_width in seconds, and bins")
        if histogram["bins"] not in range(_FEWEST_BINS, _MOST_BINS + 1, 2):
            raise InputError(
                f"histogram: bins must be an even number from {_FEWEST_BINS} to {_MOST_BINS:,}, "
                f"not {histogram['bins']}"
            )
        return Binning(float(histogram["bin_width"]), int(histogram["bins"]))

    def _checked_histograms(self, tally: Tally) -> Real | None:
        if self.binning is None:
            return None
        shape = (len(self._histogram_fields), self.binning.bins)
        if tally.histograms is None or np.shape(tally.histograms) != shape:
            raise MeasurementError(f"the driver gave no histograms of the shape {shape}")
        histograms = np.asarray(tally.histograms, float)
        if not (
            np.isfinite(histograms) & (histograms >= 0) & (histograms == histograms.round())
        ).all():
            raise MeasurementError("the driver gave histograms that are not whole counts")
        return histograms

    def silence(self, tally: Tally) -> str | None:
        """Words for a detector that seems dead in a count; None if there is none."""
        if tally.time < _LONGEST_SILENCE or all(tally.singles):
            return None
        qubit, port = divmod(list(tally.singles).index(0), self.detectors)
        return (
            f"{self._singles_fields[qubit][port]} gave no click in {tally.time:g} s: is that "
            "detector on? (allow_zero_singles accepts this)"
        )

    def _latch(self, values: Sequence[float], histograms: Real | None = None) -> None:
        now = time.time()
        # Floats throughout: a stored column takes its type from its first value.
        readings: dict[str, dict[str, Any]] = {
            field: {"value": float(value), "timestamp": now}
            for field, value in zip(self._fields, values, strict=True)
        }
        if self.binning is not None:
            if histograms is None:
                histograms = np.zeros((len(self._histogram_fields), self.binning.bins))
            for field, row in zip(self._histogram_fields, histograms, strict=True):
                readings[field] = {"value": row.astype(np.int64), "timestamp": now}
        self._readings = readings


def per_detector(key: str, given: float | Sequence[float], shape: tuple[int, int]) -> Real:
    """(qubits, detectors), from one value for all or a list with one for each."""
    values = np.array(given, float)
    if values.ndim and values.size != math.prod(shape):
        raise InputError(f"{key}: needs {math.prod(shape)} entries, one per detector")
    return values.reshape(shape) if values.ndim else np.full(shape, values)


def _as_list(values: ArrayLike | None) -> list[Any] | None:
    return None if values is None else np.asarray(values, dtype=float).tolist()
