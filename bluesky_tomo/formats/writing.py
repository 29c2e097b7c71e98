"""`write_result` and `write_counts`."""

import csv
import json
import os
from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from typing import Any, Literal

import numpy as np

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.bounding import UNPOLARIZED
from bluesky_tomo.analysis.counts import GATE, device_name
from bluesky_tomo.display.saving import prepare, replacing
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_spreadsheet, logger
from bluesky_tomo.formats.quantum_tomography import eval_text, json_text
from bluesky_tomo.formats.tables import write_table
from bluesky_tomo.optics.channels import pauli_labels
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
    """Write a result as .json (what `--json` prints), .csv (one table) or .npy (the matrix).

    The matrix is the density matrix of a state, or the Choi matrix of a process.
    """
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
    if counts.n_inputs and form != "native":
        raise InputError("Quantum-Tomography would take the counts of a process for a state's")
    if counts.background is not None:
        raise InputError(
            "this form has no place for a measured background, so it would give another state. "
            "Write the counts without --background, or import them and export --documents"
        )
    file = prepare(path, COUNTS_TYPES[form])
    with replacing(file) as stream:
        if form == "native":
            write_table(counts, stream)
        else:
            stream.write(json_text(counts) if file.suffix.lower() == ".json" else eval_text(counts))
    within = counts.corrections.get(GATE, "counter's window").partition(",")[0]
    lost = {
        f"the histograms (it has the counts within the {within})": counts.histograms is not None,
        **{
            f"the option {name}, which the analysis of these counts uses": True
            for name in ("frame", "reference", "lossy", "intensities")
            if (given := counts.suggested_options.get(name)) is not None and given is not False
        },
        "the dead time": counts.dead_time is not None and form != "native",
        "the assumption of unpolarized photons": UNPOLARIZED in counts.corrections,
    }
    if names := [name for name, is_lost in lost.items() if is_lost]:
        logger.warning("%s does not hold %s.", file, ", or ".join(names))


def _result_rows(result: Result) -> Iterator[dict[str, Any]]:
    data = result.to_dict()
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
    for index, plates in enumerate(result.plates or ()):
        row = device_name(index, result.n_qubits) if result.is_process else index + 1
        for name, metric in plates.items():
            cells = asdict(metric)
            yield {"kind": "plate", "name": name, "row": row, "text": cells.pop("note"), **cells}
    yield from _matrix_rows(data)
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


def _matrix_rows(data: dict[str, Any]) -> Iterator[dict[str, Any]]:
    n_qubits = data["n_qubits"]
    labels = dict.fromkeys(("rho", "unitary"), basis_labels(n_qubits))
    if data.get("choi"):
        labels["choi"] = basis_labels(2 * n_qubits)
        labels |= dict.fromkeys(("chi", "pauli_transfer"), pauli_labels(n_qubits))
    for (kind, names), part in product(labels.items(), ("real", "imag")):
        if part not in (matrix := data.get(kind) or {}):
            continue
        arrays = {"value": matrix[part]} | {
            key: matrix.get(f"{part}_{key}") for key in ("std", "syst")
        }
        for row, column in np.ndindex(len(names), len(names)):
            cells = {key: each and each[row][column] for key, each in arrays.items()}
            yield {"kind": kind, "name": part, "row": names[row], "column": names[column], **cells}


def _cell(value: Any) -> Any:
    return for_spreadsheet(value) if isinstance(value, str) else value
