"""The parts of a result in words and in rows of cells, for printouts, figures and reports."""

from collections.abc import Collection

import numpy as np

from bluesky_tomo.analysis.counts import INPUT, SIDE_PEAKS, UNPOLARIZED, device_name
from bluesky_tomo.analysis.findings import POOR_FIT, Findings, Metric, budgeted_metric
from bluesky_tomo.analysis.options import TOLERANCES
from bluesky_tomo.analysis.reporting import answers
from bluesky_tomo.analysis.rounding import decimals_for, fixed, with_error
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.channels import chi_matrix, pauli_labels
from bluesky_tomo.optics.states import basis_labels

_SOURCES_SHOWN = 3
_LONGEST_TARGET = 24
_METHODS = {
    "mle": "Poisson maximum likelihood",
    "james": "the likelihood of James et al.",
    "linear": "linear inversion",
}
_METRICS = {
    "fidelity_phase": "fidelity at the best phase",
    "fidelity_local": "fidelity after local rotations",
    "fidelity_linear": "linear fidelity (unbiased)",
    "chsh": "largest CHSH S",
    "entropy": "entropy (bits)",
    "unitary_fidelity": "fidelity to the nearest unitary",
    "retardance": "retardance (°)",
    **{f"axis_{a}{b}".lower(): f"fast axis, {a} - {b}" for a, b in ("HV", "DA", "RL")},
    **{f"visibility_{a}{b}".lower(): f"visibility in {a}/{b}" for a, b in ("HV", "DA", "RL")},
    **{f"error_rate_{a}{b}".lower(): f"error rate in {a}/{b}" for a, b in ("HV", "DA", "RL")},
    **{f"stokes_{a}{b}".lower(): f"Stokes {a} - {b}" for a, b in ("HV", "DA", "RL")},
}
_ORIGINS = {
    "tolerance": "assumed",
    "counts": "from the residuals",
    "calibration": "left by the calibration, in stat",
    "monitor": "left by the monitor",
    "singles": "from the singles",
    "fit": "left by the fit, in stat",
}


def title(result: Findings) -> str:
    """What was reconstructed, and how."""
    qubits = "1 qubit" if result.n_qubits == 1 else f"{result.n_qubits} qubits"
    if kept := result.options.qubits:
        qubits = f"qubit{'s' * (len(kept) > 1)} {', '.join(str(each + 1) for each in kept)}"
    sample = result.metadata.get("sample")
    named = "" if sample is None else f" ({sample})"
    if result.is_process:
        kind = "lossy" if result.options.lossy else "trace-preserving"
        return f"Process of {qubits}{named}, {kind}, by {_METHODS[result.method]}"
    if UNPOLARIZED in result.corrections:
        return f"Fidelity of {qubits}{named} from their correlations, if each is unpolarized"
    if result.rho is None:
        return f"Bounds for {qubits}{named} from incomplete projections, by profile likelihood"
    return f"State of {qubits}{named} by {_METHODS[result.method]}"


def metric_name(result: Findings, name: str) -> str:
    """A metric's name as people write it."""
    if name in ("fidelity", "process_fidelity") and isinstance(
        target := result.options.target, str
    ):
        shown = target if len(target) <= _LONGEST_TARGET else "the target"
        return f"{name.replace('_', ' ')} to {shown}"
    return _METRICS.get(name, name.replace("_", " "))


def interval_text(metric: Metric) -> str:
    """The 95% interval, rounded like the value; empty if there is none."""
    low, high = metric.interval
    if low is None:
        return ""
    decimals = 3 if metric.value is None else decimals_for(metric.std, metric.syst)
    return f"[{fixed(low, decimals)}, {fixed(high, decimals)}]"


def metric_headings(result: Findings) -> list[str]:
    """Those of the four columns of `metric_rows`."""
    if result.rho is None and UNPOLARIZED not in result.corrections:
        return ["", "statistical bounds", "total 95% interval" * bool(result.systematics), ""]
    if result.budget or result.systematics:
        return ["", "value ± stat ± syst", "total 95% interval", ""]
    return (
        ["", "value", "", ""]
        if result.options.errors == "none"
        else ["", "value ± stat", "95% interval", ""]
    )


