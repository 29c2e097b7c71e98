"""Building a bench's devices."""

import atexit
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.bench.bench import Bench, connect, devices_of, require_success
from bluesky_tomo.bench.calibration_file import calibrated, calibration_path
from bluesky_tomo.bench.profiles import find_bench_file, is_profile
from bluesky_tomo.bench.schema import (
    AnalyzerTable,
    BenchFile,
    PreparerTable,
    naming,
    read_bench_file,
)
from bluesky_tomo.bench.simulation import build_source, simulated_devices
from bluesky_tomo.devices import Analyzer, Preparer, Waveplate
from bluesky_tomo.devices.analyzer import backward
from bluesky_tomo.documents.scans import SIMULATED_BENCH
from bluesky_tomo.drivers import CounterTable, PlateTable, Resources
from bluesky_tomo.drivers.manual.devices import TypedCounter
from bluesky_tomo.drivers.registry import BUILT_IN
from bluesky_tomo.errors import InputError, installing
from bluesky_tomo.optics import Geometry, Plate

EMULATED_SUFFIX = ".emulated.toml"
_last_loaded: dict[Path, Bench] = {}


def load_bench(bench: str | os.PathLike[str], **simulation: Any) -> Bench:
    """Connect to the devices of a bench file, or build a simulated profile such as "bell".

    Nothing moves. Ports are released by `Bench.close`, by loading the file again, and at exit.
    Keywords replace keys of the [simulation] table: `load_bench("bell", seed=7, time_scale=1)`.

    Raises
    ------
    InputError
        The file has a mistake.
    MeasurementError
        A device cannot be reached, or is not what the file says.
    """
    loaded, failures = open_bench(bench, **simulation)
    if failures:
        loaded.close()
    require_success(failures)
    return loaded


def open_bench(bench: str | os.PathLike[str], **simulation: Any) -> tuple[Bench, dict[str, str]]:
    """As `load_bench`, but with the cause of each failure to connect, by the device's name."""
    path = find_bench_file(bench)
    changes = _plain(simulation)
    file = read_bench_file(path, changes)
    if simulation and not file.simulated:
        raise InputError(f"{path} is not a simulated bench, so it takes no {', '.join(simulation)}")
    with naming(path):
        if file.simulated:
            return _named(_calibrated(_simulated(file, path)), changes), {}
        if earlier := _last_loaded.pop(path.resolve(), None):
            earlier.close()
        loaded = _real(file, path)
        try:
            failures = connect(loaded)
            loaded = _named(_calibrated(_set_apart_if_emulated(loaded, failures)), {})
        except BaseException:
            loaded.close()
            raise
    _last_loaded[path.resolve()] = loaded
    # Otherwise a process could end before a stop had been sent.
    atexit.register(loaded.close)
    return loaded, failures


