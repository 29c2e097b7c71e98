"""A tomography scan as documents, and its `Counts`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import INPUT, Caveat
from bluesky_tomo.analysis.findings import Metric
from bluesky_tomo.documents.layout import LABEL_FIELD, SETTING_FIELD, Layout
from bluesky_tomo.documents.runs import Document, Run, short_uid, tomo_header
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Scheme, make_scheme
from bluesky_tomo.optics.arrays import from_parts, to_parts
from bluesky_tomo.optics.schemes import make_process_scheme

SCAN = "scan"
OUTCOME = "outcome"
# How a simulated bench's counter describes itself, before the name of its file.
SIMULATED_BENCH = "simulated bench "
# The entry of a start document in which `scan` keeps its analysis options, for a continuation.
ANALYSIS_OPTIONS = "analysis_options"
# Of a run whose counts may be withdrawn or replaced. A reader of format 1 would use them all.
WITHDRAWAL_FORMAT = 2
# The entry of `tomo` with the options of `analyze` that a plan was given, such as its target.
RUN_OPTIONS = "options"
_VIEW_OPTIONS = ("target", "frame", "reference", "lossy")
# Entries of the start document that results repeat, so that they can be searched alike.
_PROVENANCE = ("sample", "operator", "purpose", "series", INPUT)


def scan_header(
    layout: Layout, scheme: Scheme, points: int | None, continues: Sequence[str] = (), **more: Any
) -> Document:
    """The start document's entry. `points` is None if the plan decides as it goes."""
    contents: Document = {"scheme": scheme.name, "points": points, "continues": list(continues)}
    if scheme.name == "custom":
        more["kets"] = to_parts(scheme.kets)
    return tomo_header(SCAN, **contents, **(layout.to_dict() | more))


def scheme_of(run: Run) -> Scheme:
    """The settings that a scan's `setting` field counts through."""
    tomo = run.tomo(SCAN)
    settings = tomo["scheme"]
    if settings == "custom":
        settings = list(from_parts(tomo["kets"]))
    make = make_process_scheme if tomo.get("n_inputs") else make_scheme
    return make(settings, tomo["n_qubits"], Layout.from_dict(tomo).counter.detectors)


def joint_size(tomo: Document) -> int:
    """A measurement's qubits with any inputs, by which the work of its analysis grows."""
    return tomo.get("n_qubits", 0) + tomo.get("n_inputs", 0)


def continued_uids(run: Run) -> list[str]:
    """The earlier scans that this one completes, oldest first."""
    return list(run.start["tomo"].get("continues", []))


def options_for(run: Run, usual: Mapping[str, Any]) -> Document:
    """The options for a run's automatic analysis: those that its plan was given come first."""
    own = run.start["tomo"].get(RUN_OPTIONS, {})
    # A plan's target is one of all its qubits.
    return {**usual, **own} | ({"qubits": None} if "target" in own else {})


def rows_of(runs: Sequence[Run]) -> list[Document]:
    """The events' data of scans, oldest first, without those that a continuation took again."""
    replaced: dict[str, set[int]] = {}
    for run in runs:
        if again := set(run.start["tomo"].get("redo", ())):
            for uid in continued_uids(run):
                replaced.setdefault(uid, set()).update(again)
    return [
        row
        for run in runs
        for row in run.rows()
        if row.get(SETTING_FIELD) not in replaced.get(run.uid, ())
    ]


def shortfall(run: Run) -> str | None:
    """How a scan ended early, as the end of a sentence; None if it did not."""
    points, done = run.tomo(SCAN)["points"], len(run.rows())
    progress = f"after {done}{'' if points is None else f' of {points}'} settings"
    if run.stop is None:
        return None if done == points else f"is unfinished {progress}"
    if (status := run.stop["exit_status"]) != "success":
        reason = f" ({run.stop['reason']})" if run.stop.get("reason") else ""
        return f"{'was aborted' if status == 'abort' else 'failed'} {progress}{reason}"
    return None if points is None or done >= points else f"was stopped {progress}"


def precision_outcome(reason: str, found: Metric, counting: float, moving: float) -> Document:
    """The event with which a scan to a precision ends: "precision", "time" or "apparatus"."""
    value, std, syst = (
        np.nan if each is None else float(each) for each in (found.value, found.std, found.syst)
    )
    times = {"counting_time": float(counting), "moving_time": float(moving)}
    return {"reason": reason, "value": value, "std": std, "syst": syst, **times}


def stopping_note(run: Run) -> tuple[bool, str] | None:
    """For a scan to a precision: whether it got there, and a sentence on why it stopped."""
    if not (outcomes := run.rows(OUTCOME)):
        return None
    outcome, goal = outcomes[-1], run.start["tomo"]["goal"]
    wanted = f"an error of {goal['precision']:g} in the {goal['metric']}"
    text = {
        "precision": f"Reached {wanted}",
        "time": f"Stopped at the time limit of {goal['max_time']:g} s, short of {wanted}",
        "apparatus": f"Stopped short of {wanted}, which errors other than shot noise rule out",
    }[outcome["reason"]]
    spent = (
        f"{outcome['counting_time']:.4g} s of counting and {outcome['moving_time']:.0f} s of moves"
    )
    return outcome["reason"] == "precision", f"{text}, after {spent}."


