"""The values that are written out in a script of Python, MATLAB, Julia, R or JavaScript.

Nothing is executed. A statement that is no plain assignment is passed over, and a value that would
have to be calculated is `Unread`.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing.literals import GAP, STRING, LiteralParser
from bluesky_tomo.formats.parsing.text import MAX_NESTING, shown

_NAME = r"[^\W\d][\w.]{0,99}+"
_INDICES = r"(?:[\[(] ?\d{1,7}+ ?(?:, ?|\]\[)\d{1,7}+ ?[\])])"
_TARGET = (
    r"[ \t]*+(?:(?:const|let|var) )?(?:"
    rf"(?P<name>{_NAME}(?:{_INDICES}|[\[(][\w'\"+-]{{1,40}}+[\])])?|"
    rf"{_NAME}(?:, ?{_NAME}){{3,99}}+)"
    r"(?:(?:: ?[\w.\[\], ]{1,40}+)?[ \t]*+(?P<sign>[-+*/]?=(?!=)|<-|:=)|:(?=[ \t]*+[\[{]))"
    r"|['\"](?P<key>[^'\"\n]{1,100}+)['\"][ \t]*+(?::|=>))"
)
_STATEMENT = re.compile(rf"^(?:{_TARGET}|(?=\{{))", re.MULTILINE)
_NEXT_STATEMENT = re.compile(_TARGET)
_BARE_VALUE = re.compile(rf"{GAP}(?=(?:(?:np\.)?array\(\s*+)?[\[{{])")
# In Python, % and // calculate.
_END = re.compile(
    r"[ \t]*+(?:;|,(?! ?\d)|(?=[\n#}]|\Z|%(?![\d. ]++$)|//.*[a-z]{2} ))", re.MULTILINE
)
_DIVIDED = re.compile(r"[ \t]*+(?://|%) ?[\d.]++ ?[],})]")
_CALL = re.compile(
    r"(?:\w{1,9}\.)?(?:(?:as)?array|matrix|tensor|Series|DataFrame|complex\d*|float\d*|int\d*|"
    r"list|c|(?P<dict>[dD]ict|OrderedDict|struct))?\("
)
_ARGUMENT = re.compile(r"(?:dtype\s*+=\s*+[\w.'\"]++|(?:np\.)?(?:float|int|complex)\d*+)\s*+(?=\))")
_SAME_ORDER = re.compile(r"(?:\.(?:reshape\([-\d, ()]{1,40}\)|astype\([\w.]++\)|flatten\(\)))*+")
_KEY = re.compile(r"""('[^'\n]*+'|"[^"\n]*+"|[\w.]++|\([^()\n]{1,80}+\))[ \t]*+(?:=>|->|[:=])""")
_TOKEN = re.compile(rf"{STRING.pattern}|#.*+|[][(){{}},]")
_ALTERED = re.compile(
    r"^[ \t]*+(\w{1,99}+)(?:\.(update|append|extend|insert|pop|remove|reverse|sort)\(|"
    r"[\[(][\w, -]{0,20}+:[\w:, -]{0,20}+[\])] ?[-+*/]?=(?!=))",
    re.MULTILINE,
)
_BLOCK_COMMENT = re.compile(r"^%\{[ \t]*+$(?:.*?^%\}|.*)", re.MULTILINE | re.DOTALL)
_ITEM = re.compile(rf"(.+?)({_INDICES}|[\[(]\d{{1,7}}[\])])")


@dataclass(frozen=True)
class Unread:
    """Stands for a value that was not read, and says why."""

    reason: str


def literals_in(text: str, lines: dict[str, int] | None = None) -> dict[str, Any]:
    """The values by name. A name that is used again gets #2, #3 and so on.

    The line of each is put into `lines`.
    """
    lines = {} if lines is None else lines
    values: dict[str, Any] = {}
    uses: Counter[str] = Counter()
    items: dict[str, list[tuple[tuple[int, ...], Any]]] = {}
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    starts: dict[str, int] = {}
    for name, value, line in _Scanner(text).statements():
        if item := _ITEM.fullmatch(name):
            index = tuple(map(int, re.findall(r"\d+", item[2])))
            items.setdefault(item[1], []).append((index, value))
            starts.setdefault(item[1], line)
            continue
        uses[name] += 1
        key = name if uses[name] == 1 else f"{name}#{uses[name]}"
        values[key], lines[key] = value, line
    for name, pairs in items.items():
        key = f"{name}#{uses[name] + 1}" if uses[name] else name
        values[key], lines[key] = _assembled(pairs), starts[name]
    for name, method in _ALTERED.findall(text):
        if uses[name]:
            values.setdefault(
                f"{name}#{uses[name] + 1}", Unread(f"it is changed by {method or 'a slice'}")
            )
    return values


