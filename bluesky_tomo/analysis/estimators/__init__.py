"""From counts to a state.

`linear` is the paper's Section III and `james` its Section IV. `mle`, the default, maximises the
Poisson likelihood. `estimate` runs the method that the options ask for. With the state, `nuisance`
fits drift and efficiencies, and `plates` the waveplates. `bench_errors` finds what the
`leftovers` of the fit show of the bench. `profile` bounds what incomplete counts leave open.
"""

from bluesky_tomo.analysis.estimators.bench_errors import BenchErrors
from bluesky_tomo.analysis.estimators.estimate import Estimate, estimate_state, kept_counts
from bluesky_tomo.analysis.estimators.leftovers import Leftovers, count_variance
from bluesky_tomo.analysis.estimators.linear import (
    inversion_coordinates,
    invert,
    solve_normal_equations,
)
from bluesky_tomo.analysis.estimators.mle import fit_many, promised_gap, trace_preserving
from bluesky_tomo.analysis.estimators.nuisance import drift_patterns
from bluesky_tomo.analysis.estimators.plates import FittedPlates, fit_plates
from bluesky_tomo.analysis.estimators.profile import Extreme, Profile
