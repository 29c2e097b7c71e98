"""Error bars.

Statistical: `propagation` is the paper's Section V. `intervals`, the default, works from the
simulated repeats that `bootstrap` refits. Systematic: `systematic` refits imperfect benches and
ranks the sources, and `advice` says which to mend.
"""

from bluesky_tomo.analysis.uncertainty.advice import best_action
from bluesky_tomo.analysis.uncertainty.bootstrap import default_resamples
from bluesky_tomo.analysis.uncertainty.intervals import Uncertainty, bootstrap_errors
from bluesky_tomo.analysis.uncertainty.systematic import Systematics, add_systematics
