"""Any Readable as a coincidence counter."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import reduce
from typing import Any

from bluesky.protocols import Readable

from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.device_link import DeviceLink
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.errors import InputError, MeasurementError


class ReadableCounter(CoincidenceCounter):
    """Takes its counts from the fields of an Ophyd or ophyd-async device.

    The device is staged, triggered and read for each count. One that cannot be triggered is
    taken to run freely, and is read after two gates, when a whole gate has followed the move.

    Parameters
    ----------
    device
        Its fields hold the counts of one gate, not rates or running totals.
    coincidences, singles, monitor
        The names of those fields, in the order of `Tally`.
    exposure
        The Movable that sets the gate in seconds, or its name on the device.
    gate
        Instead of `exposure`, the length of a gate that cannot be set. A count then adds as many
        gates as come nearest to the exposure.
    time
        The field that holds the actual length of the gate, if there is one.
    reply_timeout
        Seconds that the device may take beyond its gate.
    kwargs
        As for `CoincidenceCounter`.
    """

    def __init__(
        self,
        device: Any,
        *,
        coincidences: Sequence[str],
        singles: Sequence[str] = (),
        monitor: str | None = None,
        exposure: Any = None,
        gate: float | None = None,
        time: str | None = None,
        reply_timeout: float = 10.0,
        **kwargs: Any,
    ) -> None:
        if not isinstance(device, Readable):
            raise InputError(f"device: {device!r} cannot be read")
        if (exposure is None) == (gate is None):
            raise InputError("exposure: give either this, to set the counting time, or gate")
        if isinstance(exposure, str):
            exposure = reduce(lambda at, name: getattr(at, name, None), exposure.split("."), device)
        if gate is None and not hasattr(exposure, "set"):
            raise InputError(f"exposure: names nothing on {device.name} that can be set")
        self._wiring = Wiring(coincidences, singles, monitor)
        super().__init__(**self._wiring.keywords(**kwargs))
        self._link = DeviceLink(device, device.name)
        self._setter, self._fixed_gate, self._time = exposure, gate, time
        self._reply_timeout = reply_timeout

    def connect(self) -> str:
        """See `Instrument`."""
        return self._link.connect()

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`."""
        link, device, gate = self._link, self._link.device, self._fixed_gate or exposure
        totals, seconds = dict.fromkeys(self._wiring.channels, 0.0), 0.0
        with ExitStack() as stack:
            if hasattr(device, "stage"):
                self._complete(device.stage)
                stack.callback(self._unstage)
            if self._setter is not None:
                link.wait(link.call(self._setter.set, exposure), self._reply_timeout)
            for _ in range(max(1, round(exposure / gate))):
                values = self._gate(gate, cancelled)
                if cancelled.is_set():
                    return None
                totals = {field: total + values[field] for field, total in totals.items()}
                seconds += gate if self._time is None else values[self._time]
        return self._wiring.tally(totals, seconds, self.detectors)

    def _gate(self, seconds: float, cancelled: threading.Event) -> dict[str, float]:
        link, device = self._link, self._link.device
        if hasattr(device, "trigger"):
            status = link.call(device.trigger)
            try:
                link.wait(status, 1.1 * seconds + self._reply_timeout, cancelled)
            finally:
                if not status.done:
                    with suppress(Exception):
                        self._stop_device()
            readings = self._read()
        else:
            before = self._read()
            cancelled.wait(2 * seconds)
            if (readings := self._read()) == before:
                raise MeasurementError(f"{device.name} gave no new reading in {2 * seconds:g} s")
        return {field: float(reading["value"]) for field, reading in readings.items()}

    def _stop_device(self) -> None:
        self._link.stop()
        # The `stop` of Ophyd's EPICS scalers leaves them counting.
        for signal in getattr(self._link.device, "trigger_signals", ()):
            if getattr(signal, "pvname", "").endswith(".CNT"):
                signal.put(0, use_complete=False)

    def _read(self) -> dict[str, Any]:
        readings = self._link.call(self._link.device.read)
        fields = [*self._wiring.channels, *([self._time] if self._time else [])]
        if missing := [each for each in fields if each not in readings]:
            raise MeasurementError(
                f"{self._link.device.name} has no field {missing[0]!r}, only {', '.join(readings)}"
            )
        return {field: dict(readings[field]) for field in fields}

    def _complete(self, method: Any) -> None:
        if hasattr(outcome := self._link.call(method), "add_callback"):
            self._link.wait(outcome, self._reply_timeout)

    def _unstage(self) -> None:
        # A device that has gone cannot be unstaged, and the first cause matters more.
        with suppress(Exception):
            self._complete(self._link.device.unstage)
