"""Documents to Bluesky's 0MQ proxy, in a form that is safe to read."""

import re

import msgpack

from bluesky_tomo.documents.runs import Document, plain_value
from bluesky_tomo.errors import InputError, installing

try:
    from bluesky.callbacks import zmq as bluesky_zmq
except ImportError:
    raise InputError(f"a 0MQ proxy needs pyzmq. {installing('worker')}") from None

_ADDRESS = re.compile(r"(tcp://)?(?P<host>[\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})")


class Publisher(bluesky_zmq.Publisher):
    """Bluesky's publisher, speaking msgpack. Subscribe it to a RunEngine to feed a worker.

    Parameters
    ----------
    address
        The proxy's input, as "host:port".
    prefix
        Tells this RunEngine's documents from others' on the same proxy.
    """

    def __init__(self, address: str, *, prefix: str = "") -> None:
        super().__init__(endpoint(address), prefix=prefix_bytes(prefix), serializer=_encode)
        # By default a process could not end while the proxy is down.
        self._socket.linger = 2000


def _encode(document: Document) -> bytes:
    return msgpack.packb(document, default=plain_value)


def endpoint(address: str) -> str:
    """A 0MQ address to connect to. Bluesky would take a bare port to mean every interface."""
    if str(address).startswith("ipc://"):
        return address
    if not (match := _ADDRESS.fullmatch(str(address))) or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"the proxy's address must be like 127.0.0.1:5578, not {address!r}")
    return f"tcp://{match['host']}:{match['port']}"


def prefix_bytes(prefix: str) -> bytes:
    """A publisher's prefix, as it begins each message."""
    if " " in prefix:
        raise InputError(f"a prefix may not have a space in it, as {prefix!r} does")
    return prefix.encode()
