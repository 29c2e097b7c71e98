"""The simulated devices that a [simulation] table describes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.bench.channel import build_sample, complex_numbers
from bluesky_tomo.bench.schema import SimulationTable
from bluesky_tomo.devices.counter import per_detector
from bluesky_tomo.drivers.tables import CounterTable
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry, Plate, density_matrix
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.sim.counter import SimulatedCounter
from bluesky_tomo.sim.rotator import SimulatedRotator
from bluesky_tomo.sim.source import PairSource, RecordedSource, Source
from bluesky_tomo.sim.timing import Timing

_ONLY_WITH_PREPARERS = ("channel", "empty", "bench_rotations")
_NOT_WITH_PREPARERS = ("state", "recorded", "splitting")


def simulated_devices(
    table: SimulationTable,
    source: Source,
    arms: Sequence[str],
    counter_keywords: dict[str, Any],
) -> tuple[list[list[SimulatedRotator]], SimulatedCounter]:
    """(hwp, qwp) rotators for each named preparer and analyzer, and the counter behind them."""
    turning, counting = np.random.SeedSequence(table.seed).spawn(2)
    rotators = [simulated_rotators(table, [f"{name}_hwp", f"{name}_qwp"], turning) for name in arms]
    return rotators, SimulatedCounter(
        source,
        rotators,
        table.time_scale,
        counting,
        singles=table.recorded is None,
        monitor=table.monitor_rate > 0,
        **counter_keywords,
    )


def simulated_rotators(
    table: SimulationTable, plates: Sequence[str], seed: np.random.SeedSequence
) -> list[SimulatedRotator]:
    """One for each named plate."""
    return [
        SimulatedRotator(
            f"{name}_motor",
            table.plate_speed,
            table.angle_noise,
            table.time_scale,
            np.random.default_rng(seed.spawn(1)[0]),
        )
        for name in plates
    ]


def build_source(
    table: SimulationTable, counter: CounterTable, stated: Sequence[Geometry], n_inputs: int = 0
) -> Source:
    """The light, through the stated preparers and then analyzers, with the hidden errors added."""
    n_qubits = len(stated) - n_inputs
    offsets, retardances = (
        _plate_errors(table, key, len(stated), n_inputs)
        for key in ("offset_errors", "retardance_errors")
    )
    geometry = tuple(
        replace(
            each,
            hwp=_altered(each.hwp, offset[0], delay[0]),
            qwp=_altered(each.qwp, offset[1], delay[1]),
        )
        for each, offset, delay in zip(stated, offsets, retardances, strict=True)
    )
    preparers, geometry = geometry[:n_inputs], geometry[n_inputs:]
    for key in _NOT_WITH_PREPARERS if preparers else _ONLY_WITH_PREPARERS:
        if getattr(table, key):
            kind = "without [[preparers]]" if preparers else "with [[preparers]]"
            raise InputError(f"simulation.{key}: is only for a bench {kind}")
    if not preparers and (table.state is None) == (table.recorded is None):
        raise InputError("simulation.state: give either this or simulation.recorded")
    if table.recorded is not None:
        if counter.detectors != 1 or any(
            len(each.angles) != 2 * n_qubits for each in table.recorded
        ):
            raise InputError(
                f"simulation.recorded: needs one detector a qubit and {2 * n_qubits} angles each"
            )
        angles = np.reshape([each.angles for each in table.recorded], (-1, n_qubits, 2))
        return RecordedSource(
            geometry, angles, np.array([each.counts for each in table.recorded], float)
        )
    shape = (n_qubits, counter.detectors)
    return PairSource(
        rho=_state(table, table.state or "".join(each.port for each in preparers), n_qubits),
        sample=build_sample(table, preparers) if preparers else None,
        geometry=geometry,
        pair_rate=table.pair_rate,
        efficiency=_per_detector(table, "efficiency", shape, highest=1),
        dark_counts=_per_detector(table, "dark_counts", shape, highest=np.inf),
        leak=table.leak,
        window=counter.window,
        drift=table.drift,
        monitor_rate=table.monitor_rate,
        brightness_scatter=table.brightness_scatter,
        coupling=table.coupling,
        pulse_rate=counter.pulse_rate,
        dead_time=per_detector("counter.dead_time", counter.dead_time or 0.0, shape),
        timing=_timing(table, counter, shape),
    )


def _timing(table: SimulationTable, counter: CounterTable, shape: tuple[int, int]) -> Timing:
    used = [key for key in ("lifetime", "splitting", "jitter", "delays") if getattr(table, key)]
    if shape[0] != 2:
        if used:
            raise InputError(f"simulation.{used[0]}: is only for two qubits")
        return Timing()
    if table.splitting and not table.lifetime:
        raise InputError("simulation.splitting: needs a lifetime, during which the state turns")
    if table.lifetime and table.pair_rate > (counter.pulse_rate or np.inf):
        raise InputError("simulation.pair_rate: a cascade emits at most one pair per pulse")
    delays = _per_detector(table, "delays", shape, highest=np.inf, lowest=-np.inf)
    return Timing(table.lifetime, table.splitting, table.jitter, delays)


def _altered(plate: Plate, offset: float, retardance: float) -> Plate:
    return replace(plate, offset=plate.offset + offset, retardance=plate.retardance + retardance)


def _plate_errors(table: SimulationTable, key: str, arms: int, n_inputs: int) -> list[list[float]]:
    errors = getattr(table, key) or [[0.0, 0.0]] * arms
    if len(errors) != arms:
        kinds = f"{n_inputs} preparers and then " * bool(n_inputs) + f"{arms - n_inputs} analyzers"
        raise InputError(f"simulation.{key}: needs one [hwp, qwp] for each of {kinds}")
    return errors


def _state(table: SimulationTable, state: Any, n_qubits: int) -> Complex:
    try:
        rho = density_matrix(state if isinstance(state, str) else complex_numbers(state), n_qubits)
    except ValueError as error:
        raise InputError(f"simulation.state: {error}") from None
    return table.visibility * rho + (1 - table.visibility) * np.eye(len(rho)) / len(rho)


def _per_detector(
    table: SimulationTable, key: str, shape: tuple[int, int], highest: float, lowest: float = 0
) -> Real:
    given = getattr(table, key)
    by_qubit = given if isinstance(given, list) else [given] * shape[0]
    rows = [each if isinstance(each, list) else [each] * shape[1] for each in by_qubit]
    if [len(row) for row in rows] != [shape[1]] * shape[0]:
        raise InputError(
            f"simulation.{key}: needs one value in all, one a qubit, or one a detector by qubit"
        )
    values = np.array(rows, float)
    if values.min() < lowest or values.max() > highest:
        raise InputError(f"simulation.{key}: must lie between 0 and {highest:g}, not {given}")
    return values
