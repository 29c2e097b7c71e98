"""Documents from Bluesky's 0MQ proxy, as msgpack or JSON. Never as pickles, which run code."""

import json
import re
from collections.abc import Iterator
from typing import Self

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from bluesky_tomo.callbacks.publisher import endpoint, prefix_bytes
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import logger

_NAMES = (b"start", b"descriptor", b"event", b"event_page", b"stop")
_PICKLE = re.compile(rb"\x80[\x02-\x07]")
# Messages wait in 0MQ's queue during an analysis. Whatever overflows it is read from the catalog.
_QUEUE_LENGTH = 100_000


class Subscription:
    """The documents from a proxy's output. It connects to that address, and binds nothing."""

    def __init__(self, address: str, prefix: str = "") -> None:
        self.address, topic = endpoint(address), prefix_bytes(prefix)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.rcvhwm, self._socket.ipv6 = _QUEUE_LENGTH, "[" in self.address
        # Without these, a proxy whose machine was switched off would never be missed.
        self._socket.heartbeat_ivl, self._socket.heartbeat_timeout = 10_000, 60_000
        self._socket.subscribe(topic and topic + b" ")
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._poller = zmq.Poller()
        for socket in (self._socket, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        self._connected = False
        self._complaints: set[str] = set()
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"cannot connect to {self.address}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._context.destroy(linger=0)

    def receive(self, seconds: float) -> Iterator[tuple[str, Document]]:
        """What has arrived, or arrives within so long."""
        self._poller.poll(round(seconds * 1000))
        while self._monitor.poll(0):
            connected = recv_monitor_message(self._monitor)["event"] != zmq.EVENT_DISCONNECTED
            if connected != self._connected:
                logger.info("%s %s.", "Listening to" if connected else "Lost", self.address)
            self._connected = connected
        for _ in range(_QUEUE_LENGTH):
            if not self._socket.poll(0):
                return
            try:
                name, _, payload = self._socket.recv().partition(b" ")[2].partition(b" ")
                if name in _NAMES:
                    yield name.decode(), _decode(payload)
            except InputError as error:
                if str(error) not in self._complaints:
                    logger.warning("Ignoring %s. Their runs will be read from the catalog.", error)
                self._complaints.add(str(error))


def _decode(payload: bytes) -> Document:
    if _PICKLE.match(payload):
        raise InputError(
            "pickled documents, which could run code: publish with bluesky_tomo.worker.Publisher"
        )
    try:
        is_json = payload.startswith(b"{")
        # No NumPy hook: msgpack-numpy's unpickles.
        document = json.loads(payload) if is_json else msgpack.loads(payload, strict_map_key=False)
    except (ValueError, TypeError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError("messages that are not msgpack or JSON documents")
    return document
