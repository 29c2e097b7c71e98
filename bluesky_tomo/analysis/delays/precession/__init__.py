"""The turning of a cascade's state with the delay.

`fitting` fits the curves of `cascade`, about the `axis` that the counts show, and again a plain
`cosine`. `errors` compares the two fits, and `figures` holds the outcome.
"""

from bluesky_tomo.analysis.delays.precession.figures import Precession
from bluesky_tomo.analysis.delays.precession.fitting import fit_precession
