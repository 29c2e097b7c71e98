"""From histograms of delays to counts, and to states against delay.

`peaks` finds the pairs' peak, the pulse period and the flat background. `gating` adds up a range of
delays, and measures the accidentals and each setting's brightness. `background` warns if they are
left in. `slicing` cuts a gate into many ranges, and `together` fits their states as one batch, on
the bench that the `whole_gate` shows. `series` holds the outcome. `precession` fits the turning of
a cascade's state.
"""

from bluesky_tomo.analysis.delays.background import background_warnings
from bluesky_tomo.analysis.delays.gating import gated
from bluesky_tomo.analysis.delays.peaks import NoPeakError, Peak, find_peak
