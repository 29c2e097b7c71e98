"""Quantum state tomography of photon polarization for Bluesky and Ophyd."""

from importlib import import_module
from typing import Any

from bluesky_tomo._version import __version__

# Imported on first use, so that analysing a file does not wait for Bluesky, Ophyd or Tiled.
_HOMES = {
    "Counts": "analysis",
    "InputError": "errors",
    "MeasurementError": "errors",
    "ProcessResult": "analysis",
    "Result": "analysis",
    "TomographyCallback": "callbacks",
    "analyze": "pipeline",
    "analyze_jointly": "pipeline",
    "assume_unpolarized": "analysis.bounding",
    "gate_scan": "delays",
    "gated": "analysis.delays",
    "load_bench": "bench",
    "open_catalog": "catalog",
    "read_counts": "formats",
    "read_measurements": "formats",
    "time_resolved": "delays",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


def load_ipython_extension(ipython: Any) -> None:
    """`%load_ext bluesky_tomo` gives a ready RunEngine, catalog, bench and plans."""
    import_module(f"{__name__}.interactive").load_ipython_extension(ipython)
