"""`read_counts` and `read_measurements`: any file or folder of counts."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_shell
from bluesky_tomo.formats.layouts import (
    Source,
    files_in,
    layout_of,
    offer_loose_counts,
    read_files,
    read_order,
    read_tag_files,
    tag_files,
    text_table,
)
from bluesky_tomo.formats.options import (
    COLUMNS,
    FOR_PROCESSES,
    FOR_TAGS,
    ReadOptions,
    Refusal,
    flag,
    option_text,
    with_gate,
)
from bluesky_tomo.formats.parsing import read_bytes, shown
from bluesky_tomo.formats.quantum_tomography import is_kwiat, read_kwiat
from bluesky_tomo.formats.tables import Table, read_table, refuse_fragment

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_SETTLED = re.compile(r"--[a-z]|limit|pip install|\n")
_DOCUMENTS = re.compile(rb'\s*+\["start"')
_PROSE = (".md", ".rst", ".tex", ".html", ".log", ".yaml", ".yml")
_TABLE_TO_MAKE = (
    "A file like this, with a row for each projection, is always read:\n"
    "    projection,counts\n    HH,34749\n    HV,324"
)


@dataclass
class Reading:
    """How a source was understood, as far as it was.

    Attributes
    ----------
    layout
        What it seems to be, such as "an Excel workbook".
    error
        Why it was refused, if it was.
    """

    layout: str | None = None
    tables: list[Table] = field(default_factory=list)
    measurements: list[Counts] = field(default_factory=list)
    error: InputError | None = None


def read_counts(path: Paths, **options: Any) -> Counts:
    """Read one measurement from a file, a folder or several files.

    A file may be a table (CSV, text or a workbook), a script or notebook, JSON, a file of arrays
    (.npy, .npz, .mat or HDF5), or one of the Quantum-Tomography package. Nothing in it is executed.
    Histograms of delays and files of time tags give the counts within a gate, and keep the
    histograms.

    The layout is told from the contents. What is ambiguous is refused, with the option that settles
    it; what had to be assumed is in the `warnings` of the counts and of their results. Each option
    is the command line's flag of the same name, and overrides what the file says.

    Parameters
    ----------
    path
        The file. Or a folder, or a list of files, with one file for each setting or basis.
    handedness
        The ket that R stands for: "H-iV" (the default) or "H+iV".
    sample
        What was measured, for the record.
    window
        The full width of the coincidence window, in seconds.
    pulse_rate
        The repetition rate of a pulsed source, in hertz.
    efficiency
        The relative efficiency of each outcome (TT, TR, RT, RR); with one detector per qubit, of
        each row.
    crosstalk
        The share of light that leaves a polarizer by the wrong port, for all qubits or for each; or
        matrices, as `Counts` takes them.
    time
        The counting time of every row, in seconds.
    scheme
        The order of counts that have no labels: "james16", "stokes" or "pauli".
    projectors
        Any other order: labels ("HH,HV,..."), each qubit's letters ("HVDRxHVDR"), bases whose
        outcomes follow each other ("ZXYxZXY"), an array of kets, a file of labels, kets or
        plate angles, or one such file for each qubit.
    geometry
        For plate angles: "paper"; what differs from it, such as "port=H,qwp1_retardance=94"; a
        `Geometry`; or one of these for each qubit. A file's angles are the motors' readings. Given
        this, angles are used in preference to labels.
    process
        The first half of each setting is what was sent in: HV sends H and projects on V. A table
        with a column such as `input` is read as a process without this.
    preparer_geometry
        As `geometry`, for a process's preparers: "mirror", which is the mirror image of the
        analyzers with perfect plates, or what differs from that. In text, `order` is that in which
        light meets the plates. In a `Geometry` it begins at the sample, as it does in `Counts`.
    array
        The variable or array that holds the counts. A * stands for any text. "line12" takes the
        counts that begin on that line of any text, as in a comment.
    split_by
        What tells measurements apart: a column, "blocks" of rows, "rows" or "columns" that each
        hold a whole measurement, or "none".
    measurement
        Which of several measurements to take, by name or by number from 1.
    grid_rows
        Whether the states down a grid's side are the "first" or the "second" qubit's.
    sheet
        A workbook's sheet, by name or by number from 1.
    separator
        "comma", "semicolon", "tab", "bar" or "space".
    decimal
        The decimal mark: "point" or "comma".
    label_columns
        One column, or one for each qubit. A column is a heading, or a number from 1.
    angle_columns
        The half- and then the quarter-wave plate of each qubit in turn.
    counts_column
        The coincidences; with two detectors per qubit, one column for each outcome.
    rate_column
        The same, if they are counts per second.
    rates
        Which numbers are per second, whatever their headings: the "coincidences", or "all" with the
        singles.
    time_column
        The counting times.
    singles_columns
        One for each detector, by qubit, the transmitted port first.
    intensity_column
        The source's relative brightness.
    conf
        Quantum-Tomography's configuration file, if it is not beside the data.
    singles_order
        In its two-detector matrix: "by-port" (1T, 2T, 1R, 2R) or "by-qubit".
    dead_time
        The seconds for which a detector is blind after a click: one value, or one per qubit.
    gate
        For histograms: (start, end) in seconds, or text such as "-1ns,2ns". The default is "peak",
        the whole peak. A `window` in its place is centred on the top of the peak.
    background
        Measure the accidentals in the "flat" background, or in a range of delays (start, end).
    side_peaks
        Take each setting's brightness from the side peaks of a pulsed source.
    unpolarized
        Assume that each photon alone is unpolarized. HH, HV, DD, DA, RR and RL then give the
        fidelity to a Bell state.
    delay_unit
        That of a column of delays, or of an array of time tags: such as "ps", or 4e-12.
    channels
        For time tags: those of the first and the second qubit; or of 1T, 1R, 2T and 2R.
    bin_width, delay_range
        For time tags: the histograms' bins, by default about 20 ps wide from -32 to 32 ns.

    Raises
    ------
    InputError
        The source cannot be read, or not without a guess; or it holds several measurements, which
        `read_measurements` reads.
    """
    first, *others = found = read_measurements(path, **options)
    if others:
        raise InputError(
            f"{_name(_paths(path))}: there are {len(found)} measurements ({_names(found)}). "
            "`bluesky-tomo analyze` and read_measurements() give them all, and --measurement 1 "
            "(or a name) picks one"
        )
    return first


def read_measurements(path: Paths, **options: Any) -> list[Counts]:
    """Read every measurement in a source, such as stacked blocks or a table of several samples.

    Parameters
    ----------
    path, **options
        As for `read_counts`.

    Returns
    -------
    list of Counts
        In the order of the source. If it has several, each has its name as "measurement" in its
        `metadata`.

    Examples
    --------
    >>> for counts in read_measurements("samples.csv"):
    ...     print(counts.metadata["measurement"], analyze(counts).metrics["purity"])
    """
    reading = examine(path, **options)
    if reading.error is not None:
        raise reading.error
    return reading.measurements


def examine(path: Paths, **keywords: Any) -> Reading:
    """Read a source, and keep what was understood even if it is then refused."""
    paths, options, reading = _paths(path), ReadOptions.from_keywords(**keywords), Reading()
    if options.projectors is not None:
        options = replace(options, projectors=read_order(options.projectors))
    found: list[Counts] = []
    try:
        found = _read(paths, options, reading)
        if options.delay_unit is not None and found[0].histograms is None:
            raise InputError("--delay-unit is for histograms and time tags, and these are counts")
        reading.measurements = [with_gate(x, options, True) for x in _chosen(found, options)]
    except InputError as error:
        message, name = str(error), _name(paths)
        if not message.startswith((f"{name}:", f"cannot read {name}:", f"{name} is larger")):
            message = f"{name}: {message}"
        # Other errors name an option, or have no way on, or are no fault of the file.
        unsettled = reading.layout and not found and not _SETTLED.search(str(error))
        if isinstance(error, Refusal) or unsettled:
            seems = f"This seems to be {reading.layout}. " if reading.layout else ""
            message += f".\n{seems}{_way_on(error, paths, keywords)}"
        reading.error = InputError(message)
    return reading


def _read(paths: list[Path], options: ReadOptions, reading: Reading) -> list[Counts]:
    # A name that the system could not decode would not survive being stored or printed.
    name = os.fsencode(_name([Path(each.absolute().name) for each in paths])).decode(
        errors="replace"
    )
    about = {"source": name}
    if several := len(paths) > 1 or paths[0].is_dir():
        reading.layout = "a set of files"
    files = files_in(paths[0]) if several and len(paths) == 1 else _by_name(paths)
    if tags := tag_files(files, options):
        for name in options.given(*FOR_PROCESSES):
            raise InputError(f"{flag(name)} is for tables of counts, and these are time tags")
        reading.layout = "a set of files of time tags"
        return [_with_origin(read_tag_files(tags, options), about, False)]
    for name in options.given(*FOR_TAGS):
        raise InputError(f"{flag(name)} is for time tags. For .npy files, also give --channels")
    if several:
        reading.tables = [read_files(files, options)]
        if reading.tables[0].is_log:
            reading.layout = "a set of files, one for each setting"
        elif len(paths) > 1:
            reading.tables[0].titles = None
    else:
        source = Source(paths[0], read_bytes(paths[0]))
        about["sha256"] = hashlib.sha256(source.data).hexdigest()
        if _DOCUMENTS.match(source.data):
            raise InputError("these are a catalog's documents: add them with `bluesky-tomo import`")
        if options.array is None and is_kwiat(source.path, source.text or ""):
            reading.layout = "a file of Quantum-Tomography"
            counts = _read_kwiat(source, options)
            return [replace(counts, metadata=about | dict(counts.metadata))]
        layout, reading.layout = layout_of(source, options)
        try:
            reading.tables = layout.read(source, options)
            found = _measurements(reading, about, options)
            if len(found) == 1 and found[0].histograms is None:
                refuse_fragment(reading.tables[0], found[0])
            return found
        except InputError as error:
            # A table with one faulty row is to be mended, and not read around.
            no_table = isinstance(error, Refusal) and not reading.tables
            is_prose = no_table or source.path.suffix.lower() in _PROSE
            if layout is text_table and is_prose and not getattr(error, "option", ""):
                reading.layout = "text"
                offer_loose_counts(source.text or "")
                reading.layout = layout.recognise(source)
            raise
    return _measurements(reading, about, options)


def _measurements(reading: Reading, about: dict[str, str], options: ReadOptions) -> list[Counts]:
    return [
        _with_origin(counts, about | table.metadata, len(reading.tables) > 1)
        for table in reading.tables
        for counts in read_table(table, options)
    ]


def _read_kwiat(source: Source, options: ReadOptions) -> Counts:
    for_tables = ("time", "geometry", "rates", "projectors", "split_by", *COLUMNS, *FOR_PROCESSES)
    for name in options.given(*for_tables):
        raise InputError(f"{flag(name)} is for tables, and this is Quantum-Tomography's form")
    try:
        return read_kwiat(source.path, source.text or "", options)
    except InputError as error:
        if source.path.suffix.lower() not in (".py", ".m") or "tomo_input" not in (
            source.text or ""
        ):
            raise
        message = f"{error}. To read just the matrix out of a script, without its settings, name it"
        raise Refusal(message, "--array tomo_input") from None


def _with_origin(counts: Counts, about: dict[str, Any], one_of_several: bool) -> Counts:
    """With its source in its metadata, and its name as its sample."""
    metadata = about | dict(counts.metadata)
    names = [about.get("array") if one_of_several else None, metadata.get("measurement")]
    if name := ", ".join(filter(None, names)):
        sample = f"{metadata['sample']}, {name}" if "sample" in metadata else name
        metadata |= {"measurement": name, "sample": sample}
    return replace(counts, metadata=metadata)


def _chosen(found: list[Counts], options: ReadOptions) -> list[Counts]:
    if options.measurement is None:
        return found
    wanted = str(options.measurement).casefold()
    names = [str(each.metadata.get("measurement", "")).casefold() for each in found]
    numbers = [str(number + 1) for number in range(len(found))]
    for keys in (names, numbers):
        if wanted in keys:
            return [found[keys.index(wanted)]]
    raise InputError(
        f"there is no measurement {options.measurement!r}. Give a number from 1 to {len(found)}"
        + f", or one of {_names(found)}" * (len(found) > 1)
    )


def _way_on(refusal: InputError, paths: list[Path], keywords: dict[str, Any]) -> str:
    if not isinstance(refusal, Refusal) or not refusal.option:
        return _TABLE_TO_MAKE
    replaced = refusal.option + " --counts-column" * ("--rate-column" in refusal.option)
    given = [
        option_text(name, value)
        for name, value in keywords.items()
        if flag(name) not in replaced.split() and _is_typed(value)
    ]
    files = ["--together"] * (len(paths) > 1) + [for_shell(str(each)) for each in paths]
    words = " ".join([*files, *given, refusal.option])
    return f"{refusal.condition}:\n    bluesky-tomo analyze {words}"


def _is_typed(value: object) -> bool:
    if value is False:
        return False
    parts = value if isinstance(value, list | tuple) else [value]
    return all(isinstance(each, str | int | float | os.PathLike) for each in parts)


def _paths(path: Paths) -> list[Path]:
    given = [path] if isinstance(path, str | os.PathLike) else path
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError(
            f"read_counts takes a file's path, a folder's, or a list of files; not {shown(path)}"
        )
    return [Path(each).expanduser() for each in listed]


def _by_name(paths: list[Path]) -> dict[str, Path]:
    """By as much of their paths as tells them apart."""
    whole = [each.absolute() for each in paths]
    if len(set(whole)) < len(whole):
        raise InputError("a file is given twice")
    folders = zip(*(each.parent.parts for each in whole), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return {"/".join(x.parts[shared:]): path for x, path in zip(whole, paths, strict=True)}


def _name(paths: list[Path]) -> str:
    return str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)


def _names(found: list[Counts]) -> str:
    names = [shown(each.metadata["measurement"]) for each in found[:12]]
    return ", ".join([*names, *["..."] * (len(found) > 12)])
