"""Numbers, words and nested lists, as Python, JavaScript and MATLAB write them, and as arrays.

They are parsed, never executed.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing.numerals import to_complex
from bluesky_tomo.formats.parsing.text import MAX_NESTING, plain, shown
from bluesky_tomo.optics.arrays import Complex, Real

GAP = r"(?:\s++|(?:#|%|//|```).*+|\\\n|\.\.\.)*+"
_SKIP = re.compile(GAP)
_TARGET = re.compile(
    r"""(?:conf[ \t]*+(?:\[[ \t]*+["'][ \t]*+(\w++)[ \t]*+["'][ \t]*+\]|\.(\w++))"""
    r"|(\w++))[ \t]*+=",
    re.IGNORECASE,
)
_IMPORT = re.compile(r"(?:import|from) .*+")
_WRAPPER = re.compile(r"(?:(?:np|numpy)\.)?(?:(?:as)?array|complex\d*|float\d*|int\d*)?\(")
_WRAPPER_END = re.compile(rf"{GAP}(?:,\s*+dtype\s*+=\s*+[\w.'\"]++\s*+)?\)")
STRING = re.compile(r"""'([^'\n]*+)'|"([^"\n]*+)\"""")
# "1 + 2j" is one number, but "1 +2j" is two, as in MATLAB.
_ATOM = re.compile(r"[\w.+*-]++(?: [+-] [\w.*]++(?:(?<=[eE])[+-]\w++)?)?")
_STATEMENT_END = re.compile(r"[ \t]*+(?:;|(?=\n|#|%|//|\Z))")
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def assignments(text: str) -> Iterator[tuple[str, Any]]:
    """(name, value) for each of `name = value`, `conf['name'] = value` and `conf.name=value;`."""
    parser = LiteralParser(text)
    found: dict[str, list[tuple[int, Any]]] = {}
    while parser.more():
        if parser.take(_IMPORT):
            continue
        if not (target := parser.take(_TARGET)):
            raise parser.error("an assignment, such as conf['NQubits'] = 2")
        line = parser.line()
        parser.more()
        # The web interface writes an empty list as a lone bracket.
        value = [] if parser.take_sign("]") else parser.value(0)
        if not parser.take(_STATEMENT_END):
            raise parser.error("the end of the line (nothing is calculated or executed)")
        found.setdefault(target[1] or target[2] or target[3], []).append((line, value))
    for name, each in found.items():
        if any(value != each[0][1] for _, value in each[1:]):
            raise InputError(f"{set_again(name, [line for line, _ in each])}: keep one")
        yield name, each[0][1]


def set_again(name: str, lines: list[int]) -> str:
    """The words for a name that is given different values on these lines."""
    often = "twice" if len(lines) == 2 else f"{len(lines)} times"
    listed = ", ".join(map(str, lines[:20])) + ", ..." * (len(lines) > 20)
    return f"{name} is set {often}, to different values (lines {listed})"


def literal(text: str) -> Any:
    """One value, with nothing after it."""
    parser = LiteralParser(text)
    value = parser.value(0)
    parser.take_sign(";")
    if parser.more():
        raise parser.error("nothing more")
    return value


class LiteralParser:
    """A place in a text, from which values are taken one after the other."""

    def __init__(self, text: str) -> None:
        self._text, self._at = plain(text), 0
        self._line, self._counted = 1, 0

    def line(self) -> int:
        """The number of the line at this place."""
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = max(self._counted, self._at)
        return self._line

    def more(self) -> bool:
        """Pass over space and comments, and say whether anything is left."""
        self.take(_SKIP)
        return self._at < len(self._text)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self._text, self._at):
            self._at = match.end()
        return match

    def take_sign(self, sign: str) -> bool:
        found = self._text.startswith(sign, self._at)
        self._at += found
        return found

    def error(self, expected: str) -> InputError:
        rest = self._text[self._at : self._at + 60].partition("\n")[0]
        found = shown(rest) if self._at < len(self._text) else "the end of the file"
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"line {line}: expected {expected}, but found {found}")

    def value(self, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise self.error(f"brackets nested no deeper than the limit of {MAX_NESTING}")
        self.more()
        if self.take_sign("["):
            return self._list(depth + 1)
        if self.take(_WRAPPER):
            value = self.value(depth + 1)
            if not self.take(_WRAPPER_END):
                raise self.error("a closing bracket")
            return value
        if string := self.take(STRING):
            return string[1] or string[2] or ""
        start = self._at
        if atom := self.take(_ATOM):
            if (number := to_complex(re.sub(r"(?<=\d)_(?=\d)", "", atom[0]))) is not None:
                return number if number.imag else number.real
            if atom[0].lower() in _WORDS:
                return _WORDS[atom[0].lower()]
            if depth == 0 and atom[0].isalpha():
                return atom[0]
        self._at = start
        raise self.error("a number, a word or a list (nothing is calculated or executed)")

    def _list(self, depth: int) -> list[Any]:
        rows: list[list[Any]] = [[]]
        while True:
            if not self.more():
                raise self.error("a closing bracket")
            if self.take_sign("]"):
                return rows[0] if len(rows) == 1 else [row for row in rows if row]
            if self.take_sign(";"):
                rows.append([])
                continue
            rows[-1].append(self.value(depth))
            self.more()
            self.take_sign(",")


def complex_array(name: str, value: Any) -> Complex:
    """Nested lists of numbers, which may be written as text."""

    def converted(each: Any) -> Any:
        if isinstance(each, list):
            return [converted(inner) for inner in each]
        number = to_complex(plain(each)) if isinstance(each, str) else each
        if isinstance(number, bool) or not isinstance(number, int | float | complex):
            raise InputError(f"{name} must hold numbers, not {shown(each)}")
        return number

    numbers = converted(value)
    try:
        array = np.array(numbers, complex)
    except (ValueError, OverflowError):
        sizes = (
            [np.size(np.array(row, object)) for row in numbers] if isinstance(numbers, list) else []
        )
        odd = next((row for row, size in enumerate(sizes) if size != sizes[0]), None)
        if odd is None:
            raise InputError(f"{name} is no array of finite numbers") from None
        raise InputError(
            f"row {odd + 1} of {name} has {sizes[odd]} numbers, but row 1 has {sizes[0]}"
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers")
    return array


def real_array(name: str, value: Any) -> Real:
    """Nested lists of real numbers."""
    array = complex_array(name, value)
    if array.imag.any():
        raise InputError(f"{name} must hold real numbers")
    return array.real
