"""What counts that do not determine the state still say about its fidelity to a target.

`bounds` assumes nothing, and gives a range. `unpolarized` gives a value, if each photon alone is
unpolarized. `benches` draws the imperfect benches for their systematic errors.
"""

from bluesky_tomo.analysis.bounding.benches import SYSTEMATIC_REACH, bench_means
from bluesky_tomo.analysis.bounding.bounds import bound_fidelity
from bluesky_tomo.analysis.bounding.unpolarized import UNPOLARIZED, assume_unpolarized
from bluesky_tomo.analysis.diagnosis.correlations import unpolarized_advice, unpolarized_basis
