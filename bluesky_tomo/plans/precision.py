"""Tomography that counts only as long as a stated precision needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from bluesky.protocols import Readable
from bluesky.utils import plan

from bluesky_tomo.analysis.experiments.allocation import (
    Forecast,
    forecast,
    seconds_needed,
    worthwhile_visits,
)
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.hermitian import normalised
from bluesky_tomo.analysis.metrics import View
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.documents.scans import OUTCOME, counts_from_rows, precision_outcome, scan_header
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.limits import positive
from bluesky_tomo.optics import Scheme, make_scheme
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.frames import aligned
from bluesky_tomo.pipeline import analyze_ahead
from bluesky_tomo.plans.budget import Budget
from bluesky_tomo.plans.station import Plan, Station
from bluesky_tomo.plans.streams import emit

_MAX_QUBITS = 3
# Pairs per setting in the first pass, times the precision: a few percent of what will be needed.
_FIRST_PASS_PAIRS = 0.25
_SHORTEST_EXPOSURE = 1e-3
# A round counts at most so many times as long as all before it, whose counts it was planned on.
_GROWTH = 3.0
# Aim this far below the goal, so that another round of moves is seldom needed.
_AIM = 0.96
# An error so many times the forecast is mostly bias.
_BIASED = 1.4
_LASTING = ("angle_error", "calibration", "plate_fit")


@plan
def measure_to_precision(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    precision: float,
    metric: Literal["fidelity", "concurrence"] | None = None,
    target: Any = None,
    max_time: float = 3600.0,
    plate_speed: float = 20.0,
    options: dict[str, Any] | None = None,
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """Count where it most reduces one metric's error, until that is small enough or time is up.

    A short complete pass comes first, so the run is an ordinary tomography scan.

    Parameters
    ----------
    analyzers : list of analyzers
        One per qubit, for up to three qubits.
    counter : coincidence counter
        The counter behind the analyzers.
    precision : float
        The standard error to reach.
    metric : str, optional
        "fidelity" or "concurrence". By default it is the fidelity if there is a target.
    target : str or list, optional
        The state to give the fidelity to, such as "phi+" or "HH + iVV".
    max_time : float
        The limit in seconds, counting and moves together.
    plate_speed : float
        Degrees per second, to allow for moves until they have been timed.
    options : dict, optional
        Further options of analyze, such as angle_error, that the error is to be judged with.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    station = Station(analyzers, counter, detectors, monitor)
    if len(analyzers) > _MAX_QUBITS:
        raise InputError(f"measuring to a precision takes up to {_MAX_QUBITS} qubits")
    metric = metric or ("concurrence" if target is None else "fidelity")
    if metric not in ("fidelity", "concurrence"):
        raise InputError(f"metric must be fidelity or concurrence, not {metric!r}")
    if metric == "fidelity" and target is None:
        raise InputError("a precision of the fidelity needs a target")
    if metric == "concurrence" and len(analyzers) != 2:
        raise InputError("concurrence is a metric of two qubits: give a target, for the fidelity")
    judged = Options.from_keywords(**(options or {}) | {"target": target, "errors": "bootstrap"})
    if judged.qubits is not None:
        raise InputError("a precision is that of the whole state: qubits cannot be used")
    arguments = {
        "precision": positive("precision", precision),
        "max_time": positive("max_time", max_time),
        "plate_speed": positive("plate_speed", plate_speed),
    }
    search = _Search(station, Budget(station, max_time, plate_speed), metric, precision, judged)
    goal = {"metric": metric, "target": judged.to_dict()["target"], **arguments}
    metadata = {
        "plan_name": "measure_to_precision",
        "plan_args": goal,
        **scan_header(station.layout, replace(search.pauli, name="adaptive"), None, goal=goal),
    }
    uid, _ = yield from station.run(search.run(), metadata, md)
    return uid


