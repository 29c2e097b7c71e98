"""A `Result` as a run of its own."""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import Residuals
from bluesky_tomo.analysis.metrics import MATRICES, in_display_order
from bluesky_tomo.documents.runs import Document, Run, compose_run, short_uid, tomo_header
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Real

RESULT = "result"
# Six qubits' Pauli projections. The raw run and the matrix are enough to make more again.
_MOST_STORED_RESIDUALS = 6**6


def result_documents(
    result: Result, uid: str | None = None, automatic: bool = False
) -> list[tuple[str, Document]]:
    """The run for a result. `automatic` marks one made as its scan ended, not on request."""
    summary = result.to_dict()
    # What follows from the matrix is not stored, since for a process it is as large.
    for key in ("uid", "rho", *MATRICES, "kraus", "unitary", "mueller"):
        summary.pop(key, None)
    summary |= {"process": True} if result.is_process else {}
    streams: Document = {
        "metrics": {"metric": list(result.metrics)}
        | {
            part: [each[part] for each in summary["metrics"].values()]
            for part in ("value", "std", "low", "high", "syst", "total_low", "total_high")
        },
    }
    if result.rho is not None:
        rows, columns = np.indices(result.rho.shape)
        matrices: Document = {
            "row": rows,
            "column": columns,
            "real": result.rho.real,
            "imag": result.rho.imag,
        }
        errors = {"real_std": result.real_std, "imag_std": result.imag_std, **result.element_errors}
        elements = {
            name: [None] * rows.size if values is None else np.ravel(values).tolist()
            for name, values in (matrices | errors).items()
        }
        streams = {"primary": elements} | streams
    if (residuals := result.residuals) and len(residuals.labels) <= _MOST_STORED_RESIDUALS:
        streams["residuals"] = {
            "projection": list(residuals.labels),
            "measured": residuals.measured.tolist(),
            "fitted": residuals.fitted.tolist(),
            "sigma": residuals.sigmas.tolist(),
        } | ({} if residuals.times is None else {"time_counted": residuals.times.tolist()})
    # No scan_id: it would take db[scan_id] away from the raw run.
    start = {"plan_name": "tomography_result"} | tomo_header(
        RESULT, format=2, automatic=automatic, **summary
    )
    return compose_run(start, streams, uid)


def result_from_run(run: Run) -> Result:
    """The inverse of `result_documents`."""
    tomo = run.tomo(RESULT)
    of_process, elements = bool(tomo.get("process")), run.rows()
    size = (4 if of_process else 2) ** tomo["n_qubits"]
    # Bounds from incomplete projections have no matrix, and no value for their one metric.
    bounded = list(tomo["metrics"]) == ["fidelity"]
    if run.stop is None or len(elements) != size**2 * (not bounded):
        raise InputError(
            f"result {short_uid(run.start)} was not stored whole; analyse its run again"
        )

    def column(name: str) -> Real | None:
        values = np.array([each[name] for each in elements], float).reshape(size, size)
        return None if np.isnan(values).all() else values

    matrix = (
        None
        if bounded
        else {part: column(part) for part in ("real", "imag", "real_std", "imag_std")}
    )
    metrics = {name: tomo["metrics"][name] for name in in_display_order(tomo["metrics"])}
    data = {"choi" if of_process else "rho": matrix, "uid": run.uid, "metrics": metrics}
    result = Result.from_dict(tomo | data)
    if of_process:
        errors = {name: column(name) for name in elements[0] if name.startswith(MATRICES)}
        result = replace(result, element_errors=errors)  # type: ignore[arg-type]
    if not (rows := run.rows("residuals")):
        return result
    measured, fitted, sigmas = (
        np.array([row[key] for row in rows], float) for key in ("measured", "fitted", "sigma")
    )
    labels = tuple(row["projection"] for row in rows)
    times = np.array([row["time_counted"] for row in rows]) if "time_counted" in rows[0] else None
    return replace(result, residuals=Residuals(labels, measured, fitted, sigmas, times))
