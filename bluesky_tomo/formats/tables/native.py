"""Writing the native table, and the line at its top that holds what has no column."""

import csv
import json
import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.documents.imports import outcome_names, singles_names
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import labels_of, parse_json
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.states import label_kets

_PREFIX = "# bluesky-tomo:"
_GEOMETRIES = ("geometry", "preparer_geometry")
_STATED = ("handedness", "sample", "pulse_rate", "crosstalk", "dead_time", *_GEOMETRIES)


def write_table(counts: Counts, file: IO[str]) -> None:
    """The counts as CSV that `read_counts` reads back to the same state or process."""
    labels, n_qubits, n_inputs = _labels(counts), counts.n_photons, counts.n_inputs
    columns: dict[str, Iterable[Any]] = {}
    if labels is not None:
        columns |= {"input": (each[:n_inputs] for each in labels)} if n_inputs else {}
        columns["projection"] = (each[n_inputs:] for each in labels)
    stated: dict[str, Any] = {
        "handedness": None if counts.handedness == "H-iV" else counts.handedness,
        "sample": counts.metadata.get("sample"),
        "accidentals": counts.suggested_options.get("accidentals"),
        "pulse_rate": counts.pulse_rate,
        "crosstalk": None if counts.crosstalk is None else counts.crosstalk.tolist(),
        "dead_time": None if counts.dead_time is None else counts.dead_time.tolist(),
    }

    def add(names: list[str], values: Any) -> None:
        for name, column in zip(names, values.reshape(len(counts), -1).T, strict=True):
            columns[name] = map(_number, column)

    def each_qubit(*names: str) -> list[str]:
        own = [f"{name}_{qubit + 1}" for qubit in range(n_qubits) for name in names]
        return [f"input_{name}" for name in own if n_inputs] + own

    add(outcome_names("counts", counts), counts.counts)
    add(["time"], counts.times)
    if counts.singles is not None:
        add(singles_names(n_qubits, counts.detectors), counts.singles)
    for name in ("intensity", "intensity_std", "efficiency", "window"):
        if (values := getattr(counts, name)) is not None:
            add([name] if values.ndim == 1 else outcome_names(name, counts), values)
    if counts.angles is not None:
        add([f"{name} (deg)" for name in each_qubit("hwp", "qwp")], counts.angles)
        geometry = [each.to_dict() for each in counts.with_handedness("H-iV").geometry or ()]
        stated["geometry"] = geometry[n_inputs:]
        stated["preparer_geometry"] = geometry[:n_inputs] or None
    elif labels is None or not _are_ideal(counts, labels):
        add(each_qubit("alpha", "beta"), counts.kets)
    if stated := {key: value for key, value in stated.items() if value is not None}:
        line = re.sub(r'"(?:[^"\\]|\\.)*"', _without_formulas, json.dumps(stated))
        file.write(f"{_PREFIX} {line}\n")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def stated_options(text: str, options: ReadOptions) -> tuple[dict[str, Any], dict[str, bool]]:
    """The options in the table's first line that were not given, and the analysis it asks for."""
    first = text[: max(text.find("\n"), 0)]
    if _PREFIX not in first:
        return {}, {}
    try:
        stated = parse_json(first.partition(_PREFIX)[2].rstrip(",;\t "))
        asked = {"accidentals": True} if stated.pop("accidentals", None) is True else {}
        if unknown := stated.keys() - _STATED:
            raise InputError(f"{min(unknown)!r} is none of {', '.join(_STATED)}")
        for key in (key for key in _GEOMETRIES if isinstance(stated.get(key), list)):
            stated[key] = [Geometry.from_dict(each) for each in stated[key]]
        unset = {key: stated[key] for key in stated.keys() - options.given()}
        ReadOptions(**unset)
        return unset, asked
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"line 1: the settings after {_PREFIX!r} are damaged, as a spreadsheet may leave them "
            f"({error}). Mend the line, or remove it and give them as options"
        ) from None


def _without_formulas(string: re.Match[str]) -> str:
    """A JSON string in which no separator begins a cell that a spreadsheet would run."""
    return re.sub(r"[,;](?= *[=+@-])", lambda sign: f"\\u{ord(sign[0]):04x}", string[0])


def _labels(counts: Counts) -> tuple[str, ...] | None:
    """The labels if they are all letters."""
    labels = counts.labels or labels_of(counts.kets, counts.handedness)
    pattern = re.compile(f"[HVDARL]{{{counts.n_qubits}}}")
    return labels if all(map(pattern.fullmatch, labels)) else None


def _are_ideal(counts: Counts, labels: tuple[str, ...]) -> bool:
    """Whether the labels give the projectors, up to their phases."""
    every = counts.kets
    for start in range(0, len(counts), 50_000):
        part = slice(start, start + 50_000)
        ideal, kets = label_kets(labels[part], counts.handedness), every[part]
        if abs(ideal[..., 0] * kets[..., 1] - ideal[..., 1] * kets[..., 0]).max() > 1e-12:
            return False
    return True


def _number(value: Any) -> str:
    if isinstance(value, np.complexfloating):
        return repr(complex(value))
    text = repr(float(value)).removesuffix(".0")
    # Three decimals could be taken for thousands.
    return f"{text}0" if text[-4:-3] == "." else text
