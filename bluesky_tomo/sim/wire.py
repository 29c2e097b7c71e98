"""A serial cable, as a TCP port on loopback."""

import select
import socket
import threading
import time
from contextlib import suppress

from bluesky_tomo.devices.instrument import EMULATOR_SCHEME
from bluesky_tomo.sim.optical_table import HOST, Faults

_TICK, _IDLE_TICK = 0.004, 0.05


class Wire:
    """An instrument's end of the cable. A new client takes it from the one before.

    Faults of every wire: "split" sends a message in pieces, "garbled" spoils its first byte,
    "noise" sends stray bytes before it, and "silent" drops it.

    Attributes
    ----------
    plugged
        Set this to False to pull the cable.
    """

    def __init__(self, *faults: str) -> None:
        self.faults = Faults("split", "garbled", "noise", "silent", *faults)
        self.plugged = True
        self._listener = socket.create_server((HOST, 0))
        self.url = f"{EMULATOR_SCHEME}{HOST}:{self._listener.getsockname()[1]}"
        self._client: socket.socket | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=self.url, daemon=True)
        self.received = b""
        """What has arrived, and is not yet taken by `tick`."""

    def tick(self) -> bool:
        """Act on what was received, and on the time. Returns whether more is about to happen."""
        raise NotImplementedError

    def start(self) -> None:
        """Begin to serve."""
        self._thread.start()

    def close(self) -> None:
        """Stop serving."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._drop()
        self._listener.close()

    def send(self, message: bytes) -> None:
        """Send, with the faults that are due. What nobody takes is lost, as on a serial line."""
        if self._client is None or self.faults.strikes("silent"):
            return
        if self.faults.strikes("garbled"):
            message = bytes([message[0] ^ 0xC5]) + message[1:]
        if self.faults.strikes("noise"):
            message = b"\x00\xfe\x13" + message
        with suppress(OSError):
            if self.faults.strikes("split"):
                for piece in (message[:2], message[2:-1]):
                    self._client.send(piece)
                    time.sleep(_TICK)
                message = message[-1:]
            self._client.send(message)

    def _serve(self) -> None:
        busy = True
        while not self._closed.is_set():
            sockets = [self._listener, *filter(None, [self._client])]
            ready, _, _ = select.select(sockets, [], [], _TICK if busy else _IDLE_TICK)
            if self._client is not None and self._client in ready:
                data = b""
                with suppress(OSError):
                    data = self._client.recv(4096)
                self.received += data
                if not data:
                    self._drop()
            if self._listener in ready:
                self._drop()
                self._client, _ = self._listener.accept()
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                self._client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
            if not self.plugged:
                self._drop()
            busy = self.tick() and self._client is not None

    def _drop(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client, self.received = None, b""
