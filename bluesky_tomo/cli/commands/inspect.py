"""Show how a file or a folder is understood, and fit nothing.

It takes the same reading options as `analyze`. A source that is refused is shown as far as it was
understood.
"""

import argparse
import re
import textwrap
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.bounding import UNPOLARIZED, unpolarized_advice
from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.analysis.delays import NoPeakError, find_peak
from bluesky_tomo.analysis.diagnosis.identifiability import why_incomplete
from bluesky_tomo.analysis.histograms import duration, span
from bluesky_tomo.cli.input_options import add_input_options, input_options
from bluesky_tomo.cli.output import print_json
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import geometry_text
from bluesky_tomo.formats.reading import Reading, examine
from bluesky_tomo.formats.tables import Preparers, Table

_FIRST_SETTINGS = 6
_MOST_SHOWN = 12
_MOST_COLUMNS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files", nargs="+", metavar="FILE", help="a file, a folder, or the files of one measurement"
    )
    add("--json", action="store_true", help="print only JSON")
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    reading = examine(arguments.files, **input_options(arguments))
    found = _summary(reading)
    if arguments.json:
        print_json(found)
    elif reading.layout:
        print("\n".join(_lines(found)), flush=True)
    if reading.error is not None:
        raise reading.error


def _summary(reading: Reading) -> dict[str, Any]:
    warnings = [x for each in reading.measurements or reading.tables for x in each.warnings]
    return {
        "layout": reading.layout,
        "tables": [_table(each, reading.error is None) for each in reading.tables],
        "measurements": list(map(_measurement, reading.measurements)),
        "warnings": list(map(asdict, dict.fromkeys(warnings))),
        "error": reading.error and str(reading.error),
    }


def _table(table: Table, was_read: bool) -> dict[str, Any]:
    columns = [
        {
            "number": each.place,
            "heading": each.heading.text,
            "role": table.roles.get(each.place, "not used" if was_read else "undecided"),
            "first": [_as_typed(cell, table) for cell in each.sample[:3]],
        }
        for each in table.columns
    ]
    where = {key: each for key, each in table.metadata.items() if key != "sha256"}
    return {"rows": len(table), "from": table.where(0), **where, "columns": columns}


def _measurement(counts: Counts) -> dict[str, Any]:
    first = [
        {
            **({"input": name[:sent]} if (sent := _inputs_in(name, counts)) else {}),
            "projection": name[sent:],
            "counts": counts.counts[row].tolist(),
            "time": float(counts.times[row]),
        }
        for row, name in enumerate(counts.names[:_FIRST_SETTINGS])
    ]
    return {
        "name": counts.metadata.get("measurement"),
        "n_qubits": counts.n_photons,
        "n_inputs": counts.n_inputs,
        "detectors": counts.detectors,
        "settings": len(counts),
        "total": float(counts.counts.sum()),
        "handedness": counts.handedness,
        **_geometries(counts),
        "incomplete": _incomplete(counts),
        "histograms": _histograms(counts),
        "first": first,
    }


def _inputs_in(name: str, counts: Counts) -> int:
    """A setting without letters is named by its row."""
    return counts.n_inputs if len(name) == counts.n_qubits and name.isalpha() else 0


def _geometries(counts: Counts) -> dict[str, str | None]:
    """As the options would state them."""
    geometry = counts.geometry and counts.with_handedness("H-iV").geometry
    preparers, analyzers = (geometry or ())[: counts.n_inputs], (geometry or ())[counts.n_inputs :]
    return {
        "geometry": geometry_text(analyzers) if analyzers else None,
        "preparer_geometry": Preparers(ReadOptions(), analyzers).text(preparers)
        if preparers
        else None,
    }


def _incomplete(counts: Counts) -> str | None:
    if (reason := why_incomplete(counts)) is None or UNPOLARIZED in counts.corrections:
        return None
    return ". ".join(filter(None, [reason, unpolarized_advice(counts)]))


