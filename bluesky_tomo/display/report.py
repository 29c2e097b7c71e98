"""A result as one self-contained web page."""

import base64
import io
import json
import os
from datetime import datetime
from importlib.resources import files
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.findings import HEADLINE, budgeted_metric
from bluesky_tomo.analysis.reporting import summary
from bluesky_tomo.analysis.rounding import decimals_for, fixed
from bluesky_tomo.display.figures import make_figure, why_not
from bluesky_tomo.display.methods import methods
from bluesky_tomo.display.saving import prepare, render, replacing
from bluesky_tomo.escaping import for_terminal
from bluesky_tomo.optics.channels import mueller_matrix, pauli_labels
from bluesky_tomo.optics.states import basis_labels

REPORT_TYPES = (".html", ".htm")
_MOST_ROWS_AS_BARS = 16
_MOST_ROWS_AS_TABLES = 8
_STOKES_NAMES = ("H + V", "H - V", "D - A", "R - L")
_MOST_RESIDUALS = 64
_LARGEST_SHOWN = 12


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write an HTML page for a logbook. It holds its figures, and loads and runs nothing."""
    file = prepare(path, REPORT_TYPES)
    page = _page(result)
    with replacing(file) as stream:
        stream.write(page)


def _page(result: Result) -> str:
    import jinja2

    def visible(value: Any) -> Any:
        """Jinja escapes markup, but would let control codes through. A macro's output is done."""
        return value if hasattr(value, "__html__") else for_terminal(value, keep_lines=True)

    environment = jinja2.Environment(
        autoescape=True,
        finalize=visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = files("bluesky_tomo.display").joinpath("report.html").read_text(encoding="utf-8")
    facts = summary.facts(result)
    basis = (pauli_labels if result.is_process else basis_labels)(result.n_qubits)
    kinds = ["bars" if len(basis) <= _MOST_ROWS_AS_BARS else "map", "sphere", "residuals"]
    return environment.from_string(template).render(
        result=result,
        title=summary.title(result),
        facts=facts,
        answers=summary.answer_lines(result),
        headings=summary.metric_headings(result),
        metrics=summary.metric_rows(result),
        budget=_budget_rows(result),
        plates=summary.plate_table(result),
        plate_footnote=summary.plate_footnote(result),
        methods=methods(result),
        images={kind: _image(result, kind) for kind in kinds if not why_not(result, kind)},
        matrices=_matrices(result),
        residuals=_residual_rows(result),
        basis=basis,
        provenance=_provenance(result, facts),
    )


def _matrices(result: Result) -> dict[str, list[list[str]]]:
    if result.rho is None:
        return {}
    if len(result.rho) > _MOST_ROWS_AS_TABLES:
        tables = {"Largest elements": summary.largest_elements(result, _LARGEST_SHOWN)}
    else:
        tables = summary.matrix_tables(result)
    if not result.is_process:
        return tables
    tables = {f"{name} of the chi matrix": rows for name, rows in tables.items()}
    if result.n_qubits == 1:
        rows = zip(_STOKES_NAMES, mueller_matrix(result.rho, result.handedness), strict=True)
        tables["Mueller matrix"] = [["", *_STOKES_NAMES]] + [
            [name, *(fixed(each, 4) for each in row)] for name, row in rows
        ]
    return tables


def _image(result: Result, kind: str) -> str:
    stream = io.BytesIO()
    render(make_figure(result, kind), stream, "png", dpi=220)
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _budget_rows(result: Result) -> list[list[str]]:
    """Each source's error in the headline metrics, ranked by that in the leading one."""
    names = [name for name in HEADLINE if name in result.budget]
    if not names:
        return []
    rows = [["source", *(summary.metric_name(result, name) for name in names)]]
    for source in result.budget.get(budgeted_metric(result.metrics)) or result.budget[names[0]]:
        errors = [result.budget[name] for name in names]
        cells = (fixed(each[source], decimals_for(max(each.values()))) for each in errors)
        rows.append([source.replace("_", " "), *cells])
    return rows


def _residual_rows(result: Result) -> list[list[str]]:
    """Every projection in order or, if they are many, those that fit worst."""
    if (each := result.residuals) is None:
        return []
    rows: Any = range(len(each.labels))
    if len(rows) > _MOST_RESIDUALS:
        rows = np.argsort(-abs(each.sigmas), kind="stable")[:_LARGEST_SHOWN]
    return [
        [
            each.labels[row],
            f"{each.measured[row]:.10g}",
            f"{each.fitted[row]:.1f}",
            f"{each.sigmas[row]:+z.1f}",
        ]
        for row in rows
    ]


def _provenance(result: Result, facts: dict[str, str]) -> list[tuple[str, str]]:
    lines = [
        ("SHA-256" if key == "sha256" else key.capitalize(), _words(value))
        for key, value in result.metadata.items()
    ]
    lines += [(name, facts[name]) for name in ("Raw run", "Stored as") if name in facts]
    options = result.options.to_dict()
    for name in ("target", "frame"):
        if isinstance(options[name], dict):
            options[name] = json.dumps(options[name]) if result.n_qubits <= 2 else "an array"
    if options["reference"]:
        options["reference"] = options["reference"]["source"] or "an earlier result"
    return [
        *lines,
        ("Options", _words({key: value for key, value in options.items() if value})),
        ("Analysed by", f"bluesky_tomo {result.version}"),
        ("Report written", f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"),
    ]


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_words(each)}" for key, each in value.items())
    return ", ".join(map(_words, value)) if isinstance(value, list) else str(value)
