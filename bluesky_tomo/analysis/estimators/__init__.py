"""From counts to a state.

`linear` is the paper's Section III and `james` its Section IV. `mle`, the default, maximises the
Poisson likelihood. `nuisance` fits drift and efficiencies with the state, and `estimate` runs the
method that the options ask for.
"""

from bluesky_tomo.analysis.estimators.estimate import Estimate, estimate_state
from bluesky_tomo.analysis.estimators.linear import inversion_coordinates, solve_normal_equations
from bluesky_tomo.analysis.estimators.mle import fit_many, promised_gap