def _histograms(counts: Counts) -> dict[str, Any] | None:
    if (histograms := counts.histograms) is None:
        return None
    found = {"peak": None, "period": None} | {
        "bins": len(histograms.delays),
        "bin_width": histograms.bin_width,
        "range": histograms.delays[[0, -1]].tolist(),
        "gate": counts.metadata[GATE],
        "corrections": dict(counts.corrections),
    }
    with suppress(NoPeakError):
        peak = find_peak(histograms, counts.pulse_rate)
        found |= {"peak": peak.delay, "period": peak.period}
    return found


def _histogram_lines(found: dict[str, Any]) -> list[str]:
    text = f"Histograms: {found['bins']} bins of {duration(found['bin_width'])} from "
    text += span(*found["range"])
    text += "; no peak" if found["peak"] is None else f"; the peak is at {duration(found['peak'])}"
    text += f"; pulses every {duration(found['period'])}" if found["period"] else ""
    return [_wrapped(text), _wrapped(f"Counts: {'; '.join(found['corrections'].values())}")]


def _lines(found: dict[str, Any]) -> list[str]:
    lines = [f"Layout: {found['layout']}"]
    for table in found["tables"][:_MOST_SHOWN]:
        where = [f"{key} {table[key]!r}" for key in ("sheet", "array") if key in table]
        where += [f"{table['files']} files"] if "files" in table else []
        lines += [
            "",
            f"Table: {', '.join([*where, str(table['rows'])])} row(s), from {table['from']}",
        ]
        rows = [
            [
                str(each["number"]),
                each["heading"],
                each["role"],
                "  ".join(x if len(x) < 17 else f"{x[:13]}..." for x in each["first"]),
            ]
            for each in table["columns"]
        ]
        lines += _aligned(["column", "heading", "role", "first cells"], rows, _MOST_COLUMNS)
    for number, each in enumerate(found["measurements"][:_MOST_SHOWN], 1):
        preparers = each["preparer_geometry"]
        name = "" if each["name"] is None else f" {number} ({each['name']})"
        lines += [
            "",
            f"Measurement{name}: {'a process of ' * bool(each['n_inputs'])}{each['n_qubits']} "
            f"qubit(s), {each['detectors']} detector(s) per qubit, {each['settings']} settings, "
            f"{each['total']:,.0f} counts",
            f"  R is {each['handedness']}"
            + f"; the geometry is {each['geometry']}" * bool(each["geometry"]),
            *[f"  The preparers' geometry is {preparers}"] * bool(preparers),
            *(_histogram_lines(each["histograms"]) if each["histograms"] else []),
        ]
        rows = [
            [
                " -> ".join(x[key] for key in ("input", "projection") if key in x),
                " ".join(f"{n:.10g}" for n in x["counts"][:8]),
                f"{x['time']:g}",
            ]
            for x in each["first"]
        ]
        setting = "input -> projection" if each["n_inputs"] else "projection"
        lines += _aligned([setting, "counts", "time (s)"], rows, _FIRST_SETTINGS)
        lines += [_wrapped(f"Note: {each['incomplete']}")] if each["incomplete"] else []
    if (more := len(found["measurements"]) - _MOST_SHOWN) > 0:
        lines += ["", f"... and {more} more measurement(s)"]
    if found["warnings"] or found["error"] is None:
        lines += ["", "Assumptions:" + " none" * (not found["warnings"])]
    return lines + [_wrapped(f"{x['code']}: {x['message']}") for x in found["warnings"]]


def _aligned(headings: list[str], rows: list[list[str]], most: int) -> list[str]:
    shown = [headings, *rows[:most]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return lines + [f"  ... and {len(rows) - most} more"] * (len(rows) > most)


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 96, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )


def _as_typed(cell: str, table: Table) -> str:
    """The fractions of a workbook or an array are held with no decimal mark, as in 654e-3."""
    is_held = table.separator is None and re.fullmatch(r"-?\d+e-\d+", cell)
    return repr(float(cell)) if is_held else cell
