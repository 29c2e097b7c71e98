"""A calibration run: the sweep in its primary stream, and the fits in a stream of their own."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bluesky_tomo.analysis.experiments.calibration import (
    PLATE_VALUES,
    PlateFit,
    Sweep,
    with_plate_values,
)
from bluesky_tomo.documents.layout import SETTING_FIELD, Layout
from bluesky_tomo.documents.runs import Document, Run, short_uid, tomo_header
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry

CALIBRATION = "calibration_sweep"
FITS = "calibration"
_COVARIANCE = [f"covariance_{row}{column}" for row, column in product(range(4), repeat=2)]


def calibration_header(layout: Layout, light: float, swept: dict[str, range]) -> Document:
    """`light` is in degrees from the vertical; `swept` gives each analyzer's setting numbers."""
    spans = {name: [each.start, each.stop] for name, each in swept.items()}
    points = max(each.stop for each in swept.values())
    return tomo_header(CALIBRATION, light=light, swept=spans, points=points, **layout.to_dict())


def sweeps_from_rows(tomo: Document, rows: Sequence[Document]) -> dict[str, Sweep]:
    """Each swept analyzer's counts: its singles if the counter has them, else the coincidences."""
    layout, sweeps = Layout.from_dict(tomo), {}
    counter, radians = layout.counter, np.radians(tomo["light"])
    # A preparer that sends light at a linear polarizer gives the counts of an analyzer behind one.
    for arm, analyzer in enumerate(layout.arms):
        qubit = arm % len(layout.analyzers)
        first, stop = tomo["swept"].get(analyzer.name, (0, 0))
        if not (own := [row for row in rows if first <= row[SETTING_FIELD] < stop]):
            continue
        ready = layout.readiness(own)
        field, live = counter.coincidence_fields[0], ready.coincidences[:, 0]
        if counter.singles_fields:
            field, live = counter.singles_fields[qubit][0], ready.singles[:, qubit, 0]
        times = np.array([row[counter.time_field] for row in own])
        intensity = np.ones(len(own))
        if counter.monitor_field is not None:
            intensity = np.array([row[counter.monitor_field] for row in own], float)
            intensity /= times if counter.monitor_kind == "counts" else 1
        sweeps[analyzer.name] = Sweep(
            analyzer.geometry,
            np.array([np.sin(radians), np.cos(radians)], complex),
            np.array([layout.angles(row)[arm] for row in own]),
            np.array([row[field] for row in own]),
            times * live,
            intensity / max(intensity.mean(), 1e-300),
        )
    return sweeps


def fit_row(name: str, fit: PlateFit) -> Document:
    """One analyzer's event in the stream of fits."""
    numbers = {
        **dict(zip(PLATE_VALUES, fit.values, strict=True)),
        **{f"{key}_std": error for key, error in zip(PLATE_VALUES, fit.errors, strict=True)},
        **dict(zip(_COVARIANCE, np.array(fit.geometry.covariance).flat, strict=True)),
        "amplitude": fit.amplitude,
        "background": fit.background,
        "reduced_chi_squared": fit.reduced_chi_squared,
    }
    return {"analyzer": name} | {key: float(value) for key, value in numbers.items()}


def fits_of(run: Run) -> dict[str, PlateFit]:
    """The stored fits by analyzer; none if the calibration was refused."""
    believed = {each.name: each.geometry for each in Layout.from_dict(run.tomo(CALIBRATION)).arms}
    fits = {}
    for row in run.rows(FITS):
        values = np.array([row[key] for key in PLATE_VALUES])
        covariance = np.reshape([row[key] for key in _COVARIANCE], (4, 4))
        geometry = with_plate_values(believed[row["analyzer"]], values, covariance)
        numbers = (row[key] for key in ("amplitude", "background", "reduced_chi_squared"))
        fits[row["analyzer"]] = PlateFit(replace(geometry, calibration=run.uid), *numbers)
    return fits


def geometries_of(run: Run) -> dict[str, Geometry]:
    """The calibrated analyzers of a stored calibration run, by name."""
    if not (fits := fits_of(run)):
        raise InputError(
            f"calibration {short_uid(run.start)} has no fit: it was refused or aborted"
        )
    return {name: fit.geometry for name, fit in fits.items()}


def calibration_title(run: Run) -> str:
    """A heading for its report or figure."""
    return f"Calibration {short_uid(run.start)}, {run.tomo(CALIBRATION)['counter']['description']}"


def calibration_report(run: Run) -> str:
    """The fits as text; empty if there are none."""
    blocks = [name + "\n" + textwrap.indent(str(fit), "  ") for name, fit in fits_of(run).items()]
    return "\n".join([calibration_title(run), *blocks]) if blocks else ""
