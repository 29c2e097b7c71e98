"""`Result`: the findings of an analysis, which can print themselves and become JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import Any, Self

import numpy as np

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.findings import Findings, Fit, Metric, Size, ranked
from bluesky_tomo.analysis.metrics import MATRICES, Compensation
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.reporting import answers
from bluesky_tomo.analysis.reporting.printout import Printout
from bluesky_tomo.optics.arrays import from_parts, to_parts
from bluesky_tomo.optics.geometry import Geometry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Findings):
    __doc__ = Findings.__doc__

    @cached_property
    def compensation(self) -> Compensation | None:
        """The local rotations between the target and the state, and the plates that undo them.

        None without a target. Give the result as the `frame` of a later scan to measure as if those
        plates were in the beam.
        """
        return answers.compensation(self)

    @cached_property
    def leading_state(self) -> answers.LeadingState | None:
        """The eigenstate with the largest eigenvalue, as a ket and in words."""
        return answers.leading_state(self)

    @cached_property
    def witness(self) -> answers.Witness | None:
        """Whether the fidelity proves genuine multipartite entanglement.

        None unless the target is an entangled pure state of three or more qubits, such as ghz or w.
        """
        return answers.witness(self)

    def details(self) -> Printout:
        """The full printout: every metric, the matrix with its errors, and all assumptions."""
        return Printout(self, full=True)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the counts, the metrics and the matrix. Returns the Matplotlib figure.

        Parameters
        ----------
        path
            Also save the figure there, as PNG, SVG or PDF.
        """
        return import_module("bluesky_tomo.display").plot_result(self, path)

    def reduced(self, qubits: Sequence[int], target: Any = None) -> "Result":
        """The state of some of the qubits, with its own metrics and errors.

        A result that was read from storage has no counts to find errors from. It gives the values
        alone, with a warning that says how to get their errors.

        Parameters
        ----------
        qubits
            Their numbers from 0, in the order that they are to have.
        target
            A state of those qubits, for the fidelity.
        """
        return import_module("bluesky_tomo.pipeline").reduced(self, qubits, target)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what `--json` prints. It leaves out the residuals."""
        errors = {"real_std": self.real_std, "imag_std": self.imag_std}
        settings, state = self.chsh_settings, self.leading_state
        return _strict(
            {
                "n_qubits": self.n_qubits,
                "method": self.method,
                "raw_uid": self.raw_uid,
                "raw_uids": self.raw_uids,
                "uid": self.uid,
                "handedness": self.handedness,
                "rho": None if self.rho is None else to_parts(self.rho) | errors,
                "metrics": _metric_data(self.metrics),
                "uncorrected": _metric_data(self.uncorrected),
                "chsh_settings": None if settings is None else to_parts(settings),
                "leading_state": state and asdict(state) | {"ket": to_parts(state.ket)},
                "compensation": self.compensation and self.compensation.to_dict(),
                "witness": self.witness and asdict(self.witness),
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
        """The inverse of `to_dict`. The data of a process give a `ProcessResult`."""
        if data.get("choi") and not cls.is_process:
            return import_module(f"{__package__}.process_result").ProcessResult.from_dict(data)
        settings, plates, geometry = map(data.get, ("chsh_settings", "plates", "geometry"))
        matrix = data["choi" if cls.is_process else "rho"]
        return cls(
            rho=matrix and from_parts(matrix),
            n_qubits=data.get("n_qubits", 0),
            real_std=matrix and matrix["real_std"],
            imag_std=matrix and matrix["imag_std"],
            element_errors={
                f"{name}_{key}": np.array(values)
                for name in MATRICES
                for key, values in data.get(name, {}).items()
                if "_" in key and values is not None
            },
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
        return repr(Printout(self, full=False))

    def _repr_html_(self) -> str:
        return Printout(self, full=False)._repr_html_()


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
