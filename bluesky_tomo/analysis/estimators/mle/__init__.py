"""Poisson maximum likelihood. `fitting` chooses among three solvers, which nothing else sees."""

from bluesky_tomo.analysis.estimators.mle.fitting import fit_certified, fit_many, promised_gap
