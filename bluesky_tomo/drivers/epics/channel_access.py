"""Reading and writing the fields of EPICS records, in bounded time.

This uses caproto's client rather than Ophyd's signals, whose one context a process can neither
be given its own addresses nor be closed.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import caproto
from caproto.threading.client import Context, SharedBroadcaster

from bluesky_tomo.errors import MeasurementError

# The description of every record that the emulator serves.
EMULATOR_MARK = "bluesky-tomo emulator"
_SEARCH_SETTINGS = ("EPICS_CA_ADDR_LIST", "EPICS_CA_AUTO_ADDR_LIST")
_SEARCH_PATIENCE = 2.5
_LATE_ANSWER = 0.2
# IOCs on one computer share a port. A datagram to 127.0.0.1 reaches only one of them; one to
# loopback's broadcast address reaches all, and does not leave the computer.
_ALL_OF_THIS_COMPUTER = "127.255.255.255"
_THIS_COMPUTER = ("127.0.0.1", "localhost")


class ChannelAccess:
    """The client that a bench's records share.

    Parameters
    ----------
    addresses
        Where to search for records, as HOST or HOST:PORT. By default the EPICS_CA variables say;
        where none is set, only this computer is searched.
    """

    def __init__(self, addresses: Sequence[str] = ()) -> None:
        follows_environment = any(os.environ.get(each) for each in _SEARCH_SETTINGS)
        self._addresses = list(addresses) or ([] if follows_environment else ["127.0.0.1"])
        self._lock = threading.Lock()
        self._context: Any = None

    @property
    def searched(self) -> str:
        """Where it looks, for messages."""
        return ", ".join(self._addresses or sorted(caproto.get_address_list()))

    def channels(self, names: Iterable[str]) -> list[Any]:
        """Start to connect."""
        with self._lock:
            if self._context is None:
                self._context = Context(_Searcher(self._addresses))
            channels = self._context.get_pvs(*names)
            self._context.broadcaster.search_now()
            return channels

    def close(self) -> None:
        """Drop every connection."""
        with self._lock:
            context, self._context = self._context, None
        if context is not None:
            context.disconnect(wait=False)


class _Searcher(SharedBroadcaster):
    def __init__(self, addresses: list[str]) -> None:
        port = caproto.get_environment_variables()["EPICS_CA_SERVER_PORT"]
        self._targets = [
            (host, int(stated or port)) for host, _, stated in (a.partition(":") for a in addresses)
        ]
        self._targets += [
            (_ALL_OF_THIS_COMPUTER, port) for host, port in self._targets if host in _THIS_COMPUTER
        ]
        super().__init__()

    def send(self, *commands: Any) -> None:
        # An exception would end the searching thread for good. The search times out instead.
        if not self._targets:
            with suppress(OSError):
                super().send(*commands)
        elif (sock := self.udp_sock) is not None:
            datagram = self.broadcaster.send(*commands)
            for target in self._targets:
                with suppress(OSError):
                    sock.sendto(datagram, target)


class EpicsRecord:
    """Some fields of one record.

    A record takes writes that ask for a completion one at a time, so a stop of that kind would
    wait for the move that it should stop. Plain writes act at once, before any later read.
    """

    def __init__(self, client: ChannelAccess, name: str, timeout: float) -> None:
        self._client, self._name, self._timeout = client, name, timeout
        self._channels: dict[str, Any] = {}
        self._completion: Future[Any] | None = None

    def connect(self, fields: Iterable[str], kind: str) -> bool:
        """Find the fields of a record of some kind. Returns whether the emulator serves it."""
        if not self.connected:
            self._completion = None  # It went with its connection.
        names = ["DESC", *fields, "DISP", "DISA", "DISV"]
        channels = self._client.channels(f"{self._name}.{each}" for each in names)
        self._channels = dict(zip(names, channels, strict=True))
        deadline = time.monotonic() + _SEARCH_PATIENCE * self._timeout
        while missing := [name for name, each in self._channels.items() if not each.connected]:
            if time.monotonic() < deadline:
                time.sleep(0.01)
            elif "DESC" in missing:
                raise MeasurementError(
                    f"no IOC serves this record at {self._client.searched} "
                    "(epics_addresses in the bench file, or EPICS_CA_ADDR_LIST, says where to look)"
                )
            else:
                raise MeasurementError(f"has no field {missing[0]}: is it a {kind} record?")
        return self.text("DESC") == EMULATOR_MARK

    @property
    def connected(self) -> bool:
        """Whether its IOC is still there."""
        return all(each.connected for each in self._channels.values())

    def get(self, field: str) -> float:
        """A number, fresh from the IOC."""
        return float(self._ask(field, lambda channel: channel.read(timeout=self._timeout)).data[0])

    def text(self, field: str) -> str:
        """A string, fresh from the IOC."""
        data = self._ask(field, lambda channel: channel.read(timeout=self._timeout)).data
        return data[0].decode("latin-1").strip() if len(data) else ""

    @property
    def disabled(self) -> str | None:
        """Words if it is: it then neither acts nor updates its readings."""
        return "is disabled (DISA equals DISV)" if self.get("DISA") == self.get("DISV") else None

    @property
    def locked(self) -> str | None:
        """Why it would not act on a write; None if it would."""
        return "takes no writes (DISP is set)" if self.get("DISP") else self.disabled

    def put(self, field: str, value: float) -> None:
        """Write. The IOC does not answer, so read something back to know what came of it."""
        self._write(field, value)

    def put_with_completion(self, field: str, value: float) -> Future[Any] | None:
        """Write. The future gets the IOC's answer when the record has done what that asks for.

        While an earlier answer is outstanding this is a plain write, and gives None: a second such
        write would block the whole connection.
        """
        if self._completion is not None and not wait([self._completion], _LATE_ANSWER).done:
            self._write(field, value)
            return None
        self._completion = Future()
        self._write(field, value, self._completion.set_result)
        return self._completion

    def _write(self, field: str, value: float, callback: Any = None) -> None:
        def write(channel: Any) -> bool:
            if caproto.AccessRights.WRITE not in channel.access_rights:
                raise MeasurementError(f"the IOC does not let this computer write {field}")
            channel.write([value], wait=False, callback=callback, timeout=None)
            return True

        self._ask(field, write)

    def _ask(self, field: str, request: Callable[[Any], Any]) -> Any:
        channel, answer = self._channels[field], None
        try:
            if channel.connected:
                answer = request(channel)
        except (caproto.CaprotoError, OSError) as error:
            if channel.connected:
                silent = isinstance(error, TimeoutError)
                cause = f"no answer within {self._timeout:g} s" if silent else error
                raise MeasurementError(f"the IOC failed on {field}: {cause}") from error
        if answer is None:
            raise MeasurementError("the connection to its IOC was lost")
        return answer
