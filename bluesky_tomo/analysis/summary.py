"""A result in words and tables, for a terminal and for Jupyter."""

import textwrap
from html import escape

import numpy as np

from bluesky_tomo.analysis.findings import Findings, Metric, budgeted_metric
from bluesky_tomo.analysis.options import TOLERANCES
from bluesky_tomo.analysis.rounding import decimals_for, fixed, with_error
from bluesky_tomo.optics.states import basis_labels

_WIDTH = 100
_LARGEST_PRINTED = _SOURCES_SHOWN = 3
_METHODS = {
    "mle": "Poisson maximum likelihood",
    "james": "the likelihood of James et al.",
    "linear": "linear inversion",
}
_METRICS = {
    "fidelity_linear": "linear fidelity (unbiased)",
    "chsh": "largest CHSH S",
    "entropy": "entropy (bits)",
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
    sample = result.metadata.get("sample")
    named = "" if sample is None else f" ({sample})"
    return f"State of {qubits}{named} by {_METHODS[result.method]}"


def metric_name(result: Findings, name: str) -> str:
    """A metric's name as people write it."""
    if name == "fidelity" and isinstance(result.options.target, str):
        return f"fidelity to {result.options.target}"
    return _METRICS.get(name, name.replace("_", " "))


def interval_text(metric: Metric) -> str:
    """The 95% interval, rounded like the value; empty if there is none."""
    low, high = metric.interval
    if low is None:
        return ""
    decimals = decimals_for(metric.std, metric.syst)
    return f"[{fixed(low, decimals)}, {fixed(high, decimals)}]"


def metric_headings(result: Findings) -> list[str]:
    """Those of the four columns of `metric_rows`."""
    if result.budget:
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
        [f"analyzer {number}", *(f"{each[key]}{' *' if each[key].note else ''}" for key in keys)]
        for number, each in enumerate(result.plates, 1)
    ]


def plate_footnote(result: Findings) -> str:
    """What the star in `plate_table` means, if it has any."""
    notes = (metric.note for each in result.plates or () for metric in each.values())
    return next((f"* {note}" for note in notes if note), "")


def metric_rows(result: Findings) -> list[tuple[str, str, str, str]]:
    """(name, value with its error, 95% interval, note) for each metric."""
    named = [(metric_name(result, name), each) for name, each in result.metrics.items()]
    named += [
        (f"{metric_name(result, name)}, with accidentals left in", each)
        for name, each in result.uncorrected.items()
    ]
    return [(name, str(each), interval_text(each), each.note or "") for name, each in named]


def matrix_tables(result: Findings) -> dict[str, list[list[str]]]:
    """The real and the imaginary part as rows of cells, headings included."""
    labels, tables = basis_labels(result.n_qubits), {}
    for name, part in (("Real part", "real"), ("Imaginary part", "imag")):
        tables[name] = [["", *labels]] + [
            [label, *(_element(result, part, row, column) for column in range(len(labels)))]
            for row, label in enumerate(labels)
        ]
    return tables


def facts(result: Findings) -> dict[str, str]:
    """How the result was made, line by line."""
    fit, options = result.fit, result.options
    quality = ["converged" if fit.converged else "not converged"]
    if fit.gap is not None:
        quality.append(f"within {fit.gap:.1g} of the optimum in log-likelihood")
    if fit.p_value is not None:
        quality.append("p < 1e-10" if fit.p_value < 1e-10 else f"p = {fit.p_value:.2g}")
    errors = {
        "bootstrap": f"stat by {options.resamples} resamples (seed {options.seed})",
        "propagate": "stat to first order (Section V of James et al.)",
        "none": "not asked for",
    }[options.errors]
    if options.errors != "none":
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
        "Convention": f"R = ({result.handedness})/sqrt 2, first analyzer leftmost",
        "Source": str(result.metadata.get("source", "")),
        "Stopped": str(result.metadata.get("stopped", "")),
        "Raw run": ", ".join(result.raw_uids),
        "Stored as": result.uid or "",
    }
    return {name: text for name, text in lines.items() if text}


