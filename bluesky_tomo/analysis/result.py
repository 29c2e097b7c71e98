"""`Result`: the findings of an analysis, which can print themselves and become JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import Findings, Fit, Metric, Size, ranked
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.summary import html_summary, text_summary
from bluesky_tomo.optics.arrays import from_parts, to_parts
from bluesky_tomo.optics.geometry import Geometry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Findings):
    __doc__ = Findings.__doc__

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what `--json` prints. It leaves out the residuals."""
        errors = {"real_std": self.real_std, "imag_std": self.imag_std}
        settings = self.chsh_settings
        return _strict(
            {
                "n_qubits": self.n_qubits,
                "method": self.method,
                "raw_uid": self.raw_uid,
                "raw_uids": self.raw_uids,
                "uid": self.uid,
                "handedness": self.handedness,
                "rho": to_parts(self.rho) | errors,
                "metrics": _metric_data(self.metrics),
                "uncorrected": _metric_data(self.uncorrected),
                "chsh_settings": None if settings is None else to_parts(settings),
                "budget": self.budget,
                "systematics": {name: asdict(each) for name, each in self.systematics.items()},
                "advice": self.advice,
                "angles_assumed": self.angles_assumed,
                "plates": self.plates and [_metric_data(each) for each in self.plates],
                "geometry": self.geometry and [each.to_dict() for each in self.geometry],
                "fit": asdict(self.fit),
                "warnings": [asdict(each) for each in self.warnings],
                "corrections": self.corrections,
                "options": self.options.to_dict(),
                "metadata": self.metadata,
                "version": self.version,
            }
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        settings, plates, geometry = map(data.get, ("chsh_settings", "plates", "geometry"))
        return cls(
            rho=from_parts(data["rho"]),
            real_std=data["rho"]["real_std"],
            imag_std=data["rho"]["imag_std"],
            metrics=_metrics(data["metrics"]),
            uncorrected=_metrics(data["uncorrected"]),
            chsh_settings=None if settings is None else from_parts(settings),
            # Format 1 has none of the next six. Some databases do not keep the order of keys.
            budget={name: ranked(each) for name, each in data.get("budget", {}).items()},
            systematics={name: Size(**each) for name, each in data.get("systematics", {}).items()},
            advice=data.get("advice"),
            angles_assumed=data.get("angles_assumed", False),
            plates=plates and tuple(map(_metrics, plates)),
            geometry=geometry and tuple(map(Geometry.from_dict, geometry)),
            fit=Fit(**data["fit"]),
            warnings=tuple(Caveat(**each) for each in data["warnings"]),
            options=Options.from_dict(data["options"]),
            **{
                key: data[key]
                for key in ("corrections", "handedness", "raw_uids", "uid", "metadata", "version")
            },
        )

    def __repr__(self) -> str:
        return text_summary(self)

    def _repr_html_(self) -> str:
        return html_summary(self)


def _metric_data(metrics: Mapping[str, Metric]) -> dict[str, Any]:
    return {name: asdict(each) for name, each in metrics.items()}


def _metrics(data: Mapping[str, Any]) -> dict[str, Metric]:
    return {name: Metric(**each) for name, each in data.items()}


def _strict(value: Any) -> Any:
    """Plain lists, dictionaries and numbers, with None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
