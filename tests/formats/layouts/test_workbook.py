"""Tables in workbooks."""

import io
import zipfile

import openpyxl

from support.files import assert_paper, read, refusal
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


def test_files_that_are_no_tables():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<a/>")
    assert "no .xlsx workbook" in refusal(stream.getvalue())
    assert "damaged" in refusal(workbook(data=[["HH", 1]])[:900])
    assert "save it as .xlsx" in refusal(b"\xd0\xcf\x11\xe0" + bytes(100))
    assert "neither text" in refusal(b"\x89PNG" + bytes(300) + b"IEND")
    assert "empty" in refusal("")
    assert "no table of counts" in refusal("projection,counts\n")
