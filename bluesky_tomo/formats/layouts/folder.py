"""Several files as one measurement: each is a setting that its name gives, or a part of a table."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_shell
from bluesky_tomo.formats.layouts.folder_times import NAMED_VALUE, check_clocks, noted_time
from bluesky_tomo.formats.layouts.recognition import layout_of
from bluesky_tomo.formats.layouts.source import Source
from bluesky_tomo.formats.options import ReadOptions, Refusal
from bluesky_tomo.formats.parsing import (
    MAX_BYTES,
    is_basis,
    is_quantity,
    labelled_series,
    process_label,
    read_bytes,
    shown,
)
from bluesky_tomo.formats.tables import Column, Heading, Table, check_cells, delay_column

# Five qubits have 7,776 projections, and eight have 6,561 bases.
MAX_FILES = 10_000
_NAMES_INPUT = re.compile(r"(?<![A-Za-z])(?i:in|input|prep)(?![a-z])")
_NO_DATA = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".eps", ".fig", ".md", ".ini", ".db", ".html")


def files_in(folder: Path) -> dict[str, Path]:
    """A folder's files by name, in the order of their numbers, or those one level down."""
    files, folders = _entries(folder)
    if not labelled_series(list(files), any_digits=True) and labelled_series(list(folders), True):
        for name, inner in folders.items():
            files |= {f"{name}/{key}": each for key, each in _entries(inner)[0].items()}
            _check_number(len(files))
    if not files:
        hint = f". If each folder in it is a measurement, give {for_shell(str(folder))}/*" * bool(
            folders
        )
        raise Refusal(f"cannot read this folder: it has no files of counts{hint}")
    return files


def read_files(files: dict[str, Path], options: ReadOptions) -> Table:
    """One table of all the files' rows."""
    _check_number(len(files))
    names = list(files)
    of_process = {name: label for name in names if (label := process_label(name))}
    labels = of_process if len(of_process) > len(names) / 2 else labels_in_names(files)
    digest, size, cells = hashlib.sha256(), 0, 0
    parts: dict[str, Table] = {}
    times: dict[str, float | None] = {}
    for name in labels or names:
        source = Source(files[name], read_bytes(files[name]))
        digest.update(f"{name!a} {len(source.data)}\n".encode() + source.data)
        if (size := size + len(source.data)) > MAX_BYTES:
            raise InputError(f"the files are over the limit of {MAX_BYTES // 2**20} MiB in all")
        try:
            parts[name] = _table_of(source, labels.get(name), options)
        except InputError as error:
            raise _in_file(name, error, bool(labels)) from None
        times[name] = noted_time(name, source.text or "") if labels else None
        check_cells(cells := cells + len(parts[name]) * len(parts[name].columns))
    table = _joined(parts)
    table.metadata = {"sha256": digest.hexdigest(), "files": len(parts)}
    table.warnings += unused_files([name for name in names if name not in parts])
    if not labels or _has_own_settings(table):
        return replace(table, titles=table.titles or table.files)
    table = table.with_column("projection", (labels[name] for name in table.files or ()))
    table.roles[table.columns[-1].place] = "projection, from the file's name"
    if labels is of_process:
        table.stated = table.stated | {"process": True}
    elif not options.process and _NAMES_INPUT.search(first := next(iter(labels))):
        message = (
            f"Names such as {first} speak of an input, but they were read as projections of a "
            "state. If their first half says what was sent in, give --process."
        )
        table.warn("assumed_state", message)
    table = replace(table, is_log=True, noted_times=[times[name] for name in table.files or ()])
    if not options.given("time", "time_column") and not delay_column(table, options):
        check_clocks(table, parts.values())
    return table


def unused_files(names: list[str]) -> list[Caveat]:
    """The warning, if any were left out."""
    listed = ", ".join([*names[:10], *["..."] * (len(names) > 10)])
    message = f"Left out, since they are not named like the rest: {listed}."
    return [Caveat("unused_files", message)] if names else []


def _entries(folder: Path) -> tuple[dict[str, Path], dict[str, Path]]:
    files, folders = {}, {}
    try:
        for number, each in enumerate(folder.iterdir(), 1):
            _check_number(number)
            if each.name.startswith((".", "~$", "__")) or each.suffix.lower() in _NO_DATA:
                continue
            if each.is_dir():
                folders[each.name] = each
            elif each.is_file():
                files[each.name] = each
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return {name: files[name] for name in sorted(files, key=_in_number_order)}, dict(
        sorted(folders.items())
    )


