"""A result laid out for a terminal and for Jupyter: in brief, or in full."""

import math
import textwrap
from dataclasses import dataclass

from bluesky_tomo.analysis.findings import HEADLINE, Findings
from bluesky_tomo.analysis.reporting import summary
from bluesky_tomo.analysis.rounding import fixed
from bluesky_tomo.escaping import for_html, for_terminal

_WIDTH = 80
_LARGEST_IN_HTML = 3
# Without error bars, a smaller gain is not worth three plates.
_LEAST_GAIN = 0.01
_BRIEF_FACTS = (
    "Fit",
    "Errors",
    "Bench",
    "Budget",
    "Corrections",
    "Input",
    "Frame",
    "Stopped",
    "Source",
    "Stored as",
)
_MORE = "result.details() or --full shows every metric, error and assumption"


@dataclass(frozen=True, repr=False)
class Printout:
    """Text that shows itself at a prompt, in a notebook, and with `print`."""

    result: Findings
    full: bool

    def __repr__(self) -> str:
        result, rows = self.result, self._metric_rows()
        notes = list(dict.fromkeys(note for *_, note in rows if note))
        table = [[*row, f"({notes.index(note) + 1})" if note else ""] for *row, note in rows]
        heading = [for_terminal(summary.title(result))]
        heading.append(aligned([summary.metric_headings(result), *table], "<"))
        heading += [wrapped(f"  ({number}) ", note) for number, note in enumerate(notes, 1)]
        blocks = ["\n".join(heading), self._matrix_text()]
        if result.plates:
            plates = aligned(summary.plate_table(result), "<")
            blocks.append(f"{plates}\n  {summary.plate_footnote(result)}".rstrip())
        lines = [wrapped(f"{name:<13}", text) for name, text in self._facts().items()]
        lines += [wrapped("WARNING      ", f"{w.code}: {w.message}") for w in result.warnings]
        return "\n\n".join(filter(None, blocks)) + "\n" * (1 + self.full) + "\n".join(lines)

    def _repr_html_(self) -> str:
        result = self.result
        parts = [f"<h4>{for_html(summary.title(result))}</h4>"]
        parts += [
            f'<p style="border-left: 4px solid #c60; padding-left: 8px"><b>{for_html(each.code)}'
            f"</b>: {for_html(each.message)}</p>"
            for each in result.warnings
        ]
        parts.append(
            _html_table([summary.metric_headings(result), *map(list, self._metric_rows())])
        )
        if self.full and result.rho is not None and len(result.rho) <= 2**_LARGEST_IN_HTML:
            parts += map(_html_table, self._matrix_tables())
        elif matrix := self._matrix_text():
            parts.append(f"<pre>{for_html(matrix)}</pre>")
        if result.plates:
            parts.append(_html_table(summary.plate_table(result)))
            parts.append(f"<p>{for_html(summary.plate_footnote(result))}</p>")
        lines = (f"<b>{name}:</b> {for_html(text)}" for name, text in self._facts().items())
        return f"<div>{''.join(parts)}<p>{'<br>'.join(lines)}</p></div>"

    def _metric_rows(self) -> list[tuple[str, str, str, str]]:
        # A process's purity says the same as its depolarization.
        brief = set(HEADLINE) - ({"purity"} if self.result.is_process else set())
        return summary.metric_rows(self.result, None if self.full else brief)

    def _facts(self) -> dict[str, str]:
        result = self.result
        lines = summary.answer_lines(result, self.full or _gains_by_turning(result))
        facts = summary.facts(result)
        if self.full:
            if "To turn" in lines and not _gains_by_turning(result):
                lines["To turn"] += ". The gain is too small to be worth it"
            return lines | facts
        facts["Fit"] = summary.fit_verdict(result)
        unusual = (text for name, text in result.corrections.items() if name != "plate_angles")
        facts["Corrections"] = "; ".join(unusual)
        if result.systematics or result.options.errors == "none":
            del facts["Errors"]
        lines |= {name: facts[name] for name in _BRIEF_FACTS if facts.get(name)}
        return lines | ({} if result.rho is None else {"More": _MORE})

    def _matrix_tables(self) -> list[list[list[str]]]:
        tables = summary.matrix_tables(self.result).items()
        of_chi = " of chi" * self.result.is_process
        return [[[name + of_chi, *cells[0][1:]], *cells[1:]] for name, cells in tables]

    def _matrix_text(self) -> str:
        result = self.result
        if result.rho is None:
            return ""
        (matrix, labels), of_chi = summary.shown_matrix(result), " of chi" * result.is_process
        if len(matrix) > 4:
            headings, *rows = summary.largest_elements(result, 6 if self.full else 3)
            return aligned(
                [[f"Largest elements{of_chi}: {headings[0]}", *headings[1:]], *rows], ">"
            )
        if self.full:
            return aligned([row for table in self._matrix_tables() for row in table], ">")
        rows = [
            [label, *(fixed(x, 3) for x in row.real), label, *(fixed(x, 3) for x in row.imag)]
            for label, row in zip(labels, matrix, strict=True)
        ]
        return aligned(
            [["Chi: real" if of_chi else "Real", *labels, "  Imag", *labels], *rows], ">", gap=2
        )


def _gains_by_turning(result: Findings) -> bool:
    names = (
        ("process_fidelity", "unitary_fidelity")
        if result.is_process
        else ("fidelity", "fidelity_local")
    )
    raw, best = map(result.metrics.get, names)
    if raw is None or best is None or raw.value is None or best.value is None:
        return False
    noise = math.hypot(2 * (best.std or 0), best.syst or 0)
    return best.value - raw.value > max(noise or _LEAST_GAIN, 1e-3)


def aligned(table: list[list[str]], side: str, gap: int = 3) -> str:
    """Rows of cells in columns."""
    table = [list(map(for_terminal, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        (" " * gap).join(f"{cell:{side}{width}}" for cell, width in zip(row, widths, strict=True))
        for row in table
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def wrapped(heading: str, text: str) -> str:
    """A paragraph that hangs from its heading."""
    return textwrap.fill(
        for_terminal(text), _WIDTH, initial_indent=heading, subsequent_indent=" " * len(heading),
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def _html_table(table: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{for_html(cell)}</{tag}>" for cell in cells[1:])
        return f"<tr><th>{for_html(cells[0])}</th>{rest}</tr>"

    return f"<table>{row(table[0], 'th')}{''.join(row(cells, 'td') for cells in table[1:])}</table>"
