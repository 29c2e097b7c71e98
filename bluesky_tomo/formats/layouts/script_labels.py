"""Labels that a script keeps in comments, or in pieces beside pieces of the counts."""

import re
from typing import Any

from bluesky_tomo.formats.layouts.candidates import are_labels, as_array

_COMMENTED = re.compile(r"\d[ \t,;.\])]*+(?:#|%|//)[ \t]*+\|?([HVDARL]{1,8}+)>?[ \t]*+$")
_HEADING = re.compile(
    r"^[ \t]*+(?:#|%|//)++[ \t]*+([HVDARL]{2,8}+|[XYZ]{2,8}+)[ \t]*+$", re.MULTILINE
)


def labels_in_comments(text: str) -> dict[str, list[str]]:
    """The lists of labels from runs of lines such as `324,  # HV`, and from lines like `% ZX`."""
    runs: list[list[str]] = [_HEADING.findall(text), []]
    for line in filter(str.strip, text.split("\n")):
        if found := _COMMENTED.search(line[-80:]):
            runs[-1].append(found[1])
        elif runs[-1]:
            runs.append([])
    distinct = dict.fromkeys(tuple(each) for each in runs if len(set(each)) > 3)
    return {f"comments{f'#{i + 1}' * (i > 0)}": list(x) for i, x in enumerate(distinct)}


def with_pieces_joined(values: dict[str, Any]) -> dict[str, Any]:
    """Where a few labels and their numbers are set again and again, one long list of each."""
    keys: dict[str, list[str]] = {}
    for key in values:
        keys.setdefault(key.partition("#")[0], []).append(key)
    lists = {
        name: [values[key] for key in each]
        for name, each in keys.items()
        if len(each) > 2 and all(isinstance(values[key], list) and values[key] for key in each)
    }
    labels = [name for name, pieces in lists.items() if all(map(_is_piece, pieces))]
    if len(labels) != 1:
        return values
    sizes = list(map(len, lists[labels[0]]))
    joined = {
        name: [each for piece in pieces for each in piece]
        for name, pieces in lists.items()
        if list(map(len, pieces)) == sizes
    }
    joined = {name: x for name, x in joined.items() if name in labels or as_array(x) is not None}
    return {key: x for key, x in values.items() if key.partition("#")[0] not in joined} | joined


def _is_piece(values: list[Any]) -> bool:
    return are_labels(values) and len(values) < 4 ** len(values[0])