def _assembled(pairs: list[tuple[tuple[int, ...], Any]]) -> list[Any] | Unread:
    """A list or a matrix, if each of its elements is set once. Indices begin at 0 or at 1."""
    elements = dict(pairs)
    indices = sorted(elements)
    first, last = indices[0], indices[-1]
    if len(elements) == len(pairs) > 3 and set(first) in ({0}, {1}) and len(first) == len(last):
        axes = [range(a, b + 1) for a, b in zip(first, last, strict=True)]
        if math.prod(map(len, axes)) == len(indices) and list(product(*axes)) == indices:
            if len(axes) == 1:
                return [elements[each] for each in indices]
            return [[elements[row, column] for column in axes[1]] for row in axes[0]]
    return Unread("some of its elements are set one by one")


class _Scanner(LiteralParser):
    def error(self, expected: str) -> InputError:
        # Most statements fail, so this must not count the lines each time.
        return InputError(shown(self._text[self._at : self._at + 60].partition("\n")[0]))

    def statements(self) -> Iterator[tuple[str, Any, int]]:
        if self.take(_BARE_VALUE):
            yield "", self._statement(), 1
        while found := self.take(_NEXT_STATEMENT) or self._search():
            name = found["name"] or found["key"] or ""
            is_item, line = _ITEM.fullmatch(name), self.line()
            value = self._statement("," in found[0] and not is_item)
            if found["sign"] in ("+=", "-=", "*=", "/="):
                value = Unread(f"it is changed by {found['sign']}")
            names = re.split(", ?", name) if found["name"] and not is_item else [name]
            if len(names) == 1:
                yield name, value, line
            elif isinstance(value, list) and len(value) == len(names):
                yield from zip(names, value, [line] * len(names), strict=True)

    def _search(self) -> re.Match[str] | None:
        if found := _STATEMENT.search(self._text, self._at):
            self._at = found.end()
        return found

    def _statement(self, several: bool = False) -> Any:
        start = self._at
        try:
            values = [self.value(1)]
            while several and self.take_sign(","):
                values.append(self.value(1))
            flat = isinstance(values[0], list) and not isinstance([*values[0], 0][0], list)
            if flat:
                self.take_sign("'")
            if self.take(_END):
                return values if len(values) > 1 else values[0]
        except _TooDeep:
            raise
        except InputError:
            pass
        fault = self._calculated(start)
        self._at = max(self._at, start + 1)
        return fault

    def _calculated(self, start: int) -> Unread:
        start = max(start, self._text.rfind("\n", start, self._at) + 1, self._at - 30)
        piece = self._text[start : start + 60].strip().partition("\n")[0]
        return Unread(f"{shown(piece)} is no plain number, and nothing is calculated")

    def value(self, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise _TooDeep(f"brackets are nested deeper than the limit of {MAX_NESTING}")
        self.more()
        if self.take_sign("["):
            return self._elements(depth + 1, "]")
        if self.take_sign("{"):
            self.more()
            is_dict = _KEY.match(self._text, self._at)
            return self._entries(depth + 1, "}") if is_dict else self._elements(depth + 1, "}")
        if not (call := self.take(_CALL)):
            value = super().value(depth)
            if _DIVIDED.match(self._text, self._at):
                raise self.error("no calculation")
            return value
        self.more()
        if call["dict"] and _KEY.match(self._text, self._at):
            return self._entries(depth + 1, ")")
        values = self._elements(depth + 1, ")")
        self.take(_SAME_ORDER)
        return values[0] if len(values) == 1 else values

    def _elements(self, depth: int, closing: str) -> list[Any]:
        """A list. As in MATLAB, a semicolon or the end of a line with no comma ends a row."""
        rows: list[list[Any]] = [[]]
        semicolons = False
        while self.more() and not self.take_sign(closing):
            if self.take_sign(";"):
                rows.append([])
                semicolons = True
            elif not self.take(_ARGUMENT):
                rows[-1].append(self.value(depth))
                start = self._at
                self.more()
                gap = self._text[start : self._at]
                if not self.take_sign(",") and "\n" in gap and "..." not in gap:
                    rows.append([])
        if self._text[self._at - 1] != closing:
            raise self.error("a closing bracket")
        rows = [row for row in rows if row]
        # NumPy prints a long list on several lines, and a matrix with a list on each.
        ragged = not semicolons and len(set(map(len, rows))) > 1
        if ragged or len(rows) < 2 or max(map(len, rows)) == 1:
            return [each for row in rows for each in row]
        return rows

    def _entries(self, depth: int, closing: str) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while self.more() and not self.take_sign(closing):
            if not (key := self.take(_KEY)):
                raise self.error("a key")
            name, value = re.sub(r"['\"()]", "", key[1]), self._entry(depth, closing)
            if entries.setdefault(name, value) != value:
                entries[name] = Unread("it is given twice, with different values")
            self.take_sign(",")
        return entries

    def _entry(self, depth: int, closing: str) -> Any:
        start = self._at
        try:
            value = self.value(depth)
            if not self.more() or self._text[self._at] in f",{closing}":
                return value
        except _TooDeep:
            raise
        except InputError:
            pass
        fault, level = self._calculated(start), 0
        for token in _TOKEN.finditer(self._text, start):
            level += (token[0] in "[({") - (token[0] in "])}")
            if level < 0 or (level == 0 and token[0] == ","):
                self._at = max(self._at, token.start())
                return fault
        self._at = len(self._text)
        return fault


class _TooDeep(InputError):
    pass
