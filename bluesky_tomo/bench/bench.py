"""A bench's devices, and what is done to all of them together."""

import atexit
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from ophyd.status import Status

from bluesky_tomo.devices import Analyzer, CoincidenceCounter, Preparer, Rotator, Waveplate
from bluesky_tomo.devices.instrument import Instrument
from bluesky_tomo.devices.task import Task, wait_for
from bluesky_tomo.errors import InputError, MeasurementError


@dataclass(frozen=True)
class Bench:
    """The devices of one bench file. As a context manager, it closes them on leaving.

    Each preparer, analyzer and plate, and the counter, is also an attribute, by its own name:
    `bench.alice`, `bench.alice_hwp`.

    Attributes
    ----------
    analyzers
        One per qubit, the first leftmost in the state.
    counter
        The coincidence counter.
    path
        The bench file.
    calibration_file
        Where its plates' calibration is kept, whether or not there is one yet.
    preparers
        For process tomography, one per qubit in the order of the analyzers; else none.
    """

    analyzers: tuple[Analyzer, ...]
    counter: CoincidenceCounter
    path: Path
    calibration_file: Path
    _closers: Sequence[Callable[[], object]] = field(default=(), repr=False, compare=False)
    preparers: tuple[Preparer, ...] = ()

    @property
    def plates(self) -> dict[str, Waveplate]:
        """Every plate by its name, such as "alice_hwp"."""
        arms = (*self.preparers, *self.analyzers)
        return {plate.name: plate for each in arms for plate in (each.hwp, each.qwp)}

    def __getattr__(self, name: str) -> Any:
        # Copying asks for attributes before there are any fields.
        devices = _by_name(self) if "counter" in vars(self) else {}
        if name in devices:
            return devices[name]
        raise AttributeError(
            f"the bench has no {name!r}.{_did_you_mean(name, [*devices, *_public(self)])} "
            f"Its devices are {', '.join(devices)}"
        )

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *filter(str.isidentifier, _by_name(self))})

    def home(self, *plates: str) -> list[str]:
        """Home the named plates, or all that can be. Returns their names when they are done."""
        if unknown := set(plates) - set(self.plates):
            raise InputError(
                f"{min(unknown)} is none of the plates {', '.join(self.plates)}."
                + _did_you_mean(min(unknown), list(self.plates))
            )
        able = [name for name, plate in self.plates.items() if plate.can_home]
        if unable := set(plates) - set(able):
            raise InputError(f"{min(unable)} cannot be homed from here")
        chosen = {name: self.plates[name] for name in plates or able}
        try:
            require_success(_failures({name: plate.home() for name, plate in chosen.items()}))
        finally:
            for plate in chosen.values():
                plate.motor.stop()
        return list(chosen)

    def close(self) -> None:
        """Stop what moves or counts, and release the ports. Using a device opens its port again."""
        atexit.unregister(self.close)
        for plate in self.plates.values():
            with suppress(Exception):
                plate.stop()
        drivers = [each for each in devices_of(self).values() if isinstance(each, Instrument)]
        threads = []
        for driver in drivers:
            # A port can take a while to close. No thread can be started as Python exits.
            try:
                (thread := threading.Thread(target=_quietly, args=[driver.close])).start()
                threads.append(thread)
            except RuntimeError:
                _quietly(driver.close)
        for thread in threads:
            thread.join()
        for close in self._closers:
            _quietly(close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def devices_of(bench: Bench) -> dict[str, Any]:
    """Each plate's motor and the counter, by the plate's or the counter's name."""
    motors = {name: plate.motor for name, plate in bench.plates.items()}
    return motors | {bench.counter.name: bench.counter}


def connect(bench: Bench) -> dict[str, str]:
    """Connect to all devices at once. Returns the cause of each failure, by name."""

    def opening(name: str, device: Any) -> Any:
        def work(_: threading.Event) -> None:
            if isinstance(device, Rotator | CoincidenceCounter):
                device.open()
            else:
                bench.plates[name].link.connect()

        return Task(getattr(device, "address", "") or device.name, Status(), work).status

    return _failures({name: opening(name, each) for name, each in devices_of(bench).items()})


def require_success(failures: dict[str, str]) -> None:
    """Raise one error for all failures, if there are any."""
    if failures:
        raise MeasurementError("\n".join(f"{name}: {cause}" for name, cause in failures.items()))


def _by_name(bench: Bench) -> dict[str, Any]:
    arms = {each.name: each for each in (*bench.preparers, *bench.analyzers)}
    return arms | bench.plates | {bench.counter.name: bench.counter}


def _public(bench: Bench) -> list[str]:
    return [name for name in object.__dir__(bench) if not name.startswith("_")]


def _did_you_mean(name: str, known: list[str]) -> str:
    return "".join(f" Did you mean {each}?" for each in get_close_matches(name.lower(), known, 1))


def _failures(statuses: dict[str, Any]) -> dict[str, str]:
    failures = {}
    for name, status in statuses.items():
        try:
            wait_for(status)
        except MeasurementError as error:
            failures[name] = str(error).removeprefix(f"{name}: ")
    return failures


def _quietly(close: Callable[[], object]) -> None:
    # One port that has vanished must not keep the others open.
    with suppress(Exception):
        close()
