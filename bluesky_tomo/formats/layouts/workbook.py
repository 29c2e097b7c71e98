"""A table on a sheet of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from math import isfinite
from typing import Any

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import MAX_BYTES, shown
from bluesky_tomo.formats.tables import Row, as_row, holds_table, read_rows

_MOST_ROWS = 2**20
_LONGEST_CELL = 256


def read_workbook(data: bytes, options: ReadOptions) -> Counts:
    """The counts on one sheet."""
    with _open_sheet(data, options.sheet) as (sheet, rows):
        counts = read_rows(rows, None, options)
    return replace(counts, metadata={**counts.metadata, **({"sheet": sheet} if sheet else {})})


@contextmanager
def _open_sheet(
    data: bytes, wanted: str | int | None
) -> Iterator[tuple[str | None, Iterator[Row]]]:
    """The rows of the sheet with the counts, and its name if there are others.

    A formula gives the value that was saved with it; none is evaluated.
    """
    import openpyxl

    with warnings.catch_warnings():
        # Of styles and extensions that it does not keep.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _as_damage():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
                    raise InputError(f"unpacked, it is over the limit of {MAX_BYTES // 2**20} MiB")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        try:
            sheet = _choose(book.worksheets, wanted)
            yield sheet.title if len(book.worksheets) > 1 else None, _rows(sheet)
        finally:
            book.close()


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    if wanted is not None:
        found = [each for each in sheets if each.title.casefold() == str(wanted).casefold()]
        found += [each for number, each in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not found:
            raise InputError(f"there is no sheet {wanted!r}, only {_titles(sheets)}")
        return found[0]
    if not sheets:
        raise InputError("the workbook has no sheet of cells")
    found = [each for each in sheets if holds_table(_rows(each))]
    if len(found) > 1:
        raise InputError(f"the sheets {_titles(found)} each hold a table: choose with --sheet NAME")
    return (found or sheets)[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(shown(each.title) for each in sheets)


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs record a wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    with _as_damage():
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _MOST_ROWS:
                raise InputError(f"the sheet has more than Excel's {_MOST_ROWS:,} rows")
            cells = [_cell(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield as_row(number, cells)


def _cell(value: object) -> str:
    if isinstance(value, float) and isfinite(value):
        # With no decimal mark, a true number cannot be taken for text in some locale.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        exact = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        return str(int(value)) if value.is_integer() else exact
    # A workbook stores a text once, however many cells repeat it.
    return "" if value is None else str(value)[:_LONGEST_CELL].strip()


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # What openpyxl raises depends on which part of the archive is at fault.
        raise InputError(
            f"this is no .xlsx workbook, or a damaged one ({type(error).__name__}: {error}); "
            "save it again as .xlsx or CSV"
        ) from None
