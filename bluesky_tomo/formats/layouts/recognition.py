"""Which layout a file has. A new layout's module is added to `LAYOUTS`."""

import re

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts import array_files, source_code, text_table, workbook
from bluesky_tomo.formats.layouts.source import ZIP, Layout, Source
from bluesky_tomo.formats.options import ReadOptions, Refusal
from bluesky_tomo.formats.parsing import LOOSE_NAME

LAYOUTS: tuple[Layout, ...] = (array_files, workbook, source_code, text_table)
"""The first that recognises a file reads it."""

_NOT_READ = {
    rb"\x80[\x02-\x05]|\([dl]p\d": "a Python pickle, which is never loaded since it can run code",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": "a compressed archive: unpack it first",
    rb"PQTTTR|PQHISTO|PicoHarp 300\0|HydraHarp\0": "a PicoQuant file of time tags or histograms",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"PAR1": "a Parquet file",
    rb"SQLite format": "an SQLite database",
    rb"CPYA ": "an Origin project",
    rb"TDSm": "a TDMS file of LabVIEW",
}


def layout_of(source: Source, options: ReadOptions) -> tuple[Layout, str]:
    """The reader for a file, and what the file seems to be."""
    for start, what in _NOT_READ.items():
        if re.match(start, source.data):
            raise Refusal(f"this is {what}")
    for layout in LAYOUTS:
        if source.data.startswith(ZIP) and layout not in (array_files, workbook):
            raise Refusal("this is a zip archive, and no workbook: unpack it, and give the folder")
        if description := layout.recognise(source):
            if layout is text_table and LOOSE_NAME.fullmatch(str(options.array)):
                return source_code, "a text with counts in it"
            if options.array is not None and layout in (workbook, text_table):
                raise InputError(f"--array is for scripts and files of arrays, not {description}")
            return layout, description
    raise Refusal("this is neither text, a workbook nor a file of arrays")
