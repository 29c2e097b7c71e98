"""`read_counts`: any file of counts."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts import read_number_list, read_text_table, read_workbook
from bluesky_tomo.formats.options import COLUMNS, ReadOptions, flag
from bluesky_tomo.formats.parsing import decode, read_bytes
from bluesky_tomo.formats.quantum_tomography import is_kwiat, read_kwiat

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LIST = re.compile(r"(?:\s++|#.*+)*+(?:(?:np\.)?array\(\s*+)?\[\s*+[-+.\d\[(]")
_DOCUMENTS = re.compile(r'\s*+\["start"')


def read_counts(path: str | os.PathLike[str], **options: Any) -> Counts:
    """Read a table (CSV, TSV, text or xlsx), or a file of the Quantum-Tomography package.

    The form is told from the contents. What is ambiguous is refused, with the option that settles
    it; what had to be assumed is in the `warnings` of the counts and of their results. Each option
    is the command line's flag of the same name, and overrides what the file says.

    Parameters
    ----------
    path
        The file.
    handedness
        The ket that R stands for: "H-iV" (the default) or "H+iV".
    sample
        What was measured, for the record.
    window
        The full width of the coincidence window, in seconds.
    pulse_rate
        The repetition rate of a pulsed source, in hertz.
    efficiency
        The relative efficiency of each outcome (TT, TR, RT, RR); with one detector a qubit, of each
        row.
    crosstalk
        The share of light that leaves a polarizer by the wrong port, for all qubits or for each; or
        matrices, as `Counts` takes them.
    time
        The counting time of every row, in seconds.
    scheme
        The order of counts that have no labels: "james16", "stokes" or "pauli".
    geometry
        For plate angles: "paper", what differs from it, such as "zero=horizontal,port=H", a
        `Geometry`, or one a qubit. Given this, angles are used in preference to labels.
    grid_rows
        Whether the states down a grid's side are the "first" or the "second" qubit's.
    sheet
        A workbook's sheet, by name or by number from 1.
    separator
        "comma", "semicolon", "tab", "bar" or "space".
    decimal
        The decimal mark: "point" or "comma".
    label_columns
        One column, or one a qubit. A column is a heading, or a number from 1.
    angle_columns
        The half- and then the quarter-wave plate of each qubit in turn.
    counts_column
        The coincidences; with two detectors a qubit, one column an outcome.
    rate_column
        The same, if they are counts a second.
    time_column
        The counting times.
    singles_columns
        One a detector, by qubit, the transmitted port first.
    intensity_column
        The source's relative brightness.
    conf
        Quantum-Tomography's configuration file, if it is not beside the data.
    singles_order
        In its two-detector matrix: "by-port" (1T, 2T, 1R, 2R) or "by-qubit".

    Raises
    ------
    InputError
        The file cannot be read, or not without a guess.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_counts takes a file's path, not {type(path).__name__}")
    file, given = Path(path).expanduser(), ReadOptions.from_keywords(**options)
    data = read_bytes(file)
    try:
        counts = _read(file, data, given)
    except InputError as error:
        where = "" if str(error).startswith(f"{file}:") else f"{file}: "
        raise InputError(f"{where}{error}") from None
    metadata = {"source": file.name, "sha256": hashlib.sha256(data).hexdigest(), **counts.metadata}
    # A name that the system could not decode would not survive being stored or printed.
    metadata["source"] = os.fsencode(metadata["source"]).decode(errors="replace")
    return replace(counts, metadata=metadata)


def _read(file: Path, data: bytes, options: ReadOptions) -> Counts:
    if data.startswith(_OLD_EXCEL):
        raise InputError("this is an old or encrypted Excel file: save it as .xlsx or CSV")
    if data.startswith(_ZIP):
        return read_workbook(data, options)
    text = decode(data).rstrip("\0\x1a")
    if text.count("\0", 0, 4096) > 8:
        raise InputError("this is neither text nor an .xlsx workbook")
    text = text.replace("\0", "")
    if _DOCUMENTS.match(text):
        raise InputError("these are a catalog's documents: add them with `bluesky-tomo import`")
    if is_kwiat(file, text):
        for name in options.given("time", "geometry", *COLUMNS):
            raise InputError(f"{flag(name)} is for tables, and this is Quantum-Tomography's form")
        return read_kwiat(file, text, options)
    if _LIST.match(text):
        return read_number_list(text, options)
    return read_text_table(text, options)
