"""A fringe's run: its counts in the primary stream, and the fit in a stream of its own."""

import math
from collections.abc import Sequence

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.experiments.fringe import Fringe, FringeFit, fringe_warnings
from bluesky_tomo.analysis.experiments.rates import accidental_rates
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.layout import Layout
from bluesky_tomo.documents.runs import Document, Run, short_uid, tomo_header
from bluesky_tomo.errors import MeasurementError

FRINGE = "fringe"
QUANTITIES = ("visibility", "phase", "mean_rate", "net_visibility")
_PARTS = ("value", "std", "low", "high")


def fringe_header(layout: Layout, turned: str, fixed: dict[str, str], points: int) -> Document:
    """`turned` is an analyzer's name, and `fixed` says what each of the others passes."""
    return tomo_header(FRINGE, turned=turned, fixed=fixed, points=points, **layout.to_dict())


def fringe_from_rows(tomo: Document, rows: Sequence[Document]) -> Fringe:
    """The coincidences of the first detectors, at the angles that the readbacks give."""
    layout = Layout.from_dict(tomo)
    counter, qubit = layout.counter, [each.name for each in layout.analyzers].index(tomo["turned"])
    h, v = layout.geometry[qubit].projection(*np.array([layout.angles(r)[qubit] for r in rows]).T).T
    doubled = np.arctan2(2 * (h * v.conj()).real, abs(v) ** 2 - abs(h) ** 2)
    times = np.array([row[counter.time_field] for row in rows], float)
    accidentals = None
    if counter.singles_fields:
        rates = [
            accidental_rates(
                np.array(layout.singles(row)) / time, counter.window, counter.pulse_rate
            )
            for row, time in zip(rows, times, strict=True)
        ]
        accidentals = None if rates[0] is None else np.array(rates)[:, 0] * times
    if counter.monitor_field is not None:
        level = np.array([row[counter.monitor_field] for row in rows], float)
        level /= times if counter.monitor_kind == "counts" else 1
        if not (level > 0).all():
            raise MeasurementError("the monitor saw no light during a count")
        times = times * level / level.mean()
    times = times * layout.readiness(rows).coincidences[:, 0]
    counts = np.array([layout.coincidences(row)[0] for row in rows], float)
    # A readback just short of 0 belongs at the start of the curve.
    return Fringe((np.degrees(doubled / 2) + 1) % 180 - 1, counts, times, accidentals)


def fringe_row(fit: FringeFit) -> Document:
    """The one event of the stream "fringe". What has no value is NaN."""
    numbers = {
        f"{name}_{part}": getattr(getattr(fit, name), part)
        for name in QUANTITIES
        for part in _PARTS
    }
    row = {key: math.nan if each is None else each for key, each in numbers.items()}
    return row | {"reduced_chi_squared": fit.reduced_chi_squared}


def fringe_fit_of(run: Run) -> FringeFit | None:
    """The stored fit; None if the run did not finish."""
    if not (rows := run.rows(FRINGE)):
        return None
    row = {key: None if each is None or math.isnan(each) else each for key, each in rows[0].items()}
    metrics = {name: Metric(*(row[f"{name}_{part}"] for part in _PARTS)) for name in QUANTITIES}
    return FringeFit(**metrics, reduced_chi_squared=rows[0]["reduced_chi_squared"])


def fringe_warnings_of(run: Run) -> list[Caveat]:
    """What casts doubt on the stored fit."""
    if (fit := fringe_fit_of(run)) is None:
        return []
    tomo, rows = run.tomo(FRINGE), run.rows()
    saturated = Layout.from_dict(tomo).readiness(rows).warnings
    return saturated + fringe_warnings(fringe_from_rows(tomo, rows), fit)


def fringe_title(run: Run) -> str:
    """A heading for its report or figure."""
    tomo = run.tomo(FRINGE)
    fixed = "".join(f", {name} at {state}" for name, state in tomo["fixed"].items())
    source = tomo["counter"]["description"]
    return f"Fringe {short_uid(run.start)}, {source}: {tomo['turned']} turned{fixed}"


def fringe_report(run: Run) -> str:
    """The fit as text; empty if there is none."""
    if (fit := fringe_fit_of(run)) is None:
        return ""
    lines = {"visibility": str(fit.visibility)}
    if fit.net_visibility.value is not None:
        lines["without accidentals"] = str(fit.net_visibility)
    lines["phase"] = f"{fit.phase} deg from the vertical toward D, at the maximum"
    if fit.phase.value is None:
        lines["phase"] = "unknown: noise alone could give this visibility"
    lines["mean rate"] = f"{fit.mean_rate} per second"
    lines["reduced chi-squared"] = f"{fit.reduced_chi_squared:.2f}"
    table = [f"  {key:<20} {text}" for key, text in lines.items()]
    warnings = [f"WARNING: {each.message}" for each in fringe_warnings_of(run)]
    return "\n".join([fringe_title(run), *table, *warnings])
