"""Runs and their results in brief, from start and stop documents alone."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.analysis.metrics import in_display_order
from bluesky_tomo.catalog.selection import entry
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError

if TYPE_CHECKING:
    import pandas

_COLUMNS = (
    "time",
    "scan_id",
    "sample",
    "n_qubits",
    "scheme",
    "status",
    "simulated",
    "result_uid",
    "process",
)
_ERRORS = ("std", "low", "high", "syst", "total_low", "total_high")
_SUFFIXES = {"value": ""} | {part: f"_{part}" for part in _ERRORS}


def summary(run: Document, result: Document | None) -> dict[str, Any]:
    """A measurement's metadata, with the start document of one of its results."""
    start, stop = run["start"], run.get("stop") or {}
    return {
        "uid": start["uid"],
        "time": start["time"],
        "scan_id": start.get("scan_id"),
        "sample": start.get("sample"),
        "n_qubits": start["tomo"]["n_qubits"],
        "process": bool(start["tomo"].get("n_inputs")),
        "scheme": start["tomo"].get("scheme"),
        "status": stop.get("exit_status", "unfinished"),
        "simulated": str(entry(start, "tomo.counter.description")).startswith("simulated"),
        "result_uid": result and result["uid"],
        "metrics": result and result["tomo"]["metrics"],
        "warnings": result and [each["code"] for each in result["tomo"]["warnings"]],
        "view": result and view_of(result["tomo"]),
    }


def view_of(tomo: Document) -> str:
    """In a few words, how a result differs from the whole state at the analyzers; or nothing."""
    options, gate = tomo["options"], tomo.get("corrections", {}).get(GATE, "")
    qubits = ",".join(str(each + 1) for each in options.get("qubits") or ())
    parts = [qubits and f"only qubit(s) {qubits}", gate.partition(",")[0]]
    parts += [f"with a {name}" for name in ("frame", "reference") if options.get(name)]
    return "; ".join(filter(None, parts))


def result_columns(tomo: Document) -> dict[str, Any]:
    """A result's part of a table's row, from `Result.to_dict` or from a stored `tomo` entry."""
    target, metrics = tomo["options"]["target"], tomo["metrics"]
    row = {
        "method": tomo["method"],
        "target": "custom" if isinstance(target, dict) else target,
        "warnings": " ".join(dict.fromkeys(each["code"] for each in tomo["warnings"])),
    }
    for name in in_display_order(metrics):
        for part, suffix in _SUFFIXES.items():
            number = metrics[name].get(part)
            row[name + suffix] = float("nan" if number is None else number)
    return row | {"view": view_of(tomo)}


def metrics_table(
    pairs: Sequence[tuple[Document, Document | None]], columns: Sequence[str]
) -> "pandas.DataFrame":
    """A row for each (measurement, result), by uid. `columns` are further start-document keys."""
    import pandas

    rows = []
    for run, result in pairs:
        row = summary(run, result)
        del row["metrics"], row["warnings"], row["view"]
        row["time"] = datetime.fromtimestamp(row["time"])
        row |= {key: entry(run["start"], key) for key in columns if key not in row}
        rows.append(row | (result_columns(result["tomo"]) if result else {}))
    for key in columns:
        if rows and key not in _COLUMNS and all(row[key] is None for row in rows):
            raise InputError(f"none of these runs has {key!r} in its start document")
    names = ["uid", *_COLUMNS, *columns, "method", "target", "warnings", "view"]
    names += (name for row in rows for name in row)
    return pandas.DataFrame(rows, columns=list(dict.fromkeys(names))).set_index("uid")
