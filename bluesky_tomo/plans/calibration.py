"""The plan that calibrates waveplates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bluesky.protocols import Readable
from bluesky.utils import plan

from bluesky_tomo.analysis.experiments.calibration import PlateFit, fit_plates
from bluesky_tomo.documents.calibrations import FITS, calibration_header, fit_row, sweeps_from_rows
from bluesky_tomo.documents.layout import Layout
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.limits import checked_exposure, positive
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.plans.station import Plan, Station
from bluesky_tomo.plans.streams import emit

_LINEAR_LETTERS = {"V": 0.0, "D": 45.0, "H": 90.0, "A": -45.0}
# Six half-wave by eight quarter-wave angles, back and forth, each over a plate's whole period.
# No two of the former are a quarter turn apart, which would nearly repeat a measurement.
_HWP_ANGLES = (0.0, 30.0, 60.0, 105.0, 135.0, 165.0)
_GRID = np.array(
    [
        (hwp, 22.5 * (7 - column if row % 2 else column))
        for row, hwp in enumerate(_HWP_ANGLES)
        for column in range(8)
    ]
)


def light_angle(light: str | float) -> float:
    """Linear light as degrees from the vertical toward D, from a number or a letter."""
    try:
        angle = float(_LINEAR_LETTERS.get(str(light).upper(), light))
    except (TypeError, ValueError):
        angle = np.nan
    if not np.isfinite(angle):
        raise InputError(f"light must be H, V, D, A, or degrees from the vertical; not {light!r}")
    return angle


@plan
def calibrate(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    preparers: Sequence[Readable] = (),
    light: str | float = "H",
    exposure: float = 3.0,
    only: Sequence[str] = (),
    max_shift: float = 10.0,
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[dict[str, Geometry]]:
    """Sweep the plates with known linear light, fit their zeros and retardances, and use them.

    If any fit is refused, no analyzer is changed. This does not save the calibration to a file;
    bluesky_tomo.bench.calibrate_bench runs this plan and does.

    Parameters
    ----------
    analyzers : list of analyzers
        All of the bench's, each with a polarizer put in front of it.
    counter : coincidence counter
        Its singles are used. Without singles the analyzers are swept in turn, on coincidences.
    preparers : list of preparers
        All of the bench's, if it has any. Take the sample out, so that they send their light
        straight at the polarizers. They are swept after the analyzers.
    light : str or float
        What the polarizers pass: H, V, D, A, or degrees from the vertical toward D.
    exposure : float
        Seconds at each of 48 settings. Aim for 100,000 counts at the brightest.
    only : list of str
        The names of the analyzers and preparers to calibrate; by default all.
    max_shift : float
        Refuse a fit that moves a zero by more degrees than this.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    station = Station(analyzers, counter, monitor=monitor, preparers=preparers)
    angle = light_angle(light)
    arguments = {
        "exposure": checked_exposure(exposure),
        "max_shift": positive("max_shift", max_shift),
    }
    swept, angles = _sweep(station.layout, [only] if isinstance(only, str) else only, angle)
    header = calibration_header(station.layout, angle, swept)

    def body() -> Plan[dict[str, PlateFit]]:
        yield from station.locate()
        rows = yield from station.sweep([("sweep", *each) for each in enumerate(angles)], exposure)
        if not rows[0]:
            return {}
        for caveat in station.layout.readiness(rows).warnings:
            raise MeasurementError(
                f"the calibration is refused, and the old one stays. {caveat.message}"
            )
        fits = {}
        for name, sweep in sweeps_from_rows(header["tomo"], rows).items():
            try:
                fits[name] = fit_plates(sweep, max_shift)
            except MeasurementError as error:
                raise MeasurementError(
                    f"the calibration of {name} is refused, and the old one stays: {error}"
                ) from None
        yield from emit(FITS, [fit_row(name, fit) for name, fit in fits.items()])
        return fits

    metadata = {
        "plan_name": "calibrate",
        "plan_args": arguments,
        "num_points": len(angles),
        **header,
    }
    uid, fits = yield from station.run(body(), metadata, md)
    fitted = {name: replace(fit.geometry, calibration=uid) for name, fit in fits.items()}
    for analyzer in (*preparers, *analyzers):
        if analyzer.name in fitted:
            analyzer.geometry = fitted[analyzer.name]
    return fitted


def _sweep(layout: Layout, only: Sequence[str], light: float) -> tuple[dict[str, range], Real]:
    """Each swept analyzer's setting numbers, and the angles (S, n, 2) of all."""
    names = [each.name for each in layout.arms]
    for name in set(only) - set(names):
        kinds = "preparers and analyzers" if layout.preparers else "analyzers"
        raise InputError(f"there is no analyzer {name!r}: the {kinds} are {', '.join(names)}")
    turns = [
        [each.name for each in arms if each.name in only or not only]
        for arms in (layout.analyzers, layout.preparers)
    ]
    if not layout.counter.singles_fields:
        turns = [[name] for together in turns for name in together]
    swept = {
        name: range(turn * len(_GRID), (turn + 1) * len(_GRID))
        for turn, together in enumerate(filter(None, turns))
        for name in together
    }
    # One that waits passes the light, so that there are coincidences to count.
    ket = [np.sin(np.radians(light)), np.cos(np.radians(light))]
    points = max(each.stop for each in swept.values())
    angles = np.tile([each.angles(ket) for each in layout.geometry], (points, 1, 1))
    for name, settings in swept.items():
        angles[settings, names.index(name)] = _GRID
    return swept, angles
