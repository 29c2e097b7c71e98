"""What a layout's reader is given, and what it must offer."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from bluesky_tomo.errors import InputError, installing
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import MAX_BYTES, decode
from bluesky_tomo.formats.tables import Table

ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class Source:
    """A file and its contents."""

    path: Path
    data: bytes

    @cached_property
    def text(self) -> str | None:
        """The contents as text; None if they are no text."""
        text = decode(self.data).rstrip("\0\x1a")
        return None if text.count("\0", 0, 4096) > 8 else text.replace("\0", "")


class Layout(Protocol):
    """A module that reads one kind of file."""

    def recognise(self, source: Source) -> str | None:
        """What the file seems to be, such as "a NumPy array"; None if it is of another kind."""

    def read(self, source: Source, options: ReadOptions) -> list[Table]:
        """The tables that the options choose; without options, the only one."""


def extra(module: str) -> Any:
    """A library that only some files need."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"reading this needs the package {module}. {installing('files')}"
        ) from None


@contextmanager
def as_damage(what: str, remedy: str = "save it again") -> Iterator[None]:
    """Turn a library's complaint into ours: what it raises depends on where a file is at fault."""
    try:
        yield
    except BaseException as error:
        # A library written in Rust reports some damage as a panic, which is no Exception.
        damage = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if isinstance(error, InputError) or not damage:
            raise
        raise InputError(
            f"this is no {what}, or a damaged one ({type(error).__name__}: {error}); {remedy}"
        ) from None


def packed_names(source: Source) -> list[str]:
    """The names in a zip archive that is within the limit when unpacked."""
    with as_damage("zip archive or workbook"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
            raise InputError(f"unpacked, it is over the limit of {MAX_BYTES // 2**20} MiB")
        return archive.namelist()
