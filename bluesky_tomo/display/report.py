"""A result as one self-contained web page."""

import base64
import io
import json
import os
from datetime import datetime
from importlib.resources import files
from typing import Any

import numpy as np

from bluesky_tomo.analysis import Result, summary
from bluesky_tomo.analysis.findings import HEADLINE, budgeted_metric
from bluesky_tomo.analysis.rounding import decimals_for, fixed
from bluesky_tomo.display.figures import make_figure, why_not
from bluesky_tomo.display.methods import methods
from bluesky_tomo.display.saving import prepare, render, replacing
from bluesky_tomo.escaping import for_terminal
from bluesky_tomo.optics.states import basis_labels

REPORT_TYPES = (".html", ".htm")
_MOST_QUBITS_AS_BARS = 4
_MOST_QUBITS_AS_TABLES = 3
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
    kinds = ["bars" if result.n_qubits <= _MOST_QUBITS_AS_BARS else "map", "sphere", "residuals"]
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
        basis=basis_labels(result.n_qubits)[:4],
        provenance=_provenance(result, facts),
    )


def _matrices(result: Result) -> dict[str, list[list[str]]]:
    if result.rho is None:
        return {}
    if result.n_qubits <= _MOST_QUBITS_AS_TABLES:
        return summary.matrix_tables(result)
    return {"Largest elements": summary.largest_elements(result, _LARGEST_SHOWN)}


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
