"""`Precession`: what the fit of a cascade found."""

from dataclasses import asdict, dataclass
from typing import Any

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.optics.arrays import Real


@dataclass(frozen=True, eq=False)
class Precession:
    """The state turns as HH + exp(i (phase + sense x splitting x delay / hbar)) VV, for phi+.

    It is fitted to the whole peak, whatever the gate. Each figure is a `Metric`.

    Attributes
    ----------
    splitting
        The fine-structure splitting, in microelectronvolts. If the plain cosine disagrees, half of
        the difference is in its `syst`, and likewise in those of the phases.
    phase, phase_at_onset
        In radians from the target's phase: at zero delay, and at `onset`.
    fidelity
        With the precession undone, and without the blur of the jitter and of the bins. It is the
        mean over all pairs. Accidentals are left in, unless they were corrected for.
    fidelity_with_jitter
        The same with that blur left in: what undoing each pair's measured delay would reach.
    plain_splitting, plain_phase
        The splitting and the phase at zero delay from the customary fit: a cosine from the onset
        on, with no jitter. Jitter biases them, so their `syst` includes their difference from
        `splitting` and `phase`.
    lifetime, jitter, onset
        In seconds: the decay time, the RMS error of a delay, and the delay at which the decay
        begins.
    sense
        1 or -1. None if the projections cannot tell; the phases then take it as 1.
    target
        The name of the state that the phases and the fidelities refer to.
    scatter
        Chi-squared per degree of freedom. Above 1, the errors were widened by its square root.
    curve
        (2, B): delays, and the fidelity that the fit expects in a bin there; or None.
    """

    splitting: Metric
    phase: Metric
    phase_at_onset: Metric
    fidelity: Metric
    fidelity_with_jitter: Metric
    plain_splitting: Metric
    plain_phase: Metric
    lifetime: Metric
    jitter: Metric
    onset: Metric
    sense: int | None
    target: str
    scatter: float
    warnings: tuple[Caveat, ...]
    curve: Real | None

    def to_dict(self) -> dict[str, Any]:
        """JSON data, without the curve."""
        data = {name: each for name, each in asdict(self).items() if name != "curve"}
        return data | {"warnings": list(data["warnings"])}
