"""`write_result` and `write_counts`."""

import csv
import json
import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.display.saving import prepare, replacing
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_spreadsheet
from bluesky_tomo.formats.quantum_tomography import eval_text, json_text
from bluesky_tomo.formats.tables import write_table
from bluesky_tomo.optics.states import basis_labels

RESULT_TYPES = (".json", ".csv", ".npy")
COUNTS_TYPES = {"native": (".csv",), "quantum-tomography": (".txt", ".json")}
_COLUMNS = (
    "kind",
    "name",
    "row",
    "column",
    "value",
    "std",
    "low",
    "high",
    "text",
    "syst",
    "total_low",
    "total_high",
)


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as .json (what `--json` prints), .csv (one table) or .npy (the matrix)."""
    file = prepare(path, RESULT_TYPES)
    suffix = file.suffix.lower()
    if suffix == ".npy" and result.rho is None:
        raise InputError("these counts do not fix the state, so there is no matrix: use .json")
    with replacing(file, encoding=None if suffix == ".npy" else "utf-8") as stream:
        if suffix == ".npy":
            np.save(stream, np.asarray(result.rho))
        elif suffix == ".json":
            stream.write(json.dumps(result.to_dict(), allow_nan=False) + "\n")
        else:
            writer = csv.DictWriter(stream, _COLUMNS)
            writer.writeheader()
            for row in _result_rows(result):
                writer.writerow({key: _cell(value) for key, value in row.items()})


def write_counts(
    counts: Counts,
    path: str | os.PathLike[str],
    form: Literal["native", "quantum-tomography"] = "native",
) -> None:
    """Write counts as the native table (.csv), or for Quantum-Tomography (.txt or .json)."""
    if form not in COUNTS_TYPES:
        raise InputError(f"form must be one of {', '.join(COUNTS_TYPES)}, not {form!r}")
    file = prepare(path, COUNTS_TYPES[form])
    with replacing(file) as stream:
        if form == "native":
            write_table(counts, stream)
        else:
            stream.write(json_text(counts) if file.suffix.lower() == ".json" else eval_text(counts))


def _result_rows(result: Result) -> Iterator[dict[str, Any]]:
    data, labels = result.to_dict(), basis_labels(result.n_qubits)
    for each in result.warnings:
        yield {"kind": "warning", "name": each.code, "text": each.message}
    for kind, metrics in (("metric", result.metrics), ("uncorrected", result.uncorrected)):
        for name, metric in metrics.items():
            cells = asdict(metric)
            yield {"kind": kind, "name": name, "text": cells.pop("note"), **cells}
    for name, by_source in result.budget.items():
        for source, error in by_source.items():
            yield {"kind": "budget", "name": name, "row": source, "value": error}
    for source, size in result.systematics.items():
        yield {"kind": "systematic", "name": source, "value": size.rms, "text": size.origin}
    if result.advice:
        yield {"kind": "advice", "text": result.advice}
    for analyzer, plates in enumerate(result.plates or (), 1):
        for name, metric in plates.items():
            cells = asdict(metric)
            yield {
                "kind": "plate",
                "name": name,
                "row": analyzer,
                "text": cells.pop("note"),
                **cells,
            }
    for part in () if result.rho is None else ("real", "imag"):
        values, errors = data["rho"][part], data["rho"][f"{part}_std"]
        for row, column in np.ndindex(len(labels), len(labels)):
            cells = {"value": values[row][column], "std": errors and errors[row][column]}
            yield {
                "kind": "rho",
                "name": part,
                "row": labels[row],
                "column": labels[column],
                **cells,
            }
    about = {key: data[key] for key in ("n_qubits", "handedness", "raw_uids", "uid", "version")}
    for kind, entries in (
        ("fit", data["fit"]),
        ("correction", data["corrections"]),
        ("option", data["options"]),
        ("provenance", data["metadata"] | about),
    ):
        for name, value in entries.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                yield {"kind": kind, "name": name, "value": value}
            elif value not in (None, []):
                text = value if isinstance(value, str) else json.dumps(value)
                yield {"kind": kind, "name": name, "text": text}


def _cell(value: Any) -> Any:
    return for_spreadsheet(value) if isinstance(value, str) else value
