"""The fidelity from a few correlations, if each photon alone is unpolarized.

HH then has the same chance as VV, and HV the same as VH. So two projections give the correlation in
one basis, (HH - HV) / (HH + HV), and six give the fidelity to a Bell state.
"""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis.bounding.benches import SYSTEMATIC_REACH, bench_means
from bluesky_tomo.analysis.counts import UNPOLARIZED, Counts
from bluesky_tomo.analysis.diagnosis.correlations import Correlations
from bluesky_tomo.analysis.diagnosis.identifiability import why_incomplete
from bluesky_tomo.analysis.findings import Z_95, Metric, Size
from bluesky_tomo.analysis.model import StatedErrors
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real

_NOTE = "it assumes that each photon alone is unpolarized, which these counts cannot show"
_BENCHES = 25


def assume_unpolarized(counts: Counts) -> Counts:
    """Counts whose analysis takes each photon alone as unpolarized; by default with target phi+.

    HH, HV, DD, DA, RR and RL then give the fidelity to a Bell state. They cannot check the
    assumption, so the result repeats it.
    """
    if counts.n_qubits != 2 or counts.n_inputs:
        raise InputError("--unpolarized is for the state of two qubits")
    if why_incomplete(counts) is None:
        raise InputError("these projections determine the state, so leave out --unpolarized")
    return replace(
        counts,
        corrections={**counts.corrections, UNPOLARIZED: "each photon alone taken as unpolarized"},
        suggested_options={"target": "phi+", **counts.suggested_options, "incomplete": True},
    )


def unpolarized_fidelity(
    stated: StatedErrors, sizes: dict[str, Size], observable: Complex
) -> tuple[Metric, Real]:
    """The fidelity, and the counts (rows,) that one brightness for all bases would give."""
    model, observed = stated.model, stated.counts.counts.ravel()
    found = Correlations(model, observable)
    if not found.suffice:
        raise InputError(
            "even for unpolarized photons, these projections do not give the fidelity to this "
            "target. A Bell state needs HH, HV, DD, DA, RR and RL"
        )
    if (found.totals(observed) <= 0).any():
        name = np.array(stated.counts.row_names)[found.rows][found.totals(observed).argmin()]
        raise InputError(f"the basis of {name} has no counts above the background")
    value, state = float(found.fidelity(observed).clip(0, 1)), found.state(observed)
    # One count more in each keeps the error of an empty projection above zero.
    padded, steps = observed + 1, 1e-3 * np.eye(len(observed))
    slopes = (found.fidelity(padded + steps) - found.fidelity(padded - steps)) / 2e-3
    std = float(slopes**2 @ padded + stated.sensitivities(state).variance(slopes)) ** 0.5

    def interval(reach: float) -> tuple[float, float]:
        return max(value - reach, 0.0), min(value + reach, 1.0)

    metric = Metric(value, std, *interval(Z_95 * std), _NOTE)
    if sizes:
        rng = np.random.default_rng(0)
        shifts = [
            found.fidelity(bench_means(stated, sizes, each, rng, _BENCHES))
            - found.fidelity(model.means(each))
            for each in found.alike(state, rng)
        ]
        syst = float(np.mean(np.square(shifts))) ** 0.5
        low, high = interval(float(np.hypot(Z_95 * std, SYSTEMATIC_REACH * syst)))
        metric = replace(metric, syst=syst, total_low=low, total_high=high)
    return metric, model.means(state)
