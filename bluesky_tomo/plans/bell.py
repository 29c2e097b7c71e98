"""The CHSH Bell test."""

from collections.abc import Sequence
from typing import Any

from bluesky.protocols import Readable
from bluesky.utils import plan

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.experiments.chsh import (
    BELL_STATES,
    chsh_projections,
    chsh_value,
    standard_settings,
)
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.analysis.metrics import View
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.documents.bell_tests import CHSH, bell_test_header, chsh_rows
from bluesky_tomo.documents.scans import counts_from_rows
from bluesky_tomo.errors import InputError, MeasurementError
from bluesky_tomo.escaping import logger
from bluesky_tomo.limits import checked_exposure
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.foreign import mixed_handedness
from bluesky_tomo.optics.frames import behind
from bluesky_tomo.plans.station import Plan, Station
from bluesky_tomo.plans.streams import emit


@plan
def bell_test(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    state: str | Result | None = None,
    frame: Any = None,
    exposure: float = 1.0,
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[Metric | None]:
    """Measure the CHSH value S, which is at most 2 for local hidden variables, with its error.

    Parameters
    ----------
    analyzers : list of analyzers
        Two.
    counter : coincidence counter
        The counter behind the analyzers.
    state : str or result, optional
        "phi+", "phi-", "psi+" or "psi-" for the standard linear angles, or a tomography's result
        for the settings that suit its state best. The default is "phi+", or what suits the `frame`.
    frame : result or list, optional
        An earlier result, or its compensation. The named state's angles are then measured as if
        those plates were in the beam.
    exposure : float
        Seconds at each of 16 settings, or of 4 with two detectors per qubit.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    station = Station(analyzers, counter, detectors, monitor)
    if len(analyzers) != 2:
        raise InputError(f"a CHSH test takes two analyzers, not {len(analyzers)}")
    if message := mixed_handedness({"state": state, "frame": frame}, "H-iV"):
        logger.warning(message)
    (settings, origin), layout = _settings(state, frame), station.layout
    kets = chsh_projections(settings, layout.counter.detectors)
    # The setting's number, and a prime for the state orthogonal to it.
    primes = ["", "'"] if layout.counter.detectors == 1 else [""]
    labels = [f"a{a}{p}b{b}{q}" for a in "01" for b in "01" for p in primes for q in primes]

    def body() -> Plan[Metric | None]:
        yield from station.locate()
        route, angles = station.route(kets)
        steps = [(labels[index], index, angles[index]) for index in route]
        rows = dict(zip(route, (yield from station.sweep(steps, exposure)), strict=True))
        if not rows[0]:
            return None
        try:
            total, correlations = chsh_value(
                counts_from_rows(layout, [rows[key] for key in sorted(rows)])
            )
        except InputError as error:
            raise MeasurementError(f"the Bell test has no value: {error}") from None
        yield from emit(CHSH, chsh_rows(total, correlations))
        return total

    metadata = {
        "plan_name": "bell_test",
        "plan_args": {"state": origin, "exposure": checked_exposure(exposure)},
        "num_points": len(kets),
        **bell_test_header(layout, settings, origin, len(kets)),
    }
    _, total = yield from station.run(body(), metadata, md)
    return total


def _settings(state: str | Result | None, frame: Any) -> tuple[Complex, str]:
    """The kets (analyzer, setting, 2) to measure, and where they come from."""
    if state is None and isinstance(frame, Result) and frame.compensation is not None:
        # The frame leads to that result's target, and the standard angles suit only a Bell state.
        target = frame.options.target
        is_named = isinstance(target, str) and target.lower() in BELL_STATES
        state, frame = (str(target), frame) if is_named else (frame, None)
    state = state or "phi+"
    if isinstance(state, Result) and state.chsh_settings is not None:
        if frame is not None:
            raise InputError("a result's own best settings need no frame: give only one of the two")
        if state.options.qubits not in (None, (0, 1)):
            raise InputError("that result is of other qubits, or of another order of the two")
        # The devices follow the paper's handedness.
        kets = state.chsh_settings if state.handedness == "H-iV" else state.chsh_settings.conj()
        frame, origin = state.options.frame, f"result {state.uid or 'not stored'}"
    elif isinstance(state, str) and state.lower() in BELL_STATES:
        kets = standard_settings(state)
        origin = state.lower() + " in a compensated frame" * (frame is not None)
    else:
        raise InputError(f"state must be one of {', '.join(BELL_STATES)}, or a two-qubit result")
    frame = View.of(Options(frame=frame), 2).frame
    return behind(frame, kets.swapaxes(0, 1)).swapaxes(0, 1), origin
