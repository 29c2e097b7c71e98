"""Rates again and again, for aligning a source. No run is opened, so nothing is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, product
from typing import Any

import bluesky.preprocessors as bpp
import numpy as np
from bluesky.utils import FailedStatus

from bluesky_tomo.analysis.experiments.rates import accidental_rates, basis_visibility, heralding
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.layout import Layout
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.limits import MOST_EVENTS, checked_exposure, positive_integer
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.routing import plain_angles
from bluesky_tomo.plans.station import Plan, Station

BASES = ("HV", "DA", "RL")


@dataclass(frozen=True)
class Rates:
    """One update. Rates are per second, and what the counter cannot tell is None.

    Attributes
    ----------
    setting
        Its label; None if the plates were left where they were.
    singles
        One per detector, qubit by qubit.
    coincidences, accidentals
        Summed over the outcomes.
    heralding
        For each of two arms, true coincidences over the other arm's singles.
    visibility
        In the chosen basis; or, with two detectors per qubit, in that of the setting.
    """

    setting: str | None
    singles: list[float]
    coincidences: float
    accidentals: float | None
    heralding: list[float | None] | None
    visibility: Metric | None


def watch_rates(
    analyzers: Sequence[Any],
    counter: Any,
    show: Callable[[Rates], object],
    *,
    setting: str | None = None,
    basis: str | None = None,
    exposure: float = 1.0,
    num: int | None = None,
) -> Plan[None]:
    """Count at a setting such as "HH", and at the outcomes of one of `BASES`, `num` times.

    Without either, no plate moves. With only a basis, the setting is its first outcome.
    """
    station = Station(analyzers, counter)
    layout, n_qubits = station.layout, len(analyzers)
    if station.hands.types_counts:
        raise InputError("live rates need a counter that this computer can read")
    checked_exposure(exposure)
    updates = count() if num is None else range(positive_integer("num", num, MOST_EVENTS))
    letters = "" if basis is None else basis[: 3 - layout.counter.detectors]
    outcomes = list(map("".join, product(letters, repeat=n_qubits)))
    setting = setting.strip().upper() if setting is not None else next(iter(outcomes), None)
    labels = list(dict.fromkeys([setting, *outcomes])) if setting is not None else []
    stops = []
    if labels:
        angles = plain_angles(make_scheme(labels, n_qubits).kets, layout.geometry)
        stops = list(zip(labels, angles, strict=True))

    def body() -> Plan[None]:
        if stops:
            yield from station.locate()
        for _ in updates:
            rows: dict[str | None, Document] = {}
            for label, place in stops:
                rows[label] = yield from station.count(label, place, exposure)
            stops.reverse()
            if not stops:
                rows[None] = yield from station.count_here(exposure)
            both_ports = [setting] if layout.counter.detectors == 2 else []
            show(_rates(layout, setting, rows[setting], [rows[k] for k in outcomes or both_ports]))

    try:
        yield from bpp.stage_wrapper(body(), [*analyzers, counter])
    except FailedStatus as failure:
        raise MeasurementError(str(failure.__cause__ or failure)) from failure


def _rates(layout: Layout, setting: str | None, row: Document, basis: list[Document]) -> Rates:
    counter = layout.counter
    singles = np.array(layout.singles(row)) / row[counter.time_field]
    coincidences = sum(layout.coincidences(row)) / row[counter.time_field]
    chance = accidental_rates(singles, counter.window, counter.pulse_rate)
    accidentals = None if chance is None else float(chance.sum())
    arms = heralding(coincidences - (accidentals or 0), singles) if len(singles) == 2 else None
    visibility = None
    if basis:
        counts = np.ravel([layout.coincidences(each) for each in basis])
        efficiency = counter.efficiency or np.ones(len(counter.coincidence_fields))
        weights = np.outer([each[counter.time_field] for each in basis], efficiency)
        live = layout.readiness(basis).coincidences
        visibility = basis_visibility(counts, (weights * live).ravel())
    return Rates(setting, singles.ravel().tolist(), coincidences, accidentals, arms, visibility)
