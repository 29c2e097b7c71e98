"""Coincidence logic counted by an EPICS scaler record."""

import math
import threading
import time
from collections import Counter
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.epics.channel_access import ChannelAccess, EpicsRecord
from bluesky_tomo.errors import MeasurementError

_FULL_SCALE = 2**32 - 1
# Channels wrap silently at 32 bits, the clock's too. In this time that would take over 400 MHz.
_LONGEST_GATE = 10.0
_POLL_INTERVAL = 0.05


class EpicsScalerCounter(CoincidenceCounter):
    """A scaler record whose first channel is its clock.

    Parameters
    ----------
    pv
        The record's name.
    wiring
        Channel numbers: 2 is the field S2.
    """

    def __init__(
        self,
        client: ChannelAccess,
        pv: str,
        wiring: Wiring,
        *,
        reply_timeout: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**wiring.keywords(**kwargs))
        self.address, self._wiring, self._reply_timeout = pv, wiring, reply_timeout
        self._record = EpicsRecord(client, pv, reply_timeout)

    def connect(self) -> str:
        """See `Instrument`."""
        counts = [f"S{channel}" for channel in self._wiring.channels]
        fields = ["CNT", "CONT", "TP", "T", "DLY", "NCH", *counts]
        self.emulated = self._record.connect(fields, "scaler")
        # The record has fields for 64 channels, and those that the hardware lacks read 0.
        if (highest := max(self._wiring.channels)) > (present := self._record.get("NCH")):
            raise MeasurementError(
                f"has {present:g} channels (NCH), so it has no channel {highest}"
            )
        return f"EPICS scaler {self.address}"

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`."""
        record, gates = self._record, math.ceil(exposure / _LONGEST_GATE)
        totals: Counter[int] = Counter()
        self._require_unlocked()
        seconds, auto_count = 0.0, record.get("CONT")
        try:
            # A scaler that is already counting ignores a start, and would give its older counts.
            if record.get("CNT"):
                record.put("CNT", 0)
            if auto_count:
                record.put("CONT", 0)
            record.put("TP", exposure / gates)
            for _ in range(gates):
                if not self._gate(exposure / gates, cancelled):
                    return None
                totals.update({each: self._channel(each) for each in self._wiring.channels})
                seconds += self._elapsed(exposure / gates)
        finally:
            with suppress(MeasurementError):
                if record.get("CNT"):
                    record.put("CNT", 0)
                if auto_count:
                    record.put("CONT", 1)
                record.get("CNT")  # Its answer shows that these writes have reached the IOC.
        return self._wiring.tally(totals, seconds, self.detectors)

    def _dropped(self) -> bool:
        return not self._record.connected

    def _gate(self, seconds: float, cancelled: threading.Event) -> bool:
        allowed = 1.1 * seconds + self._record.get("DLY") + 2 * self._reply_timeout
        deadline, started = time.monotonic() + allowed, False
        completion = self._record.put_with_completion("CNT", 1)
        while completion is None or not wait([completion], _POLL_INTERVAL).done:
            if cancelled.wait(_POLL_INTERVAL if completion is None else 0):
                return False
            counting = bool(self._record.get("CNT"))
            if not counting and (started or completion is None):
                break  # The completion is late or lost.
            started = counting
            if time.monotonic() > deadline:
                raise MeasurementError(
                    f"a count of {seconds:g} s had not ended after {allowed:g} s"
                )
        # A record that refused to count still shows the count before.
        self._require_unlocked()
        if completion is not None and completion.done() and not completion.result().status.success:
            raise MeasurementError(f"refused to count: {completion.result().status.description}")
        return True

    def _require_unlocked(self) -> None:
        if cause := self._record.locked:
            raise MeasurementError(cause)

    def _channel(self, channel: int) -> int:
        value = int(self._record.get(f"S{channel}"))
        if not 0 <= value < _FULL_SCALE:
            raise MeasurementError(f"channel {channel} overflowed")
        return value

    def _elapsed(self, asked: float) -> float:
        seconds = self._record.get("T")
        if not math.isclose(seconds, asked, rel_tol=0.02, abs_tol=1e-4):
            raise MeasurementError(
                f"counted for {seconds:g} s, not {asked:g} s: it was stopped from outside, or "
                "another channel has a preset"
            )
        return seconds
