"""Building a bench's devices."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.bench.calibration_file import calibrated, calibration_path
from bluesky_tomo.bench.profiles import find_bench_file
from bluesky_tomo.bench.schema import AnalyzerTable, BenchFile, CounterTable, PlateTable
from bluesky_tomo.bench.simulation import simulated_devices
from bluesky_tomo.bench.tables import read_toml, validate
from bluesky_tomo.devices import Analyzer, CoincidenceCounter, Waveplate
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry, Plate


@dataclass(frozen=True)
class Bench:
    """The devices of one bench file.

    Attributes:
        analyzers: One a qubit, the first leftmost in the state.
        counter: The coincidence counter.
        path: The bench file.
        calibration_file: Where its plates' calibration is kept, whether or not there is one yet.
    """

    analyzers: tuple[Analyzer, ...]
    counter: CoincidenceCounter
    path: Path
    calibration_file: Path


def load_bench(bench: str | os.PathLike[str], **simulation: Any) -> Bench:
    """Build the devices of a bench file, or of a simulated profile such as "bell".

    Keywords replace keys of the [simulation] table: `load_bench("bell", seed=7, time_scale=1)`.
    """
    path = find_bench_file(bench)
    contents = read_toml(path)
    if simulation:
        if not isinstance(contents.get("simulation"), dict):
            raise InputError(
                f"{path} is not a simulated bench, so it takes no {', '.join(simulation)}"
            )
        contents["simulation"] |= {
            key: np.asarray(value, dtype=object).tolist() for key, value in simulation.items()
        }
    try:
        return _assemble(validate(BenchFile, contents), path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stated_geometry(table: AnalyzerTable) -> Geometry:
    """An analyzer's optics as the bench file gives them, before any calibration."""
    hwp, qwp = (
        Plate(nominal if plate.retardance is None else plate.retardance, plate.offset, plate.sense)
        for plate, nominal in ((table.hwp, 180.0), (table.qwp, 90.0))
    )
    return Geometry(table.order, table.port, table.zero, hwp, qwp)


def _assemble(file: BenchFile, path: Path) -> Bench:
    names = [each.name for each in file.analyzers] + [file.counter.name]
    for index, name in enumerate(names[:-1]):
        if name in names[index + 1 :]:
            raise InputError(f"analyzers[{index + 1}].name: {name!r} is used twice")
    if file.simulation is None:
        raise InputError("simulation: simulated devices need this table")
    stated = {each.name: stated_geometry(each) for each in file.analyzers}
    keywords = _counter_keywords(file.counter, len(stated))
    keywords["description"] = f"simulated bench {path.stem}"
    motors, counter = simulated_devices(file.simulation, file.counter, stated, keywords)
    calibration_file = calibration_path(path, file.calibration)
    analyzers = (
        _analyzer(table, pair, calibrated(table.name, stated[table.name], calibration_file))
        for table, pair in zip(file.analyzers, motors, strict=True)
    )
    return Bench(tuple(analyzers), counter, path, calibration_file)


def _analyzer(table: AnalyzerTable, motors: list[Any], geometry: Geometry) -> Analyzer:
    hwp = _waveplate(f"{table.name}_hwp", table.hwp, motors[0], geometry.hwp)
    qwp = _waveplate(f"{table.name}_qwp", table.qwp, motors[1], geometry.qwp)
    analyzer = Analyzer(hwp, qwp, name=table.name)
    analyzer.geometry = geometry
    return analyzer


def _waveplate(name: str, table: PlateTable, motor: Any, plate: Plate) -> Waveplate:
    low, high = sorted(table.travel or (-math.inf, math.inf))
    return Waveplate(
        motor,
        name=name,
        retardance=plate.retardance,
        tolerance=table.tolerance,
        backlash=table.backlash,
        travel=(low, high),
        timeout=table.timeout,
    )


def _counter_keywords(table: CounterTable, n_qubits: int) -> dict[str, Any]:
    outcomes = table.detectors**n_qubits
    if table.efficiency is not None and len(table.efficiency) != outcomes:
        raise InputError(
            f"counter.efficiency: needs {outcomes} value(s), one a coincidence channel"
        )
    if (
        table.crosstalk is not None
        and [list(map(len, each)) for each in table.crosstalk] != [[2, 2]] * n_qubits
    ):
        raise InputError(f"counter.crosstalk: needs one 2 x 2 matrix for each of {n_qubits} qubits")
    return table.model_dump(exclude={"driver"})