def size_text(source: str, rms: float) -> str:
    """An imperfection's size, with its unit."""
    return f"{rms:.2g}°" if source in ("zero", "retardance") else f"{100 * rms:.2g}%"


def plate_table(result: Findings) -> list[list[str]]:
    """The fitted plates as rows of cells, headings included; empty if none were fitted."""
    if not result.plates:
        return []
    headings = ["Plates (°)", "hwp zero", "qwp zero", "hwp retardance", "qwp retardance"]
    keys = ("hwp_offset", "qwp_offset", "hwp_retardance", "qwp_retardance")
    return [headings] + [
        [
            device_name(index, result.n_qubits * result.is_process),
            *(f"{each[key]}{' *' if each[key].note else ''}" for key in keys),
        ]
        for index, each in enumerate(result.plates)
    ]


def plate_footnote(result: Findings) -> str:
    """What the star in `plate_table` means, if it has any."""
    notes = (metric.note for each in result.plates or () for metric in each.values())
    return next((f"* {note}" for note in notes if note), "")


def metric_rows(
    result: Findings, only: Collection[str] | None = None
) -> list[tuple[str, str, str, str]]:
    """(name, value with its error, 95% interval, note) for each metric, or only for some."""
    named = [
        (metric_name(result, name), each)
        for name, each in result.metrics.items()
        if only is None or name in only
    ]
    named += [
        (f"{metric_name(result, name)}, with accidentals left in", each)
        for name, each in list(result.uncorrected.items())[: None if only is None else 1]
    ]
    bounds = result.rho is None and UNPOLARIZED not in result.corrections
    repeated = bounds and not result.systematics
    return [
        (name, str(each), "" if repeated else interval_text(each), each.note or "")
        for name, each in named
    ]


def shown_matrix(result: Findings) -> tuple[Complex, list[str]]:
    """The density matrix, or a process's chi matrix; and the names of its rows."""
    if result.is_process:
        return chi_matrix(result.matrix), pauli_labels(result.n_qubits)
    return result.matrix, basis_labels(result.n_qubits)


def matrix_tables(result: Findings) -> dict[str, list[list[str]]]:
    """The real and the imaginary part of `shown_matrix` as rows of cells, headings included."""
    labels, tables = shown_matrix(result)[1], {}
    for name, part in (("Real part", "real"), ("Imaginary part", "imag")):
        tables[name] = [["", *labels]] + [
            [label, *(_element(result, part, row, column) for column in range(len(labels)))]
            for row, label in enumerate(labels)
        ]
    return tables


def answer_lines(result: Findings, turning: bool = True) -> dict[str, str]:
    """What the state is, what it proves and, with `turning`, which plates would improve it."""
    lines = {}
    if state := answers.leading_state(result):
        lines["State"] = str(state)
    if retarder := answers.retarder_text(result):
        lines["Acts like"] = retarder
    if witness := answers.witness(result):
        lines["Entangled"] = f"Genuine multipartite entanglement is {witness}"
    if turning and (found := answers.compensation(result)) and (steps := found.steps()):
        framed = result.options.frame is not None
        aim = "For the best fidelity" + ", in place of the frame" * framed
        if result.is_process:
            undoing = isinstance(result.options.target, str) and result.options.target == "identity"
            aim = "To undo its rotation" if undoing else "To reach the target"
        lines["To turn"] = f"{aim}, add {'; '.join(steps)} (fast axes, from the vertical toward D)"
    return lines


