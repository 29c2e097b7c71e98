"""A stand-in for the part of `Swabian.TimeTagger` that the driver uses, under the same names."""

import json
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import numpy as np

_FIRST_VIRTUAL_CHANNEL = 1000
# Bins per answer, so that one fits the socket's buffer.
_PAGE = 4000


class TimeTagger:
    """A connection to a `TimeTaggerEmulator`."""

    def __init__(self, url: str) -> None:
        address = urlsplit(url)
        self._socket = socket.create_connection((address.hostname, address.port or 0), timeout=5)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._requests, self._received = 0, b""
        self._virtual: dict[int, tuple[list[int], int]] = {}
        self._settings: dict[tuple[str, int], float] = {}

    def getModel(self) -> str:
        return "Time Tagger"

    def getSerial(self) -> str:
        return "0000000000"

    def getChannelList(self) -> list[int]:
        return [sign * number for sign in (1, -1) for number in range(1, 19)]

    def setTriggerLevel(self, channel: int, voltage: float) -> None:
        self._settings["level", channel] = voltage

    def setInputDelay(self, channel: int, delay: int) -> None:
        self._settings["delay", channel] = _integer(delay)

    def sync(self, timeout: int = -1) -> bool:
        self._request("sync")
        return self._answer(_integer(timeout)) is not None

    def _request(self, action: str, **contents: Any) -> None:
        self._requests += 1
        request = {"id": self._requests, "do": action, **contents}
        self._socket.sendall(json.dumps(request).encode() + b"\n")

    def _answer(self, milliseconds: int) -> dict[str, Any] | None:
        deadline = time.monotonic() + milliseconds / 1000
        while milliseconds < 0 or time.monotonic() < deadline:
            self._socket.settimeout(0.02)
            with suppress(TimeoutError):
                if not (data := self._socket.recv(65536)):
                    raise RuntimeError("the connection was lost")
                *lines, self._received = (self._received + data).split(b"\n")
                for answer in map(json.loads, lines):
                    if answer["id"] == self._requests:
                        return answer
        return None


class Coincidences:
    """Virtual channels, which go when this object does."""

    def __init__(
        self,
        tagger: TimeTagger,
        coincidenceGroups: Sequence[Sequence[int]],
        coincidenceWindow: int,
    ) -> None:
        first = max(tagger._virtual, default=_FIRST_VIRTUAL_CHANNEL) + 1
        self._tagger, self._channels = tagger, tuple(range(first, first + len(coincidenceGroups)))
        for channel, group in zip(self._channels, coincidenceGroups, strict=True):
            tagger._virtual[channel] = list(group), _integer(coincidenceWindow)

    def __del__(self) -> None:
        for channel in self._channels:
            self._tagger._virtual.pop(channel, None)

    def getChannels(self) -> tuple[int, ...]:
        return self._channels


class SynchronizedMeasurements:
    """One `Counter` and some `Correlation`s, which count the same gate."""

    def __init__(self, tagger: TimeTagger) -> None:
        self._tagger = tagger
        self._counter: Any = None
        self._correlations: list[Correlation] = []

    def getTagger(self) -> Any:
        return self

    def startFor(self, capture_duration: int, clear: bool = True) -> None:
        self._counter._start(capture_duration, clear, [each._about for each in self._correlations])

    def waitUntilFinished(self, timeout: int = -1) -> bool:
        return self._counter.waitUntilFinished(timeout)

    def stop(self) -> None:
        self._counter.stop()


class Correlation:
    """A histogram of the times of `channel_1` minus those of `channel_2`."""

    def __init__(
        self,
        tagger: SynchronizedMeasurements,
        channel_1: int,
        channel_2: int = 0,
        binwidth: int = 1000,
        n_bins: int = 1000,
    ) -> None:
        self._tagger, self._number = tagger._tagger, len(tagger._correlations)
        self._binwidth, self._bins = _integer(binwidth), _integer(n_bins)
        self._about = [channel_1, channel_2, binwidth / 1e12, n_bins]
        tagger._correlations.append(self)

    def getIndex(self) -> Any:
        return self._binwidth * (np.arange(self._bins) - self._bins // 2)

    def getData(self) -> Any:
        counts = []
        for first in range(0, self._bins, _PAGE):
            self._tagger._request("histogram", number=self._number, bins=[first, first + _PAGE])
            if (answer := self._tagger._answer(5000)) is None:
                raise RuntimeError("the connection was lost")
            counts += answer["counts"]
        return np.array(counts, np.int32)


class Counter:
    """One bin of counts."""

    def __init__(
        self,
        tagger: TimeTagger | SynchronizedMeasurements,
        channels: Sequence[int],
        binwidth: int = 1000000000,
        n_values: int = 1,
    ) -> None:
        if isinstance(tagger, SynchronizedMeasurements):
            tagger._counter, tagger = self, tagger._tagger
        self._tagger, self._channels, self._binwidth = tagger, channels, _integer(binwidth)
        self._bin: dict[str, Any] | None = None

    def startFor(self, capture_duration: int, clear: bool = True) -> None:
        self._start(capture_duration, clear, [])

    def _start(self, capture_duration: int, clear: bool, correlations: list[Any]) -> None:
        if _integer(capture_duration) != self._binwidth or not clear:
            raise NotImplementedError("the stand-in counts one whole, fresh bin")
        sources = [self._tagger._virtual.get(each, ([each], 0)) for each in self._channels]
        groups, gaps = zip(*sources, strict=True)
        self._bin = None
        settings = self._tagger._settings.items()
        self._tagger._request(
            "count",
            groups=groups,
            gap=max(gaps) / 1e12,
            seconds=self._binwidth / 1e12,
            delays=[[channel, ps / 1e12] for (kind, channel), ps in settings if kind == "delay"],
            correlations=correlations,
        )

    def waitUntilFinished(self, timeout: int = -1) -> bool:
        self._bin = self._bin or self._tagger._answer(_integer(timeout))
        return self._bin is not None

    def stop(self) -> None:
        with suppress(OSError):
            self._tagger._request("stop")

    def getDataTotalCounts(self) -> Any:
        return np.array(self._bin["counts"] if self._bin else [0] * len(self._channels), np.uint64)

    def getDataNormalized(self, rolling: bool = True) -> Any:
        valid = self._bin is not None and not self._bin["overflow"]
        return self.getDataTotalCounts()[:, None] * (1e12 / self._binwidth if valid else np.nan)


def createTimeTagger(serial: str = "") -> TimeTagger:
    """Connect to the emulator whose address is given as the serial number."""
    return TimeTagger(serial)


def freeTimeTagger(tagger: TimeTagger) -> None:
    """Disconnect."""
    tagger._socket.close()


def _integer(value: Any) -> int:
    if not isinstance(value, int):
        raise TypeError(f"the library takes an int here, not {value!r}")
    return value
