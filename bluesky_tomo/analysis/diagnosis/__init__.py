"""Whether the counts determine a state, whether a state explains them, and why not."""

from bluesky_tomo.analysis.diagnosis.goodness import Goodness, judge
from bluesky_tomo.analysis.diagnosis.identifiability import check_complete
from bluesky_tomo.analysis.diagnosis.misfit import poor_fit_warnings
