"""The options of `read_counts`, on the command line."""

import argparse
import os
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import CHOICES, ReadOptions, flag
from bluesky_tomo.formats.parsing import literal, real_array
from bluesky_tomo.formats.states import read_state

_SWITCH = ""
# Each option's placeholder (None where it has choices) and help, by group.
_GROUPS: dict[str, dict[str, tuple[str | None, str]]] = {
    "input": {
        "handedness": (None, "the state that the letter R means (default: H-iV)"),
        "sample": ("NAME", "a name for what was measured, to store with the result"),
        "window": ("SECONDS", "the coincidence window's full width"),
        "pulse_rate": ("HZ", "the repetition rate of a pulsed source"),
        "efficiency": ("LIST|FILE", "the relative efficiency of each outcome: TT,TR,RT,RR"),
        "crosstalk": ("LIST|FILE", "the share of light in the wrong port, or a matrix"),
        "dead_time": ("LIST|FILE", "the seconds for which a detector is blind after a click"),
    },
    "histograms of delays (times are seconds, or have a unit as in 100ps)": {
        "gate": (
            "START,END",
            "the delays that count, as in --gate=-1ns,2ns; or peak, the default for files",
        ),
        "background": (
            "flat|START,END",
            "correct for the accidentals in the flat background, or in these delays",
        ),
        "side_peaks": (_SWITCH, "take each setting's brightness from a pulsed source's side peaks"),
        "unpolarized": (
            _SWITCH,
            "assume that each photon alone is unpolarized, so that six projections give a fidelity",
        ),
        "delay_unit": ("UNIT", "that of a column of delays or an array of tags, such as ps or 4ps"),
    },
    "files of time tags, one for each setting": {
        "channels": ("A,B", "those of the two qubits; with two detectors, 1T,1R,2T,2R"),
        "bin_width": ("TIME", "that of the histograms (default: about 20ps)"),
        "delay_range": ("START,END", "that of the histograms (default: -32ns,32ns)"),
    },
    "finding the counts": {
        "sheet": ("NAME", "a workbook's sheet"),
        "array": (
            "NAME",
            "the variable or array with the counts, in a script, JSON, .npz, .mat or HDF5; "
            "or a line of the file, such as line12",
        ),
        "split_by": (
            "WHAT",
            "what separates the measurements: a column's name, blocks, rows, columns or none",
        ),
        "measurement": ("NAME", "use only this measurement, given by its name or its number"),
    },
    "settings": {
        "scheme": (None, "the order of counts that have no labels"),
        "projectors": (
            "ORDER|FILE",
            "any other order: HH,HV,..., HVDRxHVDR, or a file of kets or angles",
        ),
        "geometry": (
            "TEXT",
            "how the analyzers are built: `paper`, or what differs from the paper's, "
            "such as port=H,qwp1_retardance=94",
        ),
        "grid_rows": (None, "which qubit's states label the rows of a grid of counts"),
    },
    "processes": {
        "process": (
            _SWITCH,
            "the first half of each setting is the input; not needed with a column `input`",
        ),
        "preparer_geometry": (
            "TEXT",
            "how the preparers are built: `mirror` (the analyzers' mirror image), or what differs "
            "from that, such as port=H,qwp_retardance=94",
        ),
    },
    "tables (a column is a heading, or a number from 1)": {
        "time": ("SECONDS", "the counting time of every row"),
        "rates": (None, "which numbers are per second; all includes the singles"),
        "separator": (None, "the column separator"),
        "decimal": (None, "the decimal mark"),
        "label_columns": ("A,B", "the projections: one column, or one for each qubit"),
        "angle_columns": ("H1,Q1", "the half- and the quarter-wave plate of each qubit"),
        "counts_column": ("COLUMN", "the coincidences; with two detectors, TT,TR,RT,RR"),
        "rate_column": ("COLUMN", "the coincidences, in counts per second"),
        "time_column": ("COLUMN", "the counting times"),
        "singles_columns": ("A,B", "the singles; with two detectors, 1T,1R,2T,2R"),
        "intensity_column": ("COLUMN", "the source's relative brightness"),
    },
    "Quantum-Tomography's files": {
        "conf": ("FILE", "the configuration, if it is not beside the data"),
        "singles_order": (None, "by-port is 1T,2T,1R,2R and by-qubit 1T,1R,2T,2R"),
    },
}


def add_input_options(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    """Add one option for each field of `ReadOptions`, or for only some."""
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, (metavar, text) in options.items():
            if only and name not in only:
                continue
            if metavar == _SWITCH:
                group.add_argument(flag(name), action="store_const", const=True, help=text)
                continue
            kind = float if metavar in ("SECONDS", "HZ") else str
            group.add_argument(
                flag(name), type=kind, metavar=metavar, choices=CHOICES.get(name), help=text
            )


def input_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_counts` that were given, checked."""
    given: dict[str, Any] = {
        each.name: getattr(arguments, each.name, None) for each in fields(ReadOptions)
    }
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() & {"efficiency", "crosstalk", "dead_time"}:
        given[name] = _numbers(flag(name), given[name])
    if "dead_time" in given and given["dead_time"].size == 1:
        given["dead_time"] = given["dead_time"].item()
    ReadOptions(**given)
    return given


def _numbers(name: str, text: str) -> Any:
    """From such as 1,0.9 or [[1,0],[0,1]], or from a file of numbers."""
    try:
        # Unlike Path.is_file, this takes a long list for what it is.
        if os.path.isfile(text):  # noqa: PTH113
            return real_array("the file", read_state(Path(text)).tolist())
        return real_array("it", literal(text if text.lstrip().startswith("[") else f"[{text}]"))
    except InputError as error:
        raise InputError(
            f"{name} takes numbers, or a file of them: {str(error).removeprefix('line 1: ')}"
        ) from None
