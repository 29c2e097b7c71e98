"""The one place where a file's bytes become text, and the limits on what is read."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError

# The native table of eight qubits takes 25 MB, and about 120 MB with singles.
MAX_BYTES = 512 * 2**20
MAX_NESTING = 32
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
# Not NFKC, which would make 103 of a ten with a superscript three.
_PLAIN = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), ord(" "))
    | dict.fromkeys((0x2013, 0x2212), ord("-"))
    | dict.fromkeys((0x2018, 0x2019), ord("'"))
)
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def read_bytes(path: Path) -> bytes:
    """A file's contents, unless they are over the limit."""
    try:
        with path.open("rb") as file:
            # A pipe has no size, so it is cut off as it is read.
            chunks, size = [], path.stat().st_size
            total = 0
            while max(size, total) <= MAX_BYTES and (chunk := file.read(2**24)):
                chunks.append(chunk)
                total += len(chunk)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, total) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return b"".join(chunks)


def read_text(path: Path) -> str:
    """A text file's contents, with its lines ended by a newline."""
    return decode(read_bytes(path))


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A code page does not say which it is. All agree on digits and Latin letters, so taking it as
    Western can garble a title but not a number.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        high_bytes, low_bytes = data[offset:200:2], data[1 - offset : 200 : 2]
        if not encoding and high_bytes.count(0) > len(high_bytes) / 2 > low_bytes.count(0):
            encoding = name
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape").translate(_ESCAPED_AS_WESTERN)
    # Files that were joined have marks in the middle.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Full-width characters and typeset spaces, minus signs and apostrophes as ASCII."""
    return text if text.isascii() else text.translate(_PLAIN)


def shown(text: object) -> str:
    """A piece of a file, quoted and cut short for a message."""
    return repr(text if len(text := str(text)) <= 40 else f"{text[:40]}...")


def parse_json(text: str) -> Any:
    """JSON data, refusing deep nesting and keys that stand twice."""
    codes = np.frombuffer(re.sub(r"[^][{}]++", "", _JSON_STRING.sub("", text)).encode(), np.uint8)
    steps = np.where(np.isin(codes, list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"brackets are nested deeper than the limit of {MAX_NESTING}")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg})"
        ) from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if data.setdefault(key, value) is not value and data[key] != value:
            raise InputError(f"the key {shown(key)} stands twice, with different values")
    return data