def _in_number_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _check_number(files: int) -> None:
    if files > MAX_FILES:
        raise InputError(f"there are more than the limit of {MAX_FILES:,} files")


def labels_in_names(files: dict[str, Path]) -> dict[str, str]:
    """The projection or the basis of each file whose name has one."""
    names = list(files)
    series = labelled_series(names, any_digits=True)
    if len(series) > 1:
        first = files[names[min(next(iter(series.values())))]]
        pattern = f"{for_shell(str(first.parent))}/{next(iter(series))}"
        raise InputError(
            f"there are several sets of files: {', '.join(list(series)[:10])}. Give those of one, "
            f"as in\n    bluesky-tomo analyze --together {pattern}"
        )
    return {names[index]: label for index, label in next(iter(series.values()), {}).items()}


def _table_of(source: Source, label: str | None, options: ReadOptions) -> Table:
    lines = (source.text or "").strip().split("\n") if len(source.data) < 4096 else [""]
    pairs = [found.groups() for found in map(NAMED_VALUE.fullmatch, lines) if found]
    values = [(key.strip(), [value.strip()]) for key, value in pairs if is_quantity(value.strip())]
    if (
        label
        and any(Heading(key).role == "counts" for key, _ in values)
        and len(pairs) > len(lines) / 2
    ):
        return replace(Table.of(values), separator=" ")
    table, *more = layout_of(source, options)[0].read(source, options)
    if more or table.title_line:
        raise InputError(
            "it holds several tables. If a line between its rows is a remark, put # before it"
        )
    if len(table.columns) == 1 and table.columns[0].heading.text.upper() == label:
        table.columns = [replace(table.columns[0], heading=Heading("counts"))]
    if label and is_basis(label) and _lists_outcomes(table, len(label)):
        rows = zip(*(each.cells for each in table.columns), strict=True)
        outcomes = Table.of([("", [cell]) for row in rows for cell in row])
        return replace(outcomes, separator=table.separator)
    return table


def _lists_outcomes(table: Table, n_qubits: int) -> bool:
    """Whether a basis's counts stand in one column, or in a square of two qubits' ports."""
    is_square = len(table) == n_qubits == 2 and all(each.numeric for each in table.columns)
    fits = len(table) * len(table.columns) == 2**n_qubits
    return fits and (len(table.columns) == 1 or (is_square and not table.has_headings))


def _in_file(name: str, error: InputError, labelled: bool) -> InputError:
    hint = (
        ""
        if labelled
        else ". The files' names hold no projections, such as HV.txt, so each was read as a part "
        "of one table. Give the files in place of the folder for a result each, or give some of "
        "them with --together"
    )
    return Refusal(f"{name}: {error}{hint}", getattr(error, "option", ""))


def _joined(parts: dict[str, Table]) -> Table:
    (first_name, first), *_ = parts.items()
    for name, each in parts.items():
        if _columns(each) != _columns(first) or each.stated != first.stated:
            raise Refusal(
                f"{name} and {first_name} differ in their columns or settings: "
                f"{shown(_columns(each))} and {shown(_columns(first))}. If each file is a "
                "measurement of its own, give the files in place of their folder"
            )
    columns = [
        Column(
            column.heading, column.place, "\n".join(x.columns[index].text for x in parts.values())
        )
        for index, column in enumerate(first.columns)
    ]
    return replace(
        first,
        columns=columns,
        lines=[line for each in parts.values() for line in each.lines],
        files=[name for name, each in parts.items() for _ in each.lines],
        separator=next(
            (x.separator for x in parts.values() if x.separator == ","), first.separator
        ),
        warnings=list(dict.fromkeys(x for each in parts.values() for x in each.warnings)),
    )


def _columns(table: Table) -> str:
    return ", ".join(each.heading.text or str(each.place) for each in table.columns)


def _has_own_settings(table: Table) -> bool:
    """Whether each file lists several projections, so that its name can only be a basis's."""
    rows = (table.files or [""]).count((table.files or [""])[0])
    return any(each.labelled and len(set(each.cells[:rows])) > 1 for each in table.columns)
