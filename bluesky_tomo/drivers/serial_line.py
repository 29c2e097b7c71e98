"""A serial port that fails with a plain cause, and opens again when next used."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from bluesky_tomo.devices.instrument import EMULATOR_SCHEME
from bluesky_tomo.errors import MeasurementError

# How often a driver asks before it gives up.
ATTEMPTS = 3
_IDLE_WAIT = 0.002


class SerialLine:
    """8 data bits, no parity, one stop bit. One thread at a time may use it.

    Parameters
    ----------
    port
        A name such as COM3 or /dev/ttyUSB0, or a pyserial URL.
    handshake
        Whether to use RTS and CTS.
    xon_xoff
        Whether to use software flow control.
    """

    def __init__(
        self, port: str, baud: int, handshake: bool = False, xon_xoff: bool = False
    ) -> None:
        self.port, self._baud, self._handshake = port, baud, handshake
        self._xon_xoff = xon_xoff
        self.emulated = port.startswith(EMULATOR_SCHEME)
        self._serial: Any = None

    def write(self, data: bytes) -> None:
        """Send."""
        with self._open() as line:
            line.write(data)

    def read(self, deadline: float) -> bytes:
        """What has arrived, or arrives before `time.monotonic()` passes the deadline."""
        with self._open() as line:
            while not (data := line.read(4096)) and time.monotonic() < deadline:
                time.sleep(_IDLE_WAIT)
            return data

    def discard(self) -> None:
        """Drop what has arrived."""
        with self._open() as line:
            line.reset_input_buffer()

    def close(self) -> None:
        """Release the port."""
        line, self._serial = self._serial, None
        if line is not None:
            # pyserial leaves the socket of a socket:// port open if its peer has gone.
            underneath = getattr(line, "_socket", None)
            if self.emulated:
                line.is_open = False  # An emulator needs none of the rest that pyserial gives it.
            with suppress(OSError):
                line.close()
            if underneath is not None:
                underneath.close()

    @contextmanager
    def _open(self) -> Iterator[Any]:
        if self._serial is None:
            try:
                self._serial = serial.serial_for_url(
                    self.port.replace(EMULATOR_SCHEME, "socket://"),
                    self._baud,
                    rtscts=self._handshake,
                    xonxoff=self._xon_xoff,
                    timeout=0,
                    write_timeout=1,
                    exclusive=True,
                )
            except (OSError, ValueError) as error:
                raise MeasurementError(f"cannot open the port: {error}") from error
        try:
            yield self._serial
        # A vanished port raises termios.error too, which is no OSError and not on Windows.
        except Exception as error:
            self.close()
            raise MeasurementError(f"the connection was lost ({error})") from error
