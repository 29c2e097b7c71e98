"""Emulators of a bench file's instruments, and a copy of the file that points at them."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bluesky_tomo.bench import drivers
from bluesky_tomo.bench.assembly import EMULATED_SUFFIX, stated_geometry
from bluesky_tomo.bench.hardware import building
from bluesky_tomo.bench.profiles import find_bench_file
from bluesky_tomo.bench.schema import BenchFile, SimulationTable, naming, read_bench_file
from bluesky_tomo.bench.simulation import build_source, simulated_rotators
from bluesky_tomo.devices.wiring import Wiring
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import read_text
from bluesky_tomo.sim.emulators.apt import AptEmulator
from bluesky_tomo.sim.emulators.de2 import De2Emulator
from bluesky_tomo.sim.emulators.elliptec import Ell14, ElliptecEmulator
from bluesky_tomo.sim.emulators.table import Light, Mount
from bluesky_tomo.sim.emulators.timetagger import TimeTaggerEmulator
from bluesky_tomo.sim.source import PairSource

_HEADER = "# Written by `bluesky-tomo emulate`. It points at emulators, and is removed with them.\n"
# For a file that does not say what light there is.
_PLAIN_LIGHT = {"state": "ghz", "efficiency": 0.25, "dark_counts": 200}


class Emulation:
    """Running emulators.

    Attributes
    ----------
    bench_file
        The copy of the bench file that points at them.
    mounts
        By plate name.
    light
        What the counter sees.
    instruments
        The emulator or EPICS record of each plate and of the counter, by name.
    ioc
        The soft IOC, if any device is on EPICS.
    """

    def __init__(
        self, file: BenchFile, bench_file: Path, stack: ExitStack, homed: bool, epics_port: int
    ) -> None:
        simulation = file.simulation or SimulationTable.model_validate(_PLAIN_LIGHT)
        if simulation.recorded is not None:
            raise InputError("simulation.recorded: emulators need a state to draw counts from")
        source = build_source(simulation, file.counter, list(map(stated_geometry, file.analyzers)))
        assert isinstance(source, PairSource)
        turning, counting = np.random.SeedSequence(simulation.seed).spawn(2)
        names = [name for _, name, _ in file.plates]
        mounts = [Mount(each, homed) for each in simulated_rotators(simulation, names, turning)]
        self.bench_file, self.mounts = bench_file, dict(zip(names, mounts, strict=True))
        self.light = Light(source, mounts, simulation.time_scale, np.random.default_rng(counting))
        self.instruments: dict[str, Any] = {}
        self.ioc: Any = None
        self._stack, self._epics_port, self._speed = stack, epics_port, simulation.plate_speed
        self._servers: list[Any] = []
        self._buses: dict[str, ElliptecEmulator] = {}

        contents = file.model_dump(exclude_unset=True, exclude={"calibration", "simulation"})
        copies = [each[plate] for each in contents["analyzers"] for plate in ("hwp", "qwp")]
        for (key, name, table), copy in zip(file.plates, copies, strict=True):
            with building(key, table.driver):
                self.instruments[name] = self._stage(table, self.mounts[name], copy)
        with building("counter", file.counter.driver):
            self.instruments[file.counter.name] = self._counter(file, contents["counter"])
        if self.ioc is not None:
            contents["epics_addresses"] = [self.environment["EPICS_CA_ADDR_LIST"]]
        for server in self._servers:
            server.start()
        _write(bench_file, _HEADER + tomli_w.dumps(contents))
        stack.callback(bench_file.unlink, missing_ok=True)

    @property
    def environment(self) -> dict[str, str]:
        """The variables that other EPICS clients need. The copied bench file needs none."""
        return {} if self.ioc is None else self.ioc.environment

    def _stage(self, table: drivers.AnyPlate, mount: Mount, copy: dict[str, Any]) -> Any:
        if isinstance(table, drivers.EpicsPlate):
            from bluesky_tomo.sim.emulators.records import MotorRecord

            return self._record(table.pv, MotorRecord(mount, self._speed))
        if not isinstance(table, drivers.ElliptecPlate | drivers.AptPlate):
            raise InputError(f"driver: there is no emulator for {table.driver}")
        number = table.serial_number or f"{len(self.instruments) + 1:08}"
        if not (len(number) == 8 and number.isdecimal()):
            raise InputError(f"serial_number: Thorlabs' have eight digits, unlike {number!r}")
        if isinstance(table, drivers.AptPlate):
            wire = self._serve(AptEmulator(mount, table.model, int(number)))
        else:
            wire = self._buses.get(table.port) or self._serve(ElliptecEmulator())
            self._buses[table.port], wire.devices[table.address] = wire, Ell14(mount, number)
        copy["port"] = wire.url
        return wire

    def _counter(self, file: BenchFile, copy: dict[str, Any]) -> Any:
        table, n_qubits = file.counter, len(file.analyzers)
        if isinstance(table, drivers.TimeTaggerTable):
            if len(table.inputs) != n_qubits * table.detectors:
                raise InputError("inputs: needs one entry a detector")
            wire = self._serve(TimeTaggerEmulator(self.light, table.inputs, table.monitor))
            copy["serial_number"] = wire.url
            return wire
        if not isinstance(table, drivers.ScalerTable | drivers.De2Table):
            raise InputError(f"driver: there is no emulator for {table.driver}")
        wiring = Wiring(table.coincidences, table.singles, table.monitor)
        wiring.keywords(n_qubits, table.detectors)
        if isinstance(table, drivers.ScalerTable):
            from bluesky_tomo.sim.emulators.records import ScalerRecord

            return self._record(table.pv, ScalerRecord(self.light, wiring))
        wire = self._serve(De2Emulator(self.light, wiring))
        copy["port"] = wire.url
        return wire

    def _record(self, name: str, record: Any) -> Any:
        from bluesky_tomo.sim.emulators.ioc import SoftIoc

        self.ioc = self.ioc or self._serve(SoftIoc(self._epics_port))
        self.ioc.records[name] = record
        return record

    def _serve(self, server: Any) -> Any:
        self._servers.append(server)
        self._stack.callback(server.close)
        return server


@contextmanager
def emulate(
    bench: str | os.PathLike[str],
    copy: Path | None = None,
    *,
    homed: bool = True,
    epics_port: int = 0,
    **simulation: Any,
) -> Iterator[Emulation]:
    """Run the emulators of a bench file, on free loopback ports, while the context lasts.

    Parameters
    ----------
    copy
        Where to write the file that points at them; by default NAME.emulated.toml here.
    homed
        Whether the stages start out homed.
    epics_port
        The soft IOC's port, if it is not to be just any.
    simulation
        Replaces keys of the [simulation] table.
    """
    path = find_bench_file(bench)
    file = read_bench_file(path, simulation, default=_PLAIN_LIGHT)
    if file.simulated:
        raise InputError(f"{path} is a simulated bench, which has no instruments to emulate")
    copy = (copy or Path(path.stem + EMULATED_SUFFIX)).resolve()
    if copy == path.resolve() or (copy.exists() and not read_text(copy).startswith(_HEADER)):
        raise InputError(f"{copy} exists, and will not be overwritten")
    with ExitStack() as stack:
        with naming(path):
            emulation = Emulation(file, copy, stack, homed, epics_port)
        yield emulation


def _write(path: Path, text: str) -> None:
    """Whoever waits for the file must not find half of it."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
