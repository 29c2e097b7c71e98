"""Analysing many stored runs again, here or on a Dask cluster."""

from bluesky_tomo.batch.reanalysis import reanalyze

__all__ = ["reanalyze"]
