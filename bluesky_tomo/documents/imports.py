"""Counts from a file as a run, and back again with nothing lost."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import BY_SETTING, Caveat
from bluesky_tomo.analysis.histograms import Histograms
from bluesky_tomo.documents.layout import LABEL_FIELD, PROCESS_FORMAT, TIMING_FORMAT
from bluesky_tomo.documents.runs import Document, Run, compose_run, short_uid, tomo_header
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import read_only
from bluesky_tomo.optics.states import as_measured, label_kets

IMPORT = "import"
_BY_OUTCOME = ("counts", "window", "efficiency", "background", "background_std")


def outcome_names(name: str, counts: Counts) -> list[str]:
    """One column name an outcome, such as counts_TR; the name alone with one detector a qubit."""
    if counts.detectors == 1:
        return [name]
    return [f"{name}_{''.join(ports)}" for ports in product("TR", repeat=counts.n_photons)]


def singles_names(n_qubits: int, detectors: int) -> list[str]:
    """One column name a detector, such as singles_1 or singles_1T."""
    ports = "TR" if detectors == 2 else [""]
    return [f"singles_{qubit + 1}{port}" for qubit in range(n_qubits) for port in ports]


def fingerprint(counts: Counts) -> str:
    """The same for a file that is read again in the same way, wherever it has been moved."""
    about = [counts.handedness, counts.pulse_rate, dict(counts.suggested_options)]
    about += [counts.metadata.get(key) for key in ("sha256", "sample")]
    about += [counts.n_inputs] if counts.n_inputs else []
    digest = hashlib.sha256(json.dumps(about, default=str).encode())
    arrays = {
        name: getattr(counts, name)
        for name in ("projectors", "crosstalk", *BY_SETTING, "dead_time")
    }
    if counts.histograms is not None:
        arrays |= {"delays": counts.histograms.delays, "histograms": counts.histograms.counts}
    for name, array in arrays.items():
        if array is not None:
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def import_documents(counts: Counts, **metadata: Any) -> list[tuple[str, Document]]:
    """The run for counts that were measured elsewhere. `metadata` go in its start document."""
    qubits = range(1, counts.n_qubits + 1)
    names = {
        # Not "time", which is every event's own time stamp in the stored table.
        "times": ["counting_time"],
        "intensity": ["intensity"],
        "intensity_std": ["intensity_std"],
        "singles": singles_names(counts.n_photons, counts.detectors),
        "angles": [f"{plate}_{qubit}" for qubit in qubits for plate in ("hwp", "qwp")],
        "projectors": [
            f"{amplitude}_{qubit}_{part}"
            for qubit, amplitude, part in product(qubits, ("alpha", "beta"), ("real", "imag"))
        ],
    } | {name: outcome_names(name, counts) for name in _BY_OUTCOME}
    arrays = {name: each for name in BY_SETTING if (each := getattr(counts, name)) is not None}
    if not _labels_suffice(counts):
        arrays["projectors"] = np.ascontiguousarray(counts.projectors).view(float)
    stream: dict[str, Any] = {} if counts.labels is None else {LABEL_FIELD: list(counts.labels)}
    for name, array in arrays.items():
        stream |= zip(names[name], array.reshape(len(counts), -1).T.tolist(), strict=True)
    timing: Document = {}
    if (histograms := counts.histograms) is not None:
        fields = outcome_names("histogram", counts)
        timing["histogram"] = {"fields": fields, "delays": histograms.delays.tolist()}
        stream |= zip(fields, histograms.counts.swapaxes(0, 1), strict=True)
    if counts.dead_time is not None:
        timing["dead_time"] = counts.dead_time.tolist()
    if counts.corrections:
        timing["corrections"] = dict(counts.corrections)
    oldest = TIMING_FORMAT if timing or counts.background is not None else 1
    is_new = counts.n_inputs or "intensities" in counts.suggested_options
    header = tomo_header(
        IMPORT,
        format=PROCESS_FORMAT if is_new else oldest,
        n_qubits=counts.n_photons,
        **({"n_inputs": counts.n_inputs} if counts.n_inputs else {}),
        points=len(counts),
        fingerprint=fingerprint(counts),
        fields={name: names[name] for name in arrays},
        labelled=counts.labels is not None,
        handedness=counts.handedness,
        geometry=counts.geometry and [each.to_dict() for each in counts.geometry],
        pulse_rate=counts.pulse_rate,
        crosstalk=None if counts.crosstalk is None else counts.crosstalk.tolist(),
        metadata=dict(counts.metadata),
        warnings=[asdict(each) for each in counts.warnings],
        suggested_options=dict(counts.suggested_options),
        **timing,
    )
    sample = {"sample": counts.metadata["sample"]} if "sample" in counts.metadata else {}
    start = {"plan_name": "tomography_import", **sample, **metadata, **header}
    return compose_run(start, {"primary": stream})


def counts_from_import(run: Run) -> Counts:
    """The inverse of `import_documents`."""
    tomo, rows = run.tomo(IMPORT), run.rows()
    if len(rows) != tomo["points"]:
        raise InputError(f"run {short_uid(run.start)} was not stored whole; import its file again")
    arrays: dict[str, Any] = {}
    n_inputs = tomo.get("n_inputs", 0)
    for name, fields in tomo["fields"].items():
        array = np.array([[row[field] for field in fields] for row in rows], float)
        if name in ("singles", "angles", "projectors"):
            array = array.reshape(len(rows), tomo["n_qubits"] + n_inputs * (name != "singles"), -1)
        arrays[name] = array[:, 0] if name in ("times", "intensity", "intensity_std") else array
    labels = tuple(row[LABEL_FIELD] for row in rows) if tomo["labelled"] else None
    if "projectors" in arrays:
        projectors = arrays.pop("projectors").view(complex)
    else:
        projectors = as_measured(label_kets(labels or (), tomo["handedness"]), n_inputs)
    if about := tomo.get("histogram"):
        by_outcome = np.array([[row[field] for field in about["fields"]] for row in rows])
        arrays["histograms"] = Histograms(about["delays"], by_outcome)
    return Counts(
        read_only(projectors),
        n_inputs=n_inputs,
        dead_time=tomo.get("dead_time"),
        corrections=tomo.get("corrections", {}),
        labels=labels,
        geometry=tomo["geometry"] and tuple(map(Geometry.from_dict, tomo["geometry"])),
        raw_uids=(run.uid,),
        warnings=tuple(Caveat(**each) for each in tomo["warnings"]),
        **arrays,
        **{
            key: tomo[key]
            for key in ("handedness", "pulse_rate", "crosstalk", "metadata", "suggested_options")
        },
    )


def counts_from_imports(runs: Sequence[Run]) -> Counts:
    """The counts of one imported file, or of several that describe the same apparatus."""
    parts = [counts_from_import(run) for run in runs]
    last = parts[-1]
    if len(parts) == 1:
        return last
    for run, part in zip(runs, parts, strict=True):
        for name, value in _apparatus(part).items():
            if value != _apparatus(last)[name]:
                raise InputError(
                    f"runs {short_uid(run.start)} and {short_uid(runs[-1].start)} differ in their "
                    f"{name}, so they cannot be taken together"
                )
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("projectors", *BY_SETTING)
        if getattr(last, name) is not None
    }
    if last.histograms is not None:
        joined["histograms"] = Histograms.joined(
            [part.histograms for part in parts if part.histograms]
        )
    joined["corrections"] = {
        name: ", or ".join(dict.fromkeys(part.corrections[name] for part in parts))
        for name in last.corrections
    }
    metadata = {key: value for key, value in last.metadata.items() if key != "sha256"}
    metadata["source"] = ", ".join(str(part.metadata.get("source", "")) for part in parts)
    return replace(
        last,
        labels=tuple(part.label(row) for part in parts for row in range(len(part))),
        raw_uids=tuple(run.uid for run in runs),
        metadata=metadata,
        warnings=tuple(dict.fromkeys(each for part in parts for each in part.warnings)),
        **joined,
    )


def _apparatus(counts: Counts) -> dict[str, object]:
    return {
        "qubits or detectors": (counts.n_qubits, counts.n_inputs, counts.detectors),
        "columns": [getattr(counts, name) is None for name in (*BY_SETTING, "histograms")],
        "gating": sorted(counts.corrections),
        "dead times": None if counts.dead_time is None else counts.dead_time.tolist(),
        "handedness": counts.handedness,
        "geometry": counts.geometry,
        "pulse rate": counts.pulse_rate,
        "crosstalk": None if counts.crosstalk is None else counts.crosstalk.tolist(),
        "requested corrections": dict(counts.suggested_options),
    }


def _labels_suffice(counts: Counts) -> bool:
    try:
        kets = label_kets(counts.labels or (), counts.handedness)
    except InputError:
        return False
    return np.array_equal(kets, counts.kets)
