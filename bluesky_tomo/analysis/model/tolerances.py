"""How imperfect a bench is expected to be, before its coincidences are looked at."""

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.analysis.findings import Size
from bluesky_tomo.analysis.model.imperfections import analyzer_positions
from bluesky_tomo.analysis.options import Options

_LEAST_REPEATS = 4
_FEWEST_MONITOR_COUNTS = 30


def expected_sizes(counts: Counts, options: Options) -> dict[str, Size]:
    """The size of each imperfection that applies, and that no tolerance of zero switches off.

    What a fit, or a monitor with a stated error, has removed is expected to leave nothing.
    A calibration is not considered here, since it may be of some analyzers only.
    """
    sources = ["zero", "retardance", "brightness", "coupling"]
    sources += ["efficiency"] * (counts.detectors == 2)
    sizes = {each: Size(options.tolerance(each), "tolerance") for each in sources}
    sizes = {source: size for source, size in sizes.items() if size.rms}
    known: dict[str, Size] = {}
    if options.drift and counts.detectors == 2:
        known |= dict.fromkeys(("brightness", "coupling"), Size(0.0, "fit"))
    elif (size := _brightness(counts, options)) is not None:
        known["brightness"] = size
    if options.fit_efficiency:
        known["efficiency"] = Size(0.0, "fit")
    return {source: known.get(source, size) for source, size in sizes.items()}


def _brightness(counts: Counts, options: Options) -> Size | None:
    """The scatter that a monitor leaves, or that the singles show; None if neither says."""
    monitor = counts.intensity
    if monitor is not None and counts.intensity_std is not None:
        return Size(0.0, "monitor")
    if not options.drift and (seen := singles_scatter(counts)) is not None:
        (scatter, resolution), tolerance = seen, options.tolerance("brightness")
        # Stray light changes the singles alone, so ample spare counts are the better witness.
        ample = counts.counts.size >= 2 * 4**counts.n_qubits
        # Too few singles can neither show nor exclude a scatter as small as the tolerance.
        if resolution < max(tolerance, scatter) and not (ample and scatter > tolerance):
            return Size(float(np.hypot(scatter, resolution)), "singles")
    if (
        monitor is not None
        and monitor.min() >= _FEWEST_MONITOR_COUNTS
        and np.ptp(monitor) > 0
        and not (monitor % 1).any()
    ):
        # Whole numbers are counts, and the correction has brought in their shot noise.
        return Size(float(np.mean(1 / monitor)) ** 0.5, "monitor")
    return None


def singles_scatter(counts: Counts) -> tuple[float, float] | None:
    """The relative scatter of the singles beyond shot noise, and the least that they could show.

    An analyzer's singles should be the same whenever it is in the same position. The analyzer
    whose repeats scatter most is taken, since another's may all follow one another too closely to
    show a drift. None if there are no singles or no repeats, or if they depend on an input.
    """
    if counts.singles is None or counts.n_qubits == 1 or counts.n_inputs:
        return None
    found, exposure = [], counts.times * (1 if counts.intensity is None else counts.intensity)
    for qubit, singles in enumerate(counts.singles.sum(axis=2).T):
        position = analyzer_positions(counts, qubit, fineness=50)
        share = exposure / np.bincount(position, exposure)[position]
        means = share * np.bincount(position, singles)[position]
        squares, repeats = ((singles - means) ** 2).sum(), (1 - share).sum()
        # Singles that never vary were typed in, not counted.
        if round(repeats) >= _LEAST_REPEATS and squares > 1e-6:
            shot, scale = (1 - share) @ means, (1 - share) @ means**2
            excess, doubt = max(squares - shot, 0), shot * (2 / repeats) ** 0.5
            found.append((float(excess / scale) ** 0.5, float(doubt / scale) ** 0.5))
    return max(found, default=None)
