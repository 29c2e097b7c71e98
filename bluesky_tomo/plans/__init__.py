"""Bluesky plans."""

from bluesky_tomo.plans.scan import continue_tomography, tomography

__all__ = ["continue_tomography", "tomography"]