def _plain(value: Any) -> Any:
    """As a TOML file would give it."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return np.asarray(value, dtype=object).tolist()


def stated_geometry(table: AnalyzerTable) -> Geometry:
    """An analyzer's or a preparer's optics as the bench file gives them, before any calibration."""
    hwp, qwp = (
        Plate(nominal if plate.retardance is None else plate.retardance, plate.offset, plate.sense)
        for plate, nominal in ((table.hwp, 180.0), (table.qwp, 90.0))
    )
    stated = Geometry(table.order, table.port, table.zero, hwp, qwp)
    return backward(stated) if isinstance(table, PreparerTable) else stated


@contextmanager
def building(key: str, driver: str) -> Iterator[None]:
    """Report what goes wrong with a device under its key."""
    try:
        yield
    except InputError as error:
        first, _, _ = str(error).partition(": ")
        raise InputError(f"{key}{'.' if first.isidentifier() else ': '}{error}") from None
    except ImportError as error:
        if driver not in BUILT_IN:
            raise InputError(f"{key}.driver: {driver} lacks a library ({error})") from None
        raise InputError(
            f"{key}.driver: {driver} needs the extra of that name ({error}). {installing(driver)}"
        ) from None


def _simulated(file: BenchFile, path: Path) -> Bench:
    if file.simulation is None:
        raise InputError("simulation: simulated devices need this table; real ones need a driver")
    stated = {each.name: stated_geometry(each) for each in file.arms.values()}
    description = SIMULATED_BENCH + path.stem + ", empty" * file.simulation.empty
    keywords = _counter_keywords(file) | {"description": description}
    source = build_source(file.simulation, file.counter, list(stated.values()), len(file.preparers))
    keywords |= file.counter._own_keys()
    with building("counter", file.counter.driver):
        motors, counter = simulated_devices(file.simulation, source, list(stated), keywords)
    counter.tolerances = file.tolerances.model_dump(exclude_none=True)
    return _bench(file, path, [motor for pair in motors for motor in pair], counter)


def _real(file: BenchFile, path: Path) -> Bench:
    resources, motors = Resources(path.resolve().parent, file.epics_addresses), []
    keywords = _counter_keywords(file)
    for key, name, table in file.plates:
        with building(key, table.driver):
            motors.append(table.build(resources, name=f"{name}_motor"))
    with building("counter", file.counter.driver):
        counter = file.counter.build(resources, **keywords)
    counter.tolerances |= file.tolerances.model_dump(exclude_none=True)
    return _bench(file, path, motors, counter, resources.closers)


def _set_apart_if_emulated(bench: Bench, failures: dict[str, str]) -> Bench:
    """Keep a rehearsal away from real devices, and from their calibration."""
    kinds = {
        bool(getattr(device, "emulated", False)): name
        for name, device in reversed(devices_of(bench).items())
        if name not in failures and not isinstance(device, TypedCounter)
    }
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is an emulator but {kinds[False]} is not, so the counts would not "
            "come through the plates"
        )
    if True in kinds and isinstance(bench.counter, TypedCounter):
        bench.counter.description = "simulated: counts typed by hand, with emulated plates"
    if True not in kinds or bench.path.name.endswith(EMULATED_SUFFIX):
        return bench
    rehearsal = bench.path.with_suffix(EMULATED_SUFFIX)
    return replace(bench, calibration_file=calibration_path(rehearsal, None))


def _named(bench: Bench, simulation: dict[str, Any]) -> Bench:
    """Let runs record how to load this bench again."""
    name = bench.path.stem if is_profile(bench.path) else str(bench.path.resolve())
    # As text, because a state has complex numbers and a seed may be too long for a catalog.
    bench.counter.bench = {"file": name, "simulation": json.dumps(simulation, default=str)}
    return bench


def _calibrated(bench: Bench) -> Bench:
    for each in (*bench.preparers, *bench.analyzers):
        each.geometry = calibrated(each.name, each.geometry, bench.calibration_file)
    return bench


def _bench(
    file: BenchFile, path: Path, motors: list[Any], counter: Any, closers: Any = ()
) -> Bench:
    plates = []
    for (key, name, plate), motor in zip(file.plates, motors, strict=True):
        with building(key, plate.driver):
            plates.append(_waveplate(name, plate, motor))
    arms: list[Any] = []
    for table, hwp, qwp in zip(file.arms.values(), plates[::2], plates[1::2], strict=True):
        kind = Preparer if isinstance(table, PreparerTable) else Analyzer
        arms.append(kind(hwp, qwp, name=table.name))
        arms[-1].geometry = stated_geometry(table)
    preparers, analyzers = tuple(arms[: len(file.preparers)]), tuple(arms[len(file.preparers) :])
    calibration_file = calibration_path(path, file.calibration)
    return Bench(analyzers, counter, path, calibration_file, closers, preparers)


def _waveplate(name: str, table: PlateTable, motor: Any) -> Waveplate:
    low, high = sorted(table.travel or (-math.inf, math.inf))
    return Waveplate(
        motor,
        name=name,
        retardance=0,  # The analyzer's geometry sets this.
        travel=(low, high),
        **table.model_dump(include={"tolerance", "backlash", "timeout", "settle_time"}),
    )


def _counter_keywords(file: BenchFile) -> dict[str, Any]:
    table, n_qubits = file.counter, len(file.analyzers)
    outcomes = table.detectors**n_qubits
    if table.efficiency is not None and len(table.efficiency) != outcomes:
        raise InputError(
            f"counter.efficiency: needs {outcomes} value(s), one per coincidence channel"
        )
    if (
        table.crosstalk is not None
        and [list(map(len, each)) for each in table.crosstalk] != [[2, 2]] * n_qubits
    ):
        raise InputError(f"counter.crosstalk: needs one 2 x 2 matrix for each of {n_qubits} qubits")
    # A laboratory's own counter need not take the keywords that its file does not use.
    unused = {key for key in ("dead_time", "histogram") if getattr(table, key) is None}
    keys = table.model_dump(include=set(CounterTable.model_fields) - {"driver"} - unused)
    return keys | {"n_qubits": n_qubits}
