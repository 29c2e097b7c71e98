"""Calibrating a bench, and keeping the calibration with its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from bluesky.utils import plan

from bluesky_tomo.bench.bench import Bench
from bluesky_tomo.bench.calibration_file import save_calibrations
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.plans.calibration import calibrate, light_angle
from bluesky_tomo.plans.station import Plan
from bluesky_tomo.sim.counter import SimulatedCounter
from bluesky_tomo.sim.sample import Sample
from bluesky_tomo.sim.source import PairSource


@plan
def calibrate_bench(
    bench: Bench, *, light: str | float = "H", **arguments: Any
) -> Plan[dict[str, Geometry]]:
    """Run `plans.calibrate`, whose arguments these are, and save to `bench.calibration_file`.

    On a real bench, first put a polarizer in front of each analyzer, and if there are preparers
    take the sample out. A simulated bench does that itself, and undoes it afterwards.
    """
    with _simulated_polarizers(bench, light_angle(light)):
        fitted = yield from calibrate(
            bench.analyzers, bench.counter, preparers=bench.preparers, light=light, **arguments
        )
    try:
        if fitted:
            save_calibrations(bench.calibration_file, fitted)
    except InputError as error:
        if not isinstance(cause := error.__cause__, OSError):
            raise
        raise MeasurementError(
            f"the calibration is in use and in its run, but {bench.calibration_file} "
            f"could not be written: {cause.strerror}"
        ) from None
    return fitted


@contextmanager
def _simulated_polarizers(bench: Bench, degrees: float) -> Iterator[None]:
    counter = bench.counter
    if not isinstance(counter, SimulatedCounter) or not isinstance(
        source := counter.source, PairSource
    ):
        yield
        return
    photon = np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))], complex)
    n_qubits = len(bench.analyzers)
    if source.sample is None:
        ket = reduce(np.kron, [photon] * n_qubits)
        # As for the half of an entangled source's photons that a polarizer passes.
        steady = replace(source.timing, splitting=0.0)
        counter.source = replace(
            source, rho=np.outer(ket, ket), pair_rate=source.pair_rate / 2, timing=steady
        )
    else:
        nothing = np.eye(2**n_qubits, dtype=complex)[None]
        polarizers = np.array([np.outer(photon, photon)] * n_qubits)
        sample = Sample(source.sample.preparers, nothing, np.zeros(n_qubits), 0.0, polarizers)
        counter.source = replace(source, sample=sample)
    try:
        yield
    finally:
        counter.source = source
