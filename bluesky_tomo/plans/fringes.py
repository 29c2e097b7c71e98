"""The polarization fringe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bluesky.protocols import Readable
from bluesky.utils import plan

from bluesky_tomo.analysis.experiments.fringe import FringeFit, fit_fringe
from bluesky_tomo.documents.fringes import FRINGE, fringe_from_rows, fringe_header, fringe_row
from bluesky_tomo.errors import InputError
from bluesky_tomo.limits import checked_exposure, positive_integer
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Real
from bluesky_tomo.plans.station import Plan, Station
from bluesky_tomo.plans.streams import emit

# Three would fit any counts exactly.
_FEWEST_POINTS, _MOST_POINTS = 5, 3600


@plan
def fringe(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    fixed: str | float = "D",
    turned: str | None = None,
    points: int = 18,
    exposure: float = 1.0,
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[FringeFit | None]:
    """Turn one analyzer's linear polarization through 180 degrees, and fit visibility and phase.

    Parameters
    ----------
    analyzers : list of analyzers
        One per qubit.
    counter : coincidence counter
        The counter behind the analyzers.
    fixed : str or float
        What the other analyzers pass: H, V, D, A, R or L, or degrees from the vertical toward D.
        Several letters give one for each.
    turned : str, optional
        The name of the analyzer that turns; by default the last.
    points : int
        How many angles, evenly spaced.
    exposure : float
        Seconds to count at each.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    station = Station(analyzers, counter, detectors, monitor)
    optics = {each.name: each.geometry for each in station.layout.analyzers}
    if (turned := turned or list(optics)[-1]) not in optics:
        raise InputError(f"there is no analyzer {turned!r}: the analyzers are {', '.join(optics)}")
    if positive_integer("points", points, _MOST_POINTS) < _FEWEST_POINTS:
        raise InputError(f"a fringe needs at least {_FEWEST_POINTS} points, not {points}")
    arguments = {"points": int(points), "exposure": checked_exposure(exposure)}
    others = _fixed_states(fixed, [name for name in optics if name != turned])
    degrees = np.arange(points) * 180 / points
    columns = [
        _following(geometry, degrees)
        if name == turned
        else np.tile(geometry.angles(others[name][1]), (points, 1))
        for name, geometry in optics.items()
    ]
    steps = [(f"{degrees[i]:.4g}", i, each) for i, each in enumerate(np.stack(columns, axis=1))]
    words = {name: text for name, (text, _) in others.items()}
    header = fringe_header(station.layout, turned, words, len(steps))

    def body() -> Plan[FringeFit | None]:
        yield from station.locate()
        rows = yield from station.sweep(steps, exposure)
        if not rows[0]:
            return None
        fit = fit_fringe(fringe_from_rows(header["tomo"], rows))
        yield from emit(FRINGE, [fringe_row(fit)])
        return fit

    metadata = {"plan_name": "fringe", "plan_args": arguments, "num_points": len(steps), **header}
    _, fit = yield from station.run(body(), metadata, md)
    return fit


def _linear(degrees: float) -> list[float]:
    return [np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]


def _fixed_states(fixed: str | float, names: list[str]) -> dict[str, tuple[str, Any]]:
    """For each analyzer that stays, its state in words and as `Geometry.angles` takes it."""
    letters = str(fixed).strip().upper()
    if letters and set(letters) <= set("HVDARL") and len(letters) in (1, len(names)):
        return {name: (each, each) for name, each in zip(names, letters * len(names), strict=False)}
    try:
        angle = float(fixed)
    except (TypeError, ValueError):
        angle = np.nan
    if not np.isfinite(angle):
        raise InputError(
            f"fixed must be H, V, D, A, R or L, one letter for each of the {len(names)} fixed "
            f"analyzer(s), or degrees from the vertical; not {fixed!r}"
        )
    return dict.fromkeys(names, (f"{angle:g} deg", _linear(angle)))


def _following(geometry: Geometry, degrees: Real) -> Real:
    """(S, 2): plate angles for each linear polarization, as near as can be to those before."""
    path = [np.array(geometry.angles(_linear(degrees[0])))]
    for angle in degrees[1:]:
        options = geometry.equivalent_angles(_linear(angle))
        path.append(options[abs((options - path[-1] + 90) % 180 - 90).sum(axis=1).argmin()])
    return np.array(path)
