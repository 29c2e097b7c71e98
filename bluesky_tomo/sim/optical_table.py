"""The optical table that emulated instruments share: the mounts, and the light behind them."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.sim.rotator import SimulatedRotator
from bluesky_tomo.sim.source import Clicks, PairSource

HOST = "127.0.0.1"
# Where a mount that was never homed really is when it reads zero.
_POWER_UP_ANGLE = 23.0


class Faults:
    """Mishaps that are due, by name. Each emulator lists those that it knows."""

    def __init__(self, *known: str) -> None:
        self._known, self._due = known, Counter[str]()

    def inject(self, name: str, times: int = 10**9) -> None:
        """Make one happen at its next chances; by default at all of them."""
        if name not in self._known:
            raise ValueError(f"{name!r} is none of {self._known}")
        self._due[name] = times

    def due(self, name: str) -> int:
        """How often one is still to happen."""
        return self._due[name]

    def strikes(self, name: str) -> bool:
        """Whether one happens now."""
        if striking := self._due[name] > 0:
            self._due[name] -= 1
        return striking

    def clear(self) -> None:
        """Repair everything."""
        self._due.clear()


class Mount:
    """A rotation mount, whose reading means something only once it has been homed."""

    def __init__(self, rotator: SimulatedRotator, homed: bool = True) -> None:
        self.rotator, self._lock = rotator, threading.RLock()
        self._homed, self._homing, self._goal = homed, False, rotator.position
        self._home = 0.0 if homed else -_POWER_UP_ANGLE
        self._zero = 0.0
        self.jammed = False
        """While true, it tries to move and gets nowhere."""
        self.commands = 0
        """How often it was told to move or to home."""

    @property
    def angle(self) -> float:
        """What it would read if it were homed and had no error."""
        return self.rotator.true_position - self._home

    @property
    def reading(self) -> float:
        """Its readback, in degrees."""
        self._settle()
        return self.rotator.position - self._zero

    @property
    def moving(self) -> bool:
        """Whether it has yet to reach its goal."""
        with self._lock:
            return self.rotator.position != self._goal

    @property
    def homing(self) -> bool:
        """Whether it is looking for its zero."""
        self._settle()
        return self._homing

    @property
    def homed(self) -> bool:
        """Whether it has found its zero since power-up."""
        self._settle()
        return self._homed

    def move(self, reading: float) -> None:
        """Set off toward a reading."""
        with self._lock:
            self.stop()
            self._go(reading + self._zero)

    def home(self, miss: float = 0.0) -> None:
        """Set off toward the zero, to stop some degrees beside it."""
        with self._lock:
            self._homed, self._homing = False, True
            self._go(self._home + miss)

    def stop(self) -> None:
        """Stop where it is."""
        with self._lock:
            self._settle()
            self.rotator.stop()
            self._homing, self._goal = False, self.rotator.position

    def lose_power(self) -> None:
        """Stop, and count from here."""
        with self._lock:
            self.stop()
            self._homed, self._zero = False, self.rotator.position

    def _go(self, position: float) -> None:
        self._goal, self.commands = position, self.commands + 1
        if not self.jammed:
            self.rotator.set(position)

    def _settle(self) -> None:
        with self._lock:
            if self._homing and not self.moving:
                self._homed, self._homing, self._zero = True, False, self._home


class Light:
    """Counts a source through the mounts: (hwp, qwp) for each preparer and analyzer.

    Attributes
    ----------
    time_scale
        Real seconds per simulated second of counting.
    """

    def __init__(
        self,
        source: PairSource,
        mounts: Sequence[Mount],
        time_scale: float,
        rng: np.random.Generator,
    ) -> None:
        self.source, self.time_scale = source, time_scale
        self._mounts, self._rng, self._clock = mounts, rng, 0.0

    def angles(self) -> Real:
        """(n, 2): where the plates really are."""
        return np.reshape([each.angle for each in self._mounts], (-1, 2))

    def count(self, angles: Real, seconds: float, changes: dict[str, Any] | None = None) -> Clicks:
        """One gate. Angles taken as it opened make a count that starts too early visibly wrong.

        `changes` are the source's attributes that the counter sets, such as its window.
        """
        source = replace(self.source, **(changes or {}))
        clicks = source.count(angles, self._clock, seconds, self._rng)
        self._clock += seconds
        # The source draws them apart, but every coincidence is a click of each of its detectors.
        n_qubits, detectors = source.efficiency.shape
        table = clicks.coincidences.reshape((detectors,) * n_qubits)
        least = [np.moveaxis(table, q, 0).reshape(detectors, -1).sum(1) for q in range(n_qubits)]
        return replace(clicks, singles=np.maximum(clicks.singles, np.ravel(least)))

    def channels(self, wiring: Wiring, angles: Real, seconds: float) -> dict[Any, int]:
        """One gate, by the channel that each count is wired to."""
        clicks = self.count(angles, seconds)
        wired = [
            *zip(wiring.coincidences, clicks.coincidences, strict=True),
            *zip(wiring.singles, clicks.singles, strict=False),
            (wiring.monitor, clicks.monitor),
        ]
        return {channel: int(value) for channel, value in wired if channel is not None}


@dataclass
class OpticalTable:
    """What a bench's emulators stand on.

    Attributes
    ----------
    mounts
        By plate name.
    light
        What the counter sees.
    plate_speed
        In degrees per second.
    epics_port
        The soft IOC's port; 0 takes a free one.
    contents
        Those of the bench file's copy, which points at the emulators.
    servers
        What is to be started and closed, by name.
    environment
        The variables that other programs need to find them. The copied bench file needs none.
    """

    mounts: dict[str, Mount]
    light: Light
    plate_speed: float
    epics_port: int
    contents: dict[str, Any]
    servers: dict[str, Any] = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)

    def serve(self, name: str, make: Callable[[], Any]) -> Any:
        """The server of that name, which is made when it is first asked for."""
        if name not in self.servers:
            self.servers[name] = make()
        return self.servers[name]

    def wiring(self, keys: dict[str, Any]) -> Wiring:
        """A counter's wiring, checked against the detectors."""
        (wiring := Wiring.take(keys)).keywords(*self.light.source.efficiency.shape)
        return wiring

    def serial_number(self, plate: str, stated: str | None) -> str:
        """Eight digits for a plate's mount."""
        number = stated or f"{list(self.mounts).index(plate) + 1:08}"
        if not (len(number) == 8 and number.isdecimal()):
            raise InputError(f"serial_number: Thorlabs' have eight digits, unlike {number!r}")
        return number
