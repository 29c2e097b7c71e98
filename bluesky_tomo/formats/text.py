"""The one place where a file's bytes become text."""

import codecs
from pathlib import Path

from bluesky_tomo.errors import InputError


def read_text(path: Path) -> str:
    """A text file's contents, with its lines ended by a newline."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