class _Search:
    def __init__(
        self, station: Station, budget: Budget, metric: str, precision: float, options: Options
    ) -> None:
        self._station, self._budget, self._layout = station, budget, station.layout
        self._metric, self._precision, self._options = metric, precision, options
        n_qubits, detectors = len(self._layout.analyzers), self._layout.counter.detectors
        target = check_options(options, n_qubits)
        self._target: Complex | None = None
        if metric == "fidelity" and target is not None:
            self._target = View.of(options, n_qubits).measured_as(target)
        self.pauli = make_scheme("pauli", n_qubits, detectors)
        self._first = make_scheme("pauli" if n_qubits < 3 else "stokes", n_qubits, detectors)

    def run(self) -> Plan[None]:
        yield from self._station.locate()
        yield from self._first_pass()
        if not self._budget.rows[0]:
            return
        goal, evenly = self._precision, False
        while True:
            outlook = forecast(
                counts_from_rows(self._layout, self._budget.rows), self._metric, self._target
            )
            if outlook.std <= goal:
                # The plan's own forecast is first order; the published error is the bootstrap's.
                found, stated = self._judge(outlook)
                if found.std is None or found.std <= self._precision:
                    reason = "precision"
                    break
                if outlook.std < found.std / 2 and stated > self._precision:
                    reason = "apparatus"
                    break
                # What first order misses is a bias, from noise in the rest of the matrix. A round
                # that is shared evenly removes that quickly, so it need not be long.
                evenly = found.std**2 - stated**2 > (_BIASED * outlook.std) ** 2
                step = np.clip(self._precision / found.std, 0.85 if evenly else 0.5, _AIM)
                goal = outlook.std * step
            if not (yield from self._round(outlook, _AIM * goal, evenly)):
                found = self._judge(outlook)[0]
                reason = "precision" if (found.std or 0) <= self._precision else "time"
                break
        outcome = precision_outcome(reason, found, self._budget.counting, self._budget.moving)
        yield from emit(OUTCOME, [outcome])

    def _judge(self, outlook: Forecast) -> tuple[Metric, float]:
        """The metric, and the part of its statistical error that no counting would remove."""
        result = analyze_ahead(outlook.counts, self._options)
        found = result.metrics[self._metric]
        if budget := result.budget.get(self._metric):
            return found, math.hypot(*(budget.get(each, 0) for each in _LASTING))
        lasting = self._options.angle_error or any(
            each.covariance for each in self._layout.geometry
        )
        return found, max((found.std or 0) ** 2 - outlook.std**2, 0) ** 0.5 * bool(lasting)

    def _first_pass(self) -> Plan[None]:
        """Every setting once, with the exposure following the count rate as that shows itself."""
        scheme, budget = self._first, self._budget
        if self._target is not None:
            scheme = aligned(scheme, self._target)
        route, angles = self._station.route(scheme.kets)
        moving = budget.move_times(angles[route]).sum()
        if moving >= budget.left:
            raise InputError(
                f"max_time is too short: one complete pass takes {moving:.0f} s of moves"
            )
        longest = (budget.left - moving) / len(route) / 4
        exposure, seen = min(0.01, longest), 0.0
        share = 2.0 ** -len(self._layout.analyzers) if self._layout.counter.detectors == 1 else 1.0
        wanted = max(share * _FIRST_PASS_PAIRS / self._precision, 10)
        for index in route:
            yield from budget.measure(scheme.labels[index], angles[index], exposure)
            seen += sum(self._layout.coincidences(budget.rows[-1])) if budget.rows[-1] else wanted
            exposure = max(wanted * budget.counting / (seen + 1), _SHORTEST_EXPOSURE)
            exposure = min(exposure, 3 * budget.counting, longest)
        if not seen:
            raise MeasurementError(f"{self._layout.counter.name} counted nothing in the first pass")

    def _round(self, outlook: Forecast, goal: float, evenly: bool) -> Plan[bool]:
        """Count toward an error of `goal`. Returns False if there is no time left to.

        With `evenly`, half of the time is shared equally among all settings.
        """
        budget, scheme = self._budget, self._candidates(outlook)
        gains, move = outlook.gains(scheme.kets), budget.moving / len(budget.rows)
        if budget.left <= move:
            return False
        # When moves take most of the time, fewer and longer rounds are quicker.
        longest = max(_GROWTH * budget.counting, min(10 * move, 10 * budget.counting))
        seconds = seconds_needed(outlook, gains, goal, min(longest, budget.left - move))
        times = worthwhile_visits(outlook, gains, seconds, move)
        if evenly:
            times = (times + times.mean()) / 2
        while times.any():
            chosen = np.flatnonzero(times)
            route, angles = self._station.route(scheme.kets[chosen])
            room = budget.left - budget.move_times(angles[route]).sum()
            if room > min(seconds, budget.left / 3):
                break
            times[chosen[times[chosen].argmin()]] = 0
        else:
            return False
        # What is too little for another round is spent in this one, unless this reaches the goal.
        last = room < seconds or (seconds == longest and room < 1.5 * seconds)
        times *= (room if last else seconds) / times.sum()
        counted = len(budget.rows)
        for step in route:
            exposure = min(
                times[chosen[step]], budget.left - budget.move_times(angles[step, None])[0]
            )
            if exposure > 0:
                yield from budget.measure(
                    scheme.labels[chosen[step]], angles[step], max(exposure, _SHORTEST_EXPOSURE)
                )
        return len(budget.rows) > counted

    def _candidates(self, outlook: Forecast) -> Scheme:
        return aligned(
            self.pauli, normalised(outlook.state) if self._target is None else self._target
        )
