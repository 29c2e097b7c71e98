"""The solver behind the estimates.

`fitting` gives the Poisson maximum-likelihood state. It poses a `problem`, which `factored` solves
by `newton` or `lbfgs` steps. Other losses are subclasses of `Problem`.
"""

from bluesky_tomo.analysis.estimators.mle.factored import solve
from bluesky_tomo.analysis.estimators.mle.fitting import fit_certified, fit_many, promised_gap
from bluesky_tomo.analysis.estimators.mle.preserving import trace_preserving
from bluesky_tomo.analysis.estimators.mle.problem import Problem, inner