def text_summary(result: Findings) -> str:
    """The report for a terminal."""
    rows, lines = metric_rows(result), facts(result)
    notes = list(dict.fromkeys(note for *_, note in rows if note))
    table = [[*row, f"({notes.index(note) + 1})" if note else ""] for *row, note in rows]
    footnotes = [f"  ({number}) {note}" for number, note in enumerate(notes, 1)]
    heading = f"{title(result)}; {lines.pop('Convention')}"
    blocks = ["\n".join([heading, _aligned([metric_headings(result), *table], "<"), *footnotes])]
    if result.n_qubits <= 2:
        parts = (
            [[name, *cells[0][1:]], *cells[1:]] for name, cells in matrix_tables(result).items()
        )
        blocks.append(_aligned([row for part in parts for row in part], ">"))
    else:
        blocks.append(_largest_text(result))
    if result.plates:
        blocks.append(f"{_aligned(plate_table(result), '<')}\n  {plate_footnote(result)}".rstrip())
    blocks.append("\n".join(_wrapped(f"{name:<13}", text) for name, text in lines.items()))
    blocks += [_wrapped("WARNING      ", f"{w.code}: {w.message}") for w in result.warnings]
    return "\n\n".join(blocks)


def html_summary(result: Findings) -> str:
    """The report for Jupyter."""
    parts = [f"<h4>{escape(title(result))}</h4>"]
    parts += [
        f'<p style="border-left: 4px solid #c60; padding-left: 8px"><b>{escape(each.code)}</b>: '
        f"{escape(each.message)}</p>"
        for each in result.warnings
    ]
    parts.append(_html_table([metric_headings(result), *map(list, metric_rows(result))]))
    if result.n_qubits <= _LARGEST_PRINTED:
        for name, cells in matrix_tables(result).items():
            parts.append(_html_table([[name, *cells[0][1:]], *cells[1:]]))
    else:
        parts.append(f"<pre>{escape(_largest_text(result))}</pre>")
    if result.plates:
        parts.append(f"{_html_table(plate_table(result))}<p>{escape(plate_footnote(result))}</p>")
    lines = (f"<b>{name}:</b> {escape(text)}" for name, text in facts(result).items())
    return f"<div>{''.join(parts)}<p>{'<br>'.join(lines)}</p></div>"


def _bench(result: Findings) -> str:
    """The sizes behind the systematic error, grouped by where they come from."""
    groups: dict[str, list[str]] = {}
    for source in (each for each in TOLERANCES if each in result.systematics):
        size = result.systematics[source]
        groups.setdefault(_ORIGINS[size.origin], []).append(
            f"{source} {size_text(source, size.rms)}"
        )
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
    return f"{name}: {', '.join(shown[:_SOURCES_SHOWN])}. {result.advice}"


def _eigenvalues(result: Findings) -> str:
    values = [fixed(each, 4) for each in np.linalg.eigvalsh(result.rho)[::-1]]
    return ", ".join(values if len(values) <= 8 else [*values[:7], "...", values[-1]])


def largest_elements(result: Findings, shown: int) -> list[list[str]]:
    """Those on and above the diagonal, as rows of cells, headings included."""
    labels, table = basis_labels(result.n_qubits), [["row", "column", "real", "imaginary"]]
    for index in np.argsort(-abs(np.triu(result.rho)), axis=None, kind="stable")[:shown]:
        row, column = divmod(int(index), len(labels))
        cells = (_element(result, part, row, column) for part in ("real", "imag"))
        table.append([labels[row], labels[column], *cells])
    return table


def _element(result: Findings, part: str, row: int, column: int) -> str:
    if part == "imag" and row == column:
        return "0"
    errors = getattr(result, f"{part}_std")
    value = getattr(result.rho, part)[row, column]
    return with_error(value, None if errors is None else errors[row, column] or None)


def _largest_text(result: Findings) -> str:
    headings, *rows = largest_elements(result, 6)
    return _aligned([[f"Largest elements: {headings[0]}", *headings[1:]], *rows], ">")


def _aligned(table: list[list[str]], side: str) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        "   ".join(f"{cell:{side}{width}}" for cell, width in zip(row, widths, strict=True))
        for row in table
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _wrapped(heading: str, text: str) -> str:
    indent = " " * len(heading)
    return textwrap.fill(
        text, _WIDTH, initial_indent=heading, subsequent_indent=indent,
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def _html_table(table: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[1:])
        return f"<tr><th>{escape(cells[0])}</th>{rest}</tr>"

    return f"<table>{row(table[0], 'th')}{''.join(row(cells, 'td') for cells in table[1:])}</table>"
