"""Numbers as people write them: either decimal mark, thousands separators, complex forms."""

import cmath
import re
from collections.abc import Iterable
from contextlib import suppress

from bluesky_tomo.formats.parsing.text import plain

SECONDS = {"": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
SECONDS |= {"milliseconds": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
DEGREES = dict.fromkeys(("", "deg", "degree", "degrees", "°"), 1.0)
DEGREES |= dict.fromkeys(("rad", "radians"), 57.29577951308232)
HERTZ = {"hz": 1.0, "cps": 1.0, "khz": 1e3, "kcps": 1e3, "mhz": 1e6, "cpm": 1 / 60}
HERTZ |= dict.fromkeys(("/s", "1/s", "counts/s"), 1.0)
COUNTS = dict.fromkeys(("counts", "cts"), 1.0)
# A meter's readings. Only their ratios matter, so watts and volts need no common measure.
READINGS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12, "v": 1.0, "mv": 1e-3}
_UNITS = {*SECONDS, *DEGREES, *HERTZ, *COUNTS, *READINGS, "dbm"} - {"", "h", "°", "v", "w"}
UNIT = rf"(?i:{'|'.join(sorted(_UNITS, key=len, reverse=True))}|[\xb5\u03bc][sw]|(?<= )(?-i:[VW]))"
# A count's error, as in "120 +/- 11", says nothing new.
_AFTER_NUMBER = re.compile(rf"(?<=[\d.])(?: ?(?:\xb1|\+/?-) ?[\d.,]++)?(?: ?({UNIT}))?$")
_MAY_HAVE_UNITS = re.compile(r"[a-df-zA-DF-Z\xb1]|\+/?-")
SUBTRACTED = (
    "If a background was subtracted, give the raw counts instead: only those have Poisson errors. "
    "With the singles and --window, --accidentals then allows for the background in the fit"
)


def _real_pattern(decimal: str, grouping: str) -> str:
    groups = "|".join(rf"(?:{re.escape(each)}\d{{3}})++" for each in f"{grouping} '")
    mark = re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups})|\d++)"
    return rf"[+-]?(?:{whole}(?:{mark}\d*+)?|{mark}\d++)(?:[eE][+-]?\d++)?°?"


_REAL = {".": _real_pattern(".", ","), ",": _real_pattern(",", ".")}
_IS_REAL = {mark: re.compile(pattern, re.ASCII).fullmatch for mark, pattern in _REAL.items()}
_FLAGS = re.MULTILINE | re.ASCII
_NOT_REAL = {mark: re.compile(rf"^(?!{each}$).*", _FLAGS) for mark, each in _REAL.items()}
_ONLY_WITH = {
    mark: re.compile(rf"^(?!{_REAL[other]}$){_REAL[mark]}$", _FLAGS) for mark, other in (".,", ",.")
}
_TWO_READINGS = re.compile(r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$", _FLAGS)
_UNIT_FIRST = re.compile(r"(?<![^+-])j\*?([\d.]++(?:e[+-]?\d++)?)$")
_COMPLEX = re.compile(r"[\d.e+*j-]++", re.ASCII)


def is_number(cell: str) -> bool:
    """Whether a cell is a real or complex number under either decimal mark."""
    cell = plain(cell)
    if _IS_REAL["."](cell) or _IS_REAL[","](cell):
        return True
    # I1 and j2 are headings, although they spell imaginary numbers.
    if cell[:1] in "ijIJ" and cell[1:].isdecimal():
        return False
    return any(map(str.isdigit, cell)) and to_complex(cell.replace(",", ".")) is not None


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with its error or a unit."""
    return is_number(cell) or (cell[:1] in "0123456789+-." and is_number(without_units(cell)[0]))


def without_units(lines: str) -> tuple[str, list[str] | None]:
    """The lines without what follows their numbers, and each one's unit; None if none has any."""
    if not _MAY_HAVE_UNITS.search(lines):
        return lines, None
    cells, units = lines.split("\n"), []
    for row, cell in enumerate(cells):
        found = _AFTER_NUMBER.search(cell)
        cells[row] = cell[: found.start()] if found else cell
        units.append(re.sub("[\xb5\u03bc]", "u", (found and found[1]) or "").lower())
    return "\n".join(cells), units if any(units) else None


def to_complex(text: str) -> complex | None:
    """The finite value of such as 1e3, (1+2j), 1+2i, -i0.707 or 0.5 + 0.5*i; else None."""
    text = text.strip().lower()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if " " in text:
        text = re.sub(r" ?([+*-]) ?", r"\1", text)
    text = text.replace("i", "j")
    if _COMPLEX.fullmatch(text):
        with suppress(ValueError):
            value = complex(_UNIT_FIRST.sub(r"\1j", text).replace("*j", "j"))
            return value if cmath.isfinite(value) else None
    return None


def decimal_evidence(lines: str) -> dict[str, re.Match[str]]:
    """For each decimal mark, the first line that is a number only with that mark."""
    if "." not in lines and "," not in lines:
        return {}
    found = {mark: pattern.search(lines) for mark, pattern in _ONLY_WITH.items()}
    return {mark: match for mark, match in found.items() if match}


def first_ambiguous(lines: str) -> re.Match[str] | None:
    """The first line such as 1,234 or 1.234, whose value depends on the decimal mark."""
    return _TWO_READINGS.search(lines) if "." in lines or "," in lines else None


def first_unreadable(lines: str, decimal: str) -> re.Match[str] | None:
    """The first line that is no real number with this decimal mark."""
    return _NOT_REAL[decimal].search(lines)


def to_floats(lines: str, decimal: str) -> Iterable[float]:
    """The values of lines that are all real numbers with this decimal mark."""
    for sign in ("," if decimal == "." else ".", " ", "'", "°"):
        lines = lines.replace(sign, "")
    return map(float, lines.replace(",", ".").split("\n"))
