"""The coincidence unit on an Altera DE2 board.

It counts without pause and sends a frame every 0.1 s: eight counters of five 7-bit bytes each,
the least significant first, and then the byte 0xFF.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

from bluesky_tomo.devices.counter import CoincidenceCounter, Tally
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.serial_line import SerialLine
from bluesky_tomo.errors import MeasurementError

_CHANNELS = ("A", "B", "A'", "B'", "C1", "C2", "C3", "C4")
_GATE, _END = 0.1, b"\xff"
_MOST_BAD_FRAMES = 10
# The board's 50 MHz clock cannot count more in a gate.
_MOST_COUNTS = 5_000_000


class De2Counter(CoincidenceCounter):
    """Adds whole frames, so the exposure is rounded to a tenth of a second.

    Parameters
    ----------
    wiring
        The inputs A, B, A' and B', and C1 to C4 for the coincidences that the board's switches
        select.
    """

    def __init__(
        self, port: str, wiring: Wiring, *, reply_timeout: float = 2.0, **kwargs: Any
    ) -> None:
        super().__init__(**wiring.keywords(**kwargs))
        self._line, self._wiring = SerialLine(port, 19200), wiring
        self.address, self.emulated, self._reply_timeout = port, self._line.emulated, reply_timeout

    def connect(self) -> str:
        """See `Instrument`. The unit has no identity to ask for."""
        self._line.discard()
        return "Altera DE2 coincidence unit"

    def disconnect(self) -> None:
        """See `Instrument`."""
        self._line.close()

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`."""
        totals: Counter[str] = Counter()
        wanted, good, bad = max(1, round(exposure / _GATE)), 0, 0
        for frame in self._fresh_frames(cancelled):
            try:
                counts = decode(frame)
                self._wiring.tally(counts, _GATE, self.detectors)
            except MeasurementError as error:
                if (bad := bad + 1) == _MOST_BAD_FRAMES:
                    raise MeasurementError(
                        f"{bad} bad frames in a row; the last: {error}"
                    ) from None
                continue
            totals.update(counts)
            good, bad = good + 1, 0
            if good == wanted:
                return self._wiring.tally(totals, good * _GATE, self.detectors)
        return None

    def _fresh_frames(self, cancelled: threading.Event) -> Iterator[bytes]:
        """Frames whose gates opened after this call."""
        # Emptying the buffer is not enough: an adapter then sends on what it had held back.
        self._line.discard()
        cancelled.wait(_GATE)
        self._line.discard()
        pending, whole = b"", False
        deadline = time.monotonic() + self._reply_timeout
        while not cancelled.is_set():
            expired = time.monotonic() > deadline
            *frames, pending = (pending + self._line.read(time.monotonic() + _GATE)).split(_END)
            if frames:
                yield from frames if whole else frames[1:]
                whole, deadline = True, time.monotonic() + self._reply_timeout
            elif expired:
                raise MeasurementError(f"went silent: no frame for {self._reply_timeout:g} s")


def decode(frame: bytes) -> dict[str, int]:
    """Each channel's counts, from a frame without its last byte."""
    if len(frame) != 5 * len(_CHANNELS) or max(frame) > 0x7F:
        raise MeasurementError("it is garbled")
    counts = {
        channel: sum(byte << 7 * place for place, byte in enumerate(frame[5 * at : 5 * at + 5]))
        for at, channel in enumerate(_CHANNELS)
    }
    if counts[highest := max(counts, key=counts.__getitem__)] > _MOST_COUNTS:
        raise MeasurementError(f"channel {highest} overflowed")
    return counts
