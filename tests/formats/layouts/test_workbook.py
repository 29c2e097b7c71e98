"""Tables in workbooks."""

import io
import zipfile

import openpyxl
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from bluesky_tomo import read_measurements

from support.files import assert_paper, read, refusal, saved
from support.paper import TABLE


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook():
    rows = [["Tomography"], [], [None, "state", "counts", "time"]]
    rows += [[None, label, n, 1.234] for label, _, n in TABLE]
    counts = read(workbook(notes=[["see next"]], data=rows), "b.xlsx", decimal="comma")
    assert_paper(counts)
    assert counts.times[0] == 1.234
    assert counts.metadata["sheet"] == "data"
    both = workbook(monday=rows[:9], tuesday=rows)
    assert "--sheet" in refusal(both, "b.xlsx")
    assert_paper(read(both, "b.xlsx", sheet="Tuesday"))
    rows[4][2] = "=1+1"
    assert "row 5, column 'counts': the cell is empty" in refusal(workbook(data=rows), "b.xlsx")


def old_workbook(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def open_workbook(rows):
    book, sheet = OpenDocumentSpreadsheet(), Table(name="data")
    for row in rows:
        sheet.addElement(line := TableRow())
        for value in row or [None]:
            kind = {} if value is None else {"valuetype": "float", "value": value}
            if isinstance(value, str):
                kind = {"valuetype": "string", "stringvalue": value}
            line.addElement(TableCell(**kind))
    book.spreadsheet.addElement(sheet)
    book.write(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("write", [lambda rows: workbook(data=rows), old_workbook, open_workbook])
def test_each_kind_of_workbook_with_three_series_and_a_legend(write):
    rows = [
        [],
        [None, None, None, "first", "second", "third"],
        [None, "A", "B", *["Coinc"] * 3, "time"],
    ]
    rows += [[i, f"|{x[0]}>", f"|{x[1]}>", n, 9, 7 + i, 1.234] for i, (x, _, n) in enumerate(TABLE)]
    rows += [[], [None, "|D> means (|H>+|V>)/sqrt2"]]
    found = read_measurements(saved(write(rows)))
    assert [each.metadata["measurement"] for each in found] == ["first", "second", "third"]
    assert_paper(found[0])
    assert_paper(counts := read(write(rows), counts_column=4))
    assert counts.times[0] == 1.234
    rows[4][3] = "lost"
    assert "row 5, column 'Coinc'" in refusal(write(rows))
    assert "damaged" in refusal(write(rows)[:900])


def test_repeated_cells_count_toward_the_limit():
    repeated = b'<table:table-row table:number-rows-repeated="900000"><table:table-cell '
    repeated += b'table:number-columns-repeated="50" '
    with zipfile.ZipFile(io.BytesIO(open_workbook([["HH", 1]]))) as archive:
        content = archive.read("content.xml").replace(
            b"<table:table-row><table:table-cell ", repeated
        )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", content)
    assert "limit" in refusal(stream.getvalue())


def test_files_that_are_no_tables():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("HH.txt", "1")
    assert "unpack it" in refusal(stream.getvalue())
    assert "save it as .xlsx" in refusal(b"\xd0\xcf\x11\xe0" + bytes(100))
    assert "a picture" in refusal(b"\x89PNG" + bytes(300) + b"IEND")
    assert "neither text" in refusal(bytes(300) + b"END")
    assert "empty" in refusal("")
    assert "no table of counts" in refusal("projection,counts\n")


def test_an_ods_whose_text_has_a_value_as_pandas_2_1_writes_it():
    book, sheet = OpenDocumentSpreadsheet(), Table(name="data")
    for label, n in [("state", "counts"), *((label, n) for label, _, n in TABLE)]:
        sheet.addElement(line := TableRow())
        for value in (label, n):
            kind = "string" if isinstance(value, str) else "float"
            line.addElement(cell := TableCell(valuetype=kind, value=value))
            cell.addElement(P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    book.write(stream := io.BytesIO())
    assert_paper(read(stream.getvalue(), "b.ods"))
