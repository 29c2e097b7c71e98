"""Counts and labels anywhere in a text: in a comment, a call, a report or a log.

Nothing is known of what surrounds them, so a reader offers them and never takes them unasked.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from bluesky_tomo.formats.parsing.scripts import Unread, literals_in

LOOSE_NAME = re.compile(r"line(?:\d++(?:#\d++|/[\w*+-]++)?|\*)")
_INNER = re.compile(r"""['"]([\w+-]{1,40}+)['"] ?: ?(\{['"][HVDARL]{1,8}+['"][^{}]*+\})""")
# Unsigned, and no part of a name, a date or a time of day.
_NUMBER = re.compile(
    r"(?<![\w.+*/^-])(?<!\d:)\d{1,18}+(?:\.\d*+)?+(?:[eE][+-]?\d\d?)?+(?!\w|[-:.]\d)", re.ASCII
)
_BETWEEN_NUMBERS = re.compile(r"(?:[\s,;&|#%\\()\[\]{}]|//|\.\.\.){1,200}+")
_END_OF_LIST = re.compile(r"[^,]*[\]})][^,]*\n[^,]*")
_COMMENT = re.compile(r"[#%]|//")
_BLANK_LINE = re.compile(r"\n[ \t]*+\n")
_GOES_ON = re.compile(r"[ \t]*+(?:[-+*]|/(?!/)|,\s{0,200}+[\w(-])")
_LABEL = re.compile(r"(?<![A-Za-z])[HVDARL]{1,8}+(?![A-Za-z])")
_BETWEEN_LABELS = re.compile(r"""[\s,;'"#%.|<>&]{1,200}+""")
# Such as 34,749 or 3 * 1200.
_NO_PLAIN_NUMBER = re.compile(r"[ =:$]\d{1,3},\d|\d ?[*+^] ?[\w(]|\d [-/] \w|[=(] ?[\d.]++[-/]\w")


def loose_values(text: str) -> dict[str, Any]:
    """Lists of numbers, and dictionaries of labels, each named by its first line: "line12".

    A dictionary within another also has its key there: "line12/before".
    """
    values: dict[str, Any] = {}
    uses: Counter[int] = Counter()
    for line, value in sorted([*_labelled_lines(text), *_lists(text)], key=lambda each: each[0]):
        uses[line] += 1
        values[f"line{line}" + f"#{uses[line]}" * (uses[line] > 1)] = value
    for line, written in enumerate(text.split("\n"), 1):
        for key, inner in _INNER.findall(written):
            if isinstance(entries := literals_in(inner).get(""), dict):
                name = f"line{line}/{key}"
                if len(entries) >= 4 ** len(next(iter(entries))):
                    values[name] = entries if name not in values else Unread("it is given twice")
    return values


def listed_labels(text: str) -> list[list[str]]:
    """The runs of different labels, such as HH, HV, VV, VH, that may be an order of counts."""
    runs: list[list[str]] = [[]]
    end = 0
    for label in _LABEL.finditer(text):
        joined = _BETWEEN_LABELS.fullmatch(text, end, label.start())
        if runs[-1] and not (joined and len(label[0]) == len(runs[-1][0])):
            runs.append([])
        runs[-1].append(label[0])
        end = label.end()
    runs += [list(labels) for _, labels in _labelled_lines(text)]
    whole = (x for x in runs if x and len(x) == len(set(x)) >= 4 ** len(x[0]))
    return list(map(list, dict.fromkeys(map(tuple, whole))))


def _lists(text: str) -> Iterator[tuple[int, list[Any]]]:
    line, counted = 1, 0
    for start, end, numbers in _runs(text):
        before = text[max(start - 200, 0) : start].rstrip()
        is_piece = re.search(r"(?:[-+*,]|(?<!/)/)$", before[-2:]) or _GOES_ON.match(text, end)
        if len(numbers) >= 6 and not is_piece:
            line, counted = line + text.count("\n", counted, start), start
            rows = [list(map(float, _NUMBER.findall(x))) for x in text[start:end].split("\n")]
            is_table = len(rows) >= 16 and len(set(map(len, rows))) == 1
            yield line, rows if is_table else numbers


def _runs(text: str) -> Iterator[tuple[int, int, list[float]]]:
    numbers: list[float] = []
    start = end = 0
    for number in _NUMBER.finditer(text):
        gap = _BETWEEN_NUMBERS.fullmatch(text, end, number.start())
        if not (gap and numbers) or ("\n" in gap[0] and _ends_list(text, gap, len(numbers))):
            if len(numbers) > 1:
                yield start, end, numbers
            start, numbers = number.start(), []
        numbers.append(float(number[0]))
        end = number.end()
    yield start, end, numbers


def _ends_list(text: str, gap: re.Match[str], size: int) -> bool:
    """Whether a line's end between two numbers parts two lists, and not two rows of one."""
    above = text[text.rfind("\n", 0, gap.start()) + 1 : gap.start()]
    below = gap[0].rpartition("\n")[2]
    if _BLANK_LINE.search(gap[0]) or (_COMMENT.search(below) and not _COMMENT.search(above)):
        return True
    return bool(_END_OF_LIST.fullmatch(gap[0])) and (size % 16 == 0 or "[" not in below)


def _labelled_lines(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    runs: list[tuple[int, dict[str, Any]]] = []
    last = size = 0
    for number, line in enumerate(text.split("\n"), 1):
        for label, part in _parts(line):
            if len(label) != size or number > last + 4 or runs[-1][1].get(label):
                runs.append((number, {}))
            unclear = _NO_PLAIN_NUMBER.search(part) and Unread("the count is no plain number")
            runs[-1][1][label] = unclear or list(map(float, _NUMBER.findall(part)))
            last, size = number, len(label)
    return (x for x in runs if sum(map(bool, x[1].values())) >= 4 ** len(next(iter(x[1]))))


def _parts(line: str) -> list[tuple[str, str]]:
    """Each label with the text that holds its numbers. Single letters make one label together."""
    letters = list(_LABEL.finditer(line))
    labels = [each for each in letters if len(each[0]) > 1]
    if len({each[0] for each in labels}) > 1:
        ends = [*(each.start() for each in labels[1:]), len(line)]
        return [(x[0], line[x.end() : end]) for x, end in zip(labels, ends, strict=True)]
    label = labels[0][0] if labels else "".join(each[0] for each in letters[:8])
    return [(label, line)] if label else []
