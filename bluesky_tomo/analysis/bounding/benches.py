"""The expected counts of benches whose imperfections have given sizes."""

from collections.abc import Mapping

import numpy as np

from bluesky_tomo.analysis.findings import Size
from bluesky_tomo.analysis.model import Imperfections, StatedErrors
from bluesky_tomo.optics.arrays import Complex, Real

SYSTEMATIC_REACH = 2.24
"""Systematic errors in a 95% interval. It exceeds 1.96, since they are often all of one sign."""


def bench_means(
    stated: StatedErrors,
    sizes: Mapping[str, Size],
    state: Complex,
    rng: np.random.Generator,
    benches: int,
) -> Real:
    """(benches, rows). Calibrated plates have no error beyond the stated one."""
    imperfections = Imperfections(stated.counts, stated.model)
    rms = {source: size.rms for source, size in sizes.items()}
    scales = np.array([rms.get(source, 0) for source in imperfections.sources], float)
    scales[: imperfections.n_plates] *= stated.calibration.diagonal() == 0
    errors = rng.normal(0, scales, (benches, len(scales)))
    brightness = rng.normal(0, rms.get("brightness", 0), (benches, len(stated.counts)))
    return imperfections.signal(state, errors, brightness) + stated.model.background
