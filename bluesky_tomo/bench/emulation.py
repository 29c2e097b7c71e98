"""Emulators of a bench file's instruments, and a copy of the file that points at them."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bluesky_tomo.bench.assembly import EMULATED_SUFFIX, building, stated_geometry
from bluesky_tomo.bench.profiles import find_bench_file
from bluesky_tomo.bench.schema import BenchFile, SimulationTable, naming, read_bench_file
from bluesky_tomo.bench.simulation import build_source, simulated_rotators
from bluesky_tomo.display.saving import replacing
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import read_text
from bluesky_tomo.sim.optical_table import Light, Mount, OpticalTable
from bluesky_tomo.sim.source import PairSource
from bluesky_tomo.sim.wire import Wire

_HEADER = "# Written by `bluesky-tomo emulate`. It points at emulators, and is removed with them.\n"
# For a file that does not say what light there is.
_PLAIN_LIGHT = {"efficiency": 0.25, "dark_counts": 200}


@dataclass(kw_only=True)
class Emulation(OpticalTable):
    """Running emulators.

    Attributes
    ----------
    bench_file
        The copy of the bench file that points at them.
    instruments
        The emulator or EPICS record of each plate and of the counter, by name.
    """

    bench_file: Path
    instruments: dict[str, Any] = field(default_factory=dict)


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
            emulation = _empty_table(file, copy, homed, epics_port)
            stack.callback(lambda: [server.close() for server in emulation.servers.values()])
            contents = emulation.contents
            arms = [*contents.get("preparers", ()), *contents["analyzers"]]
            copies = [each[plate] for each in arms for plate in ("hwp", "qwp")]
            copies.append(contents["counter"])
            for (key, name, table), keys in zip(file.devices, copies, strict=True):
                with building(key, table.driver):
                    emulator = emulation.instruments[name] = table._emulate(emulation, name)
                if isinstance(emulator, Wire):
                    keys[table._port_key] = emulator.url
            for server in emulation.servers.values():
                server.start()
            with replacing(copy) as stream:
                stream.write(_HEADER + tomli_w.dumps(emulation.contents))
        stack.callback(copy.unlink, missing_ok=True)
        yield emulation


def _empty_table(file: BenchFile, copy: Path, homed: bool, epics_port: int) -> Emulation:
    simulation = file.simulation or SimulationTable.model_validate(_PLAIN_LIGHT)
    if simulation.recorded is not None:
        raise InputError("simulation.recorded: emulators need a state to draw counts from")
    if simulation.state is None and not file.preparers:
        simulation = simulation.model_copy(update={"state": "ghz"})
    stated = list(map(stated_geometry, file.arms.values()))
    source = build_source(simulation, file.counter, stated, len(file.preparers))
    assert isinstance(source, PairSource)
    turning, counting = np.random.SeedSequence(simulation.seed).spawn(2)
    names = [name for _, name, _ in file.plates]
    mounts = [Mount(each, homed) for each in simulated_rotators(simulation, names, turning)]
    light = Light(source, mounts, simulation.time_scale, np.random.default_rng(counting))
    contents = file.model_dump(exclude_unset=True, exclude={"calibration", "simulation"})
    named = dict(zip(names, mounts, strict=True))
    return Emulation(named, light, simulation.plate_speed, epics_port, contents, bench_file=copy)
