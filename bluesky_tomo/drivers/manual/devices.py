"""A mount that is turned by hand, and a counter whose display is read and typed in."""

import math
import re
import socket
import threading
import time
from itertools import chain
from typing import Any
from urllib.parse import urlsplit

from ophyd.status import Status

from bluesky_tomo.devices import CoincidenceCounter, Tally
from bluesky_tomo.devices.task import Task
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.drivers.manual.operator import Operator
from bluesky_tomo.errors import InputError, MeasurementError

# Not "34.000" or "34,000", which mean one thing here and another there.
_COUNT = re.compile(r"([0-9]{1,15})(\.0{0,2})?")


class Dial:
    """A Movable whose position is what the person was last asked to set, or NaN before that.

    Parameters
    ----------
    step
        The finest difference that can be read, in degrees. Readings are rounded to it.
    emulator
        In a rehearsal, the address of the emulated mount that follows this dial.
    """

    parent = None

    def __init__(self, operator: Operator, *, name: str, step: float, emulator: str | None) -> None:
        self.operator, self.name, self.label = operator, name, name.removesuffix("_motor")
        self._step, self._emulator, self.emulated = step, emulator, emulator is not None
        self._task: Task | None = None
        self.position = math.nan
        operator.dials.append(self)

    def shown(self, reading: float) -> str:
        """A reading as the dial has it, from 0 up to 360."""
        return f"{round(self._rounded(reading), 6) % 360:zg}"

    def is_at(self, reading: float) -> bool:
        """Whether it needs no turning."""
        return abs(self.position - self._rounded(reading)) < 1e-6

    def confirm(self, reading: float) -> None:
        """The person has set it."""
        if self._emulator is not None:
            address = urlsplit(self._emulator)
            try:
                with socket.create_connection((address.hostname, address.port or 0), 10) as wire:
                    wire.sendall(f"{self._rounded(reading)}\n".encode())
                    wire.recv(1)
            except OSError as error:
                raise MeasurementError(f"{self.label}: its emulator has gone ({error})") from None
        self.position = self._rounded(reading)

    def forget(self) -> None:
        """Someone may have turned it."""
        self.position = math.nan

    def set(self, reading: float) -> Status:
        """Ask for a reading, unless it has that already."""

        def work(cancelled: threading.Event) -> None:
            if not self.is_at(reading):
                self.forget()
                _ask_alone(self.operator, {self: reading}, None, 0, cancelled)

        self._task = Task(self.label, Status(self), work, self._task)
        return self._task.status

    def stop(self, *, success: bool = False) -> None:
        """Withdraw the question."""
        if self._task is not None:
            self._task.cancel()

    def read(self) -> dict[str, Any]:
        """The position."""
        return {self.name: {"value": self.position, "timestamp": time.time()}}

    def describe(self) -> dict[str, Any]:
        """The data key of `read`."""
        return {self.name: {"source": "by hand", "dtype": "number", "shape": [], "units": "deg"}}

    def _rounded(self, reading: float) -> float:
        return round(round(reading / self._step) * self._step, 9)


class TypedCounter(CoincidenceCounter):
    """Asks for each count, unless it was typed already as the answer to a plan's question."""

    def __init__(self, operator: Operator, *, singles: bool, monitor: bool, **kwargs: Any) -> None:
        super().__init__(
            singles=singles,
            monitor=monitor,
            description="counts typed by hand",
            allow_zero_singles=True,
            **kwargs,
        )
        self.operator = operator
        self._typed: Tally | None = None
        layout = self.layout
        names = [
            [field.removeprefix(f"{self.name}_").replace("_", " ") for field in fields]
            for fields in (layout.coincidence_fields, chain(*layout.singles_fields))
        ]
        self._wiring = Wiring(names[0], names[1], "monitor" if monitor else None)

    @property
    def wanted(self) -> str:
        """What is to be typed, in words."""
        return "the " + ", ".join(self._wiring.channels)

    def accept(self, words: str, exposure: float) -> None:
        """Keep a typed line for the next count."""
        channels = self._wiring.channels
        parts = re.split(r"[\s;,]+" if len(channels) > 2 else r"[\s;]+|,\s+", words.strip(";,"))
        numbers = [_COUNT.fullmatch(each) for each in parts]
        if None in numbers:
            raise InputError(
                f"{parts[numbers.index(None)][:20]!r} is not a count (use only digits)"
            )
        if len(numbers) != len(channels):
            hint = "" if len(numbers) < len(channels) else " (put no spaces or commas in a count)"
            raise InputError(f"type {len(channels)} number(s), not {len(numbers)}{hint}")
        counts = {key: int(each[1]) for key, each in zip(channels, numbers, strict=True) if each}
        self._typed = self._wiring.tally(counts, exposure, self.detectors)

    def acquire(self, exposure: float, cancelled: threading.Event) -> Tally | None:
        """See `CoincidenceCounter`."""
        if self._typed is None:
            _ask_alone(self.operator, {}, self, exposure, cancelled)
        tally, self._typed = self._typed, None
        return tally

    def unstage(self) -> list[object]:
        """Drop a count that its run did not use."""
        self._typed = None
        return super().unstage()


def _ask_alone(
    operator: Operator,
    goals: dict[Dial, float],
    counter: TypedCounter | None,
    exposure: float,
    cancelled: threading.Event,
) -> None:
    """For a device that is used outside our plans, which ask for a whole setting at once."""
    answer = operator.attend(
        lambda: operator.ask_for_setting("", "", goals, counter, exposure, {}), cancelled
    )
    if answer == "leave":
        raise MeasurementError("the question was not answered")
