"""Reading and writing the fields of EPICS records, in bounded time.

This uses caproto's client rather than Ophyd's signals, whose one context a process can neither
be given its own addresses nor be closed.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import caproto
from caproto.threading.client import Context, SharedBroadcaster

from bluesky_tomo.errors import MeasurementError

# The description of every record that the emulator serves.
EMULATOR_MARK = "bluesky-tomo emulator"
_SEARCH_SETTINGS = ("EPICS_CA_ADDR_LIST", "EPICS_CA_AUTO_ADDR_LIST")
_SEARCH_PATIENCE = 2.5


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
        super().__init__()

    def send(self, *commands: Any) -> None:
        try:
            if not self._targets:
                super().send(*commands)
            elif (sock := self.udp_sock) is not None:
                datagram = self.broadcaster.send(*commands)
                for target in self._targets:
                    sock.sendto(datagram, target)
        except OSError:
            # An exception would end the searching thread for good. The search times out instead.
            self.log.debug("Could not search", exc_info=True)


class EpicsRecord:
    """Some fields of one record."""

    def __init__(self, client: ChannelAccess, name: str, timeout: float) -> None:
        self._client, self._name, self._timeout = client, name, timeout
        self._channels: dict[str, Any] = {}

    def connect(self, fields: Iterable[str], kind: str) -> bool:
        """Find the fields of a record of some kind. Returns whether the emulator serves it."""
        names = ["DESC", *fields]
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

    def put(self, field: str, value: float) -> threading.Event:
        """Write. The event is set when the record has done what that asks for."""
        done = threading.Event()

        def completed(_: object) -> None:
            done.set()

        def write(channel: Any) -> bool:
            if caproto.AccessRights.WRITE not in channel.access_rights:
                raise MeasurementError(f"the IOC does not let this computer write {field}")
            channel.write([value], wait=False, callback=completed, timeout=None)
            return True

        self._ask(field, write)
        return done

    def put_and_wait(self, field: str, value: float) -> None:
        """Write a setting that takes effect at once."""
        if not self.put(field, value).wait(self._timeout):
            self.get(field)
            raise MeasurementError(f"the IOC did not accept {value:g} for {field}")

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
