"""A `Result` as a run of its own."""

from dataclasses import replace

import numpy as np

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import Residuals
from bluesky_tomo.analysis.metrics import metric_rules
from bluesky_tomo.documents.runs import Document, Run, compose_run, short_uid, tomo_header
from bluesky_tomo.errors import InputError

RESULT = "result"
# Six qubits' Pauli projections. The raw run and the matrix are enough to make more again.
_MOST_STORED_RESIDUALS = 6**6


def result_documents(
    result: Result, uid: str | None = None, automatic: bool = False
) -> list[tuple[str, Document]]:
    """The run for a result. `automatic` marks one made as its scan ended, not on request."""
    summary = result.to_dict()
    matrix = summary.pop("rho")
    del summary["uid"]
    size = 2**result.n_qubits
    rows, columns = np.divmod(np.arange(size**2), size)
    streams = {
        "metrics": {"metric": list(result.metrics)}
        | {
            part: [each[part] for each in summary["metrics"].values()]
            for part in ("value", "std", "low", "high", "syst", "total_low", "total_high")
        },
    }
    if matrix is not None:
        elements = {"row": rows.tolist(), "column": columns.tolist()} | {
            part: [None] * size**2 if values is None else np.ravel(values).tolist()
            for part, values in matrix.items()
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
    size, elements = 2 ** tomo["n_qubits"], run.rows()
    # Bounds from incomplete projections have no matrix, and no value for their one metric.
    bounded = list(tomo["metrics"]) == ["fidelity"]
    if run.stop is None or len(elements) != size**2 * (not bounded):
        raise InputError(
            f"result {short_uid(run.start)} was not stored whole; analyse its run again"
        )
    matrix = {}
    for part in () if bounded else ("real", "imag", "real_std", "imag_std"):
        values = np.array([each[part] for each in elements], float).reshape(size, size)
        matrix[part] = None if np.isnan(values).all() else values
    # Some databases do not keep the order of keys.
    metrics = {
        name: tomo["metrics"][name] for name in metric_rules(size) if name in tomo["metrics"]
    }
    result = Result.from_dict(tomo | {"rho": matrix or None, "uid": run.uid, "metrics": metrics})
    if not (rows := run.rows("residuals")):
        return result
    measured, fitted, sigmas = (
        np.array([row[key] for row in rows], float) for key in ("measured", "fitted", "sigma")
    )
    labels = tuple(row["projection"] for row in rows)
    times = np.array([row["time_counted"] for row in rows]) if "time_counted" in rows[0] else None
    return replace(result, residuals=Residuals(labels, measured, fitted, sigmas, times))
