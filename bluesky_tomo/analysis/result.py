"""`Result`: the findings of an analysis, which can print themselves and become JSON."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import Findings, Fit, Metric
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.summary import html_summary, text_summary
from bluesky_tomo.optics.arrays import from_parts, to_parts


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
                "metrics": {name: asdict(each) for name, each in self.metrics.items()},
                "uncorrected": {name: asdict(each) for name, each in self.uncorrected.items()},
                "chsh_settings": None if settings is None else to_parts(settings),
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
        settings = data["chsh_settings"]
        return cls(
            rho=from_parts(data["rho"]),
            real_std=data["rho"]["real_std"],
            imag_std=data["rho"]["imag_std"],
            metrics={name: Metric(**each) for name, each in data["metrics"].items()},
            uncorrected={name: Metric(**each) for name, each in data["uncorrected"].items()},
            chsh_settings=None if settings is None else from_parts(settings),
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


def _strict(value: Any) -> Any:
    """Plain lists, dictionaries and numbers, with None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