def facts(result: Findings) -> dict[str, str]:
    """How the result was made, line by line."""
    fit, options = result.fit, result.options
    quality = ["converged" if fit.converged else "not converged"]
    if fit.gap is not None:
        quality.append(f"within {fit.gap:.1g} of the optimum in log-likelihood")
    if fit.p_value is not None:
        quality.append(_chance(fit.p_value))
    errors = {
        "bootstrap": f"stat by {options.resamples} resamples (seed {options.seed})",
        "propagate": "stat to first order (Section V of James et al.)",
        "none": "not asked for",
    }[options.errors]
    if UNPOLARIZED in result.corrections:
        errors = "stat to first order"
    elif result.rho is None:
        errors = "profile likelihood; the bench's errors are added to first order"
    elif options.errors != "none":
        errors += f", with {options.angle_error:g}° of plate-angle error" * bool(
            options.angle_error
        )
        errors += f", widened {fit.widening:.2f} times" if fit.widening else ""
        if not result.budget:
            errors += "; no systematic error is included"
        errors += "; the usual plate angles are assumed" * result.angles_assumed
    lines = {
        "Eigenvalues": _eigenvalues(result),
        "Fit": ", ".join(quality),
        "Errors": errors,
        "Bench": _bench(result),
        "Budget": _budget(result),
        "Corrections": "; ".join(result.corrections.values()),
        "Input": str(result.metadata.get(INPUT, "")),
        "Frame": "" if options.frame is None else "as behind an earlier result's plates",
        "Convention": f"R = ({result.handedness})/sqrt 2, first analyzer leftmost",
        "Source": str(result.metadata.get("source", "")),
        "Stopped": str(result.metadata.get("stopped", "")),
        "Raw run": ", ".join(result.raw_uids),
        "Stored as": result.uid or "",
    }
    return {name: text for name, text in lines.items() if text}


def fit_verdict(result: Findings) -> str:
    """Whether the state explains the counts; empty if that was not asked."""
    if (p_value := result.fit.p_value) is None:
        tested = result.rho is not None and not result.options.intensities
        return "cannot be tested, because no setting is spare" * tested
    return f"{'poor' if p_value < POOR_FIT else 'good'} ({_chance(p_value)})"


def _chance(p_value: float) -> str:
    return "p < 1e-10" if p_value < 1e-10 else f"p = {p_value:.2g}"


def _bench(result: Findings) -> str:
    """The sizes behind the systematic error, grouped by where they come from."""
    groups: dict[str, list[str]] = {}
    for source in (each for each in TOLERANCES if each in result.systematics):
        size = result.systematics[source]
        by_peaks = size.origin == "monitor" and SIDE_PEAKS in result.corrections
        groups.setdefault(
            "left by the side peaks" if by_peaks else _ORIGINS[size.origin], []
        ).append(f"{source} {size_text(source, size.rms)}")
    return "; ".join(f"{origin}: {', '.join(sizes)}" for origin, sizes in groups.items())


def _budget(result: Findings) -> str:
    """The leading metric's largest errors by source, and what to do."""
    if not result.budget or not (
        errors := result.budget.get(name := budgeted_metric(result.metrics))
    ):
        return ""
    decimals = decimals_for(max(errors.values()))
    shown = [
        f"{source.replace('_', ' ')} {fixed(error, decimals)}" for source, error in errors.items()
    ]
    return f"{name.replace('_', ' ')}: {', '.join(shown[:_SOURCES_SHOWN])}. {result.advice}"


def _eigenvalues(result: Findings) -> str:
    if result.rho is None:
        return ""
    values = [fixed(each, 4) for each in np.linalg.eigvalsh(result.rho)[::-1]]
    return ", ".join(values if len(values) <= 8 else [*values[:7], "...", values[-1]])


def largest_elements(result: Findings, shown: int) -> list[list[str]]:
    """Those on and above the diagonal, as rows of cells, headings included."""
    (matrix, labels), table = shown_matrix(result), [["row", "column", "real", "imaginary"]]
    for index in np.argsort(-abs(np.triu(matrix)), axis=None, kind="stable")[:shown]:
        row, column = divmod(int(index), len(labels))
        cells = (_element(result, part, row, column) for part in ("real", "imag"))
        table.append([labels[row], labels[column], *cells])
    return table


def _element(result: Findings, part: str, row: int, column: int) -> str:
    if part == "imag" and row == column:
        return "0"
    errors = result.element_errors.get(f"chi_{part}_std", getattr(result, f"{part}_std"))
    value = getattr(shown_matrix(result)[0], part)[row, column]
    return with_error(value, None if errors is None else errors[row, column] or None)
