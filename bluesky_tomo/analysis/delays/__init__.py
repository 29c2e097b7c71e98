"""From histograms of delays to counts.

`peaks` finds the pairs' peak, the pulse period and the flat background. `gating` adds up a range of
delays, and measures the accidentals and each setting's brightness.
"""

from bluesky_tomo.analysis.delays.gating import gated
from bluesky_tomo.analysis.delays.peaks import NoPeakError, Peak, find_peak
