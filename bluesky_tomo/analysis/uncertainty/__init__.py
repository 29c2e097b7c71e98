"""Error bars.

`propagation` is the paper's Section V. `bootstrap`, the default, refits simulated repeats, and
`intervals` turns those into standard errors and 95% intervals.
"""

from bluesky_tomo.analysis.uncertainty.intervals import Uncertainty
