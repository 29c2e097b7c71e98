"""A table on a sheet of a workbook: .xlsx, .xls or .ods.

A formula gives the value that was saved with it; none is evaluated.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias
from xml.parsers import expat

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts.source import ZIP, Source, as_damage, extra, packed_names
from bluesky_tomo.formats.options import ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import shown
from bluesky_tomo.formats.tables import (
    PROCESS_TABLE,
    Heading,
    Row,
    Table,
    as_row,
    cell_text,
    find_table,
    holds_table,
    named_headings,
)

Sheets: TypeAlias = dict[str, Callable[[], Iterable[Iterable[Any]]]]
"""By each sheet's name, what gives its rows of values."""

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_XLSX, _XLS, _ODS = "an Excel workbook", "an old Excel workbook", "an OpenDocument workbook"
_MOST_ROWS = 2**20
_MOST_ODS_CELLS = 2**24
_TEXT_CELL = re.compile(rb'<table:table-cell [^<]*?office:value-type="(?:string|boolean)"[^<]*+')
_VALUE = re.compile(rb""" office:value=(?:"[^"]*+"|'[^']*+')""")
_as_damage = partial(
    as_damage, "workbook", "if it has a password, or is of another program, save it as .xlsx or CSV"
)


def recognise(source: Source) -> str | None:
    """By the first bytes, and the names in the archive."""
    if source.data.startswith(_OLD_OFFICE):
        return _XLS
    names = packed_names(source) if source.data.startswith(ZIP) else []
    if any(each.startswith("xl/") for each in names):
        return _XLSX
    return _ODS if "content.xml" in names else None


def read(source: Source, options: ReadOptions) -> list[Table]:
    """The table on the one sheet that has one, or on the sheet that is named."""
    with (_xlsx_sheets if recognise(source) == _XLSX else _other_sheets)(source.data) as sheets:
        name = _choose(sheets, options.sheet, bool(options.process))
        table = find_table(_rows(sheets, name), None, named_headings(options))
    if len(sheets) > 1:
        table.metadata["sheet"] = name
    return [table]


@contextmanager
def _xlsx_sheets(data: bytes) -> Iterator[Sheets]:
    import openpyxl

    def values(sheet: Any) -> Any:
        # Some programs record a wrong extent, which would cut the table short.
        sheet.reset_dimensions()
        return sheet.iter_rows(values_only=True)

    with warnings.catch_warnings():
        # Of styles and extensions that it does not keep.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _as_damage():
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        try:
            yield {each.title: partial(values, each) for each in book.worksheets}
        finally:
            book.close()


@contextmanager
def _other_sheets(data: bytes) -> Iterator[Sheets]:
    calamine = extra("python_calamine")
    with _as_damage():
        if data.startswith(ZIP):
            _check_ods_extent(data)
            data = _without_values_of_text(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def values(name: str) -> Any:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    yield {name: partial(values, name) for name in book.sheet_names}


def _check_ods_extent(data: bytes) -> None:
    """A row or a cell may stand for millions of equal ones, which the library would all make."""
    rows = column = width = cells = finished = 0

    def count(tag: str, attributes: dict[str, str]) -> None:
        nonlocal rows, column, width, cells, finished
        if tag == "table:table":
            rows, width, cells, finished = 0, 0, 0, finished + cells
        elif tag == "table:table-row":
            rows, column = rows + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any("value" in each or "formula" in each for each in attributes):
                width = max(width, column)
                cells = rows * width
            if finished + cells > _MOST_ODS_CELLS:
                raise InputError(
                    f"its sheets span more than the limit of {_MOST_ODS_CELLS:,} cells"
                )

    parser = expat.ParserCreate()
    parser.StartElementHandler = count
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as file:
        parser.ParseFile(file)


def _without_values_of_text(data: bytes) -> bytes:
    """Before 2.2, pandas gave text the attribute of a number, which the library refuses."""
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(mended, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            if name == "content.xml":
                part = _TEXT_CELL.sub(lambda tag: _VALUE.sub(b"", tag[0]), part)
            new.writestr(name, part)
    return mended.getvalue()


def _choose(sheets: Sheets, wanted: str | int | None, of_process: bool) -> str:
    if wanted is not None:
        found = [name for name in sheets if name.casefold() == str(wanted).casefold()]
        found += [name for number, name in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not found:
            raise InputError(f"there is no sheet {wanted!r}, only {', '.join(map(shown, sheets))}")
        return found[0]
    if not sheets:
        raise InputError("the workbook has no sheet of cells")
    found = [name for name in sheets if len(sheets) == 1 or holds_table(_rows(sheets, name))]
    if len(found) > 1:
        reason = f"the sheets {', '.join(map(shown, found))} each hold a table: choose with --sheet"
        if of_process or all(Heading(name).is_input for name in found):
            reason += f". {PROCESS_TABLE}"
        raise Refusal(reason, option_text("sheet", found[0]))
    return (found or list(sheets))[0]


def _rows(sheets: Sheets, name: str) -> Iterator[Row]:
    with _as_damage():
        for number, values in enumerate(sheets[name](), 1):
            if number > _MOST_ROWS:
                raise InputError(f"the sheet has more than Excel's {_MOST_ROWS:,} rows")
            cells = [cell_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield as_row(number, cells)