def _apparatus_warnings(run: Run) -> list[Caveat]:
    """For a scan to a precision: a warning if its systematic error is the larger."""
    for outcome in run.rows(OUTCOME)[-1:]:
        if (syst := outcome.get("syst") or 0) > (outcome["std"] or np.inf):
            metric = run.start["tomo"]["goal"]["metric"]
            message = (
                f"The apparatus, not the counting, limits the {metric}: as the scan ended its "
                f"systematic error was {syst:.2g}, and its statistical error {outcome['std']:.2g}. "
                "Counting for longer will gain little: see the budget."
            )
            return [Caveat("apparatus_limited", message)]
    return []


def counts_from_scans(runs: Sequence[Run]) -> Counts:
    """The counts of one scan, or of several that were taken with the same apparatus."""
    layouts = [Layout.from_dict(run.tomo(SCAN)) for run in runs]
    for run, layout in zip(runs, layouts, strict=True):
        require_same_apparatus(layout, layouts[-1], f"run {short_uid(run.start)}")
    rows = rows_of(runs)
    last = runs[-1]
    if not rows:
        raise InputError(f"run {short_uid(last.start)} has no counts: it {shortfall(last)}")
    continued = {uid for run in runs for uid in continued_uids(run)}
    warnings = [
        Caveat("partial_scan", f"Run {short_uid(run.start)} {ending}.")
        for run in runs
        if run.uid not in continued and (ending := shortfall(run))
    ]
    if len(counters := dict.fromkeys(each.counter.description for each in layouts)) > 1:
        message = (
            f"These runs were counted by {' and by '.join(counters)}, and taken as one source."
        )
        warnings.append(Caveat("different_counters", message))
    if len(sent := {str(run.start[INPUT]) for run in runs if INPUT in run.start}) > 1:
        raise InputError(
            f"these runs cannot be joined: they sent the inputs {' and '.join(sorted(sent))}"
        )
    asked = [run.start["tomo"].get(RUN_OPTIONS, {}) for run in runs]
    if names := [
        key for key in _VIEW_OPTIONS if any(x.get(key) != asked[-1].get(key) for x in asked)
    ]:
        message = (
            f"These runs differ in the options that they were started with: {', '.join(names)}. "
            f"Unless you give those, they are as in the last run, {short_uid(last.start)}."
        )
        warnings.append(Caveat("different_options", message))
    metadata = {key: last.start[key] for key in _PROVENANCE if key in last.start}
    metadata["source"] = f"{last.start['tomo']['scheme']} scan, {layouts[-1].counter.description}"
    if len(runs) == 1 and (note := stopping_note(last)):
        metadata["stopped"] = note[1]
        warnings += [] if note[0] else [Caveat("precision_not_reached", note[1])]
        warnings += _apparatus_warnings(last)
    target = last.start["tomo"].get("goal", {}).get("target")
    others = {"raw_uids": [run.uid for run in runs], "metadata": metadata, "warnings": warnings}
    others["suggested_options"] = {} if target is None else {"target": target}
    others["suggested_options"] |= last.start["tomo"].get(RUN_OPTIONS, {})
    try:
        return counts_from_rows(layouts[-1], rows, **others)
    except KeyError as error:
        raise InputError(
            f"the events of run {short_uid(last.start)} lack the field {error}"
        ) from None


def counts_from_rows(layout: Layout, rows: Sequence[Document], **others: Any) -> Counts:
    """The counts in events' data. The projectors come from the readbacks, not from the labels."""
    counter = layout.counter
    if layout.tolerances:
        others["suggested_options"] = {
            "tolerances": layout.tolerances,
            **others.get("suggested_options", {}),
        }
    times = np.array([row[counter.time_field] for row in rows], float)
    if counter.monitor_field is not None:
        monitor = np.array([row[counter.monitor_field] for row in rows], float)
        others["intensity"] = monitor
        if counter.monitor_kind == "counts":
            with np.errstate(divide="ignore", invalid="ignore"):
                others |= {"intensity": monitor / times, "intensity_std": np.sqrt(monitor) / times}
    return Counts.from_angles(
        [layout.angles(row) for row in rows],
        np.array([layout.coincidences(row) for row in rows], float),
        times,
        n_inputs=len(layout.preparers),
        in_scan_order=True,
        geometry=layout.geometry,
        labels=[row[LABEL_FIELD] for row in rows],
        singles=[layout.singles(row) for row in rows] if counter.singles_fields else None,
        window=counter.window,
        pulse_rate=counter.pulse_rate,
        efficiency=counter.efficiency,
        crosstalk=counter.crosstalk,
        dead_time=counter.dead_time,
        histograms=layout.histograms(rows),
        **others,
    )


def require_same_apparatus(layout: Layout, other: Layout, what: str) -> None:
    """Refuse to join counts whose preparers, analyzers or counter differ."""
    if len({each.counter.description.startswith("simulated") for each in (layout, other)}) > 1:
        raise InputError(f"{what} cannot be joined: simulated and measured counts do not mix")
    if layout.analyzers != other.analyzers:
        raise InputError(f"{what} was taken with other analyzers, or another plate calibration")
    if layout.preparers != other.preparers:
        raise InputError(f"{what} was taken with other preparers, or another plate calibration")
    if replace(layout.counter, description="") != replace(other.counter, description=""):
        raise InputError(f"{what} was taken with another counter, or other counter settings")


def require_same_simulation(layout: Layout, other: Layout, what: str) -> None:
    """Refuse to finish a scan of one simulated bench on another, which has another state."""
    first, second = layout.counter.description, other.counter.description
    if first != second and all(each.startswith(SIMULATED_BENCH) for each in (first, second)):
        raise InputError(f"{what} was taken on the {first}, not on the {second}")
