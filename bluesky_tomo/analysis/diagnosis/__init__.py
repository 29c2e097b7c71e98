"""Whether the counts determine a state, whether a state explains them, and why not.

`goodness` gives the p-value. `misfit` compares the explanations that `bench_faults` and `slips`
offer, and `conventions` looks for a mix-up behind a low fidelity.
"""

from bluesky_tomo.analysis.diagnosis.cautions import (
    count_warnings,
    estimate_warnings,
    frame_warnings,
    process_warnings,
)
from bluesky_tomo.analysis.diagnosis.conventions import convention_warnings
from bluesky_tomo.analysis.diagnosis.goodness import Goodness, judge
from bluesky_tomo.analysis.diagnosis.identifiability import check_complete
from bluesky_tomo.analysis.diagnosis.misfit import diagnose
from bluesky_tomo.analysis.diagnosis.slips import SLIPS
