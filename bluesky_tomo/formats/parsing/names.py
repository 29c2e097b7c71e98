"""Projections inside the names of files and variables, such as N_HV or run3_h_v.csv."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from bluesky_tomo.formats.parsing.labels import in_letters, is_basis, is_label

_LONGEST_NAME = 255
# Where a projection may stand in a name.
_PLACES = [
    re.compile(pattern)
    for pattern in (
        r"^(.+?)(?:\.[A-Za-z]\w{0,4})?$",
        r"([^_=. /#\[\]]+)",
        r"([A-Za-z]+)",
        r"([A-Z]+)",
        r"(?<![A-Za-z])[NCnc]([A-Za-z]+)",
        r"(?<![A-Za-z])([A-Z](?:[-_, \d]{1,2}[A-Z](?![A-Za-z]))+)",
        r"(?<![A-Za-z])([a-z](?:[-_, \d]{1,2}[a-z](?![A-Za-z]))+)",
    )
]
_OWNERS = {"a": 1, "alice": 1, "s": 1, "signal": 1, "b": 2, "bob": 2, "i": 2, "idler": 2}
_OWNERS |= {"c": 3, "charlie": 3}
# One qubit's state after its name, as in bob_H or q2V.
_OWNED = re.compile(
    rf"(?<![a-z])(?:({'|'.join(_OWNERS)})|(?:q|qubit|photon|arm|ch|det)(\d))"
    r"[-_= ]?([a-z])(?![a-z])",
    re.IGNORECASE,
)
_SENT, _SEEN, _LETTERS = "(?:in|input|prep)", "(?:out|output|proj|meas)", "([hvdarl]+)"
_OF_PROCESS = [
    [re.compile(rf"(?<![a-z]){each}(?![a-z])", re.IGNORECASE) for each in pair]
    for pair in (
        (f"{_SENT}[-_= ]?{_LETTERS}", f"{_SEEN}[-_= ]?{_LETTERS}"),
        (f"{_LETTERS}[-_ ]?{_SENT}", f"{_LETTERS}[-_ ]?{_SEEN}"),
        (f"{_LETTERS}[-_ ]to", f"to[-_ ]{_LETTERS}"),
    )
]


def process_label(name: str) -> str | None:
    """The input and then the projection, from a name such as in_H_out_V, Hin_Vout or H_to_V."""
    for pair in _OF_PROCESS:
        sent, seen = (each.search(name[:_LONGEST_NAME]) for each in pair)
        if sent and seen:
            return (sent[1] + seen[1]).upper()
    return None


def labelled_series(names: Sequence[str], any_digits: bool = False) -> dict[str, dict[int, str]]:
    """The sets of names that differ only in a projection or a basis, the largest first.

    Each is given by its pattern, such as "N_*", and holds the label for each of its names' indices.
    With `any_digits` the names may differ in their numbers too, such as the time of day.
    """
    found: dict[tuple[str, int, bool, bool], dict[int, str]] = defaultdict(dict)
    for index, name in enumerate(names):
        for start, end, label in _labels_in(name[:_LONGEST_NAME]):
            pattern = f"{name[:start]}*{name[end:]}"
            if any_digits:
                pattern = re.sub(r"[\d*]+", "*", pattern.lower())
            lower = not any_digits and name[start:end].islower()
            found[pattern, len(label), is_basis(label), lower][index] = label
    series: dict[str, dict[int, str]] = {}
    taken: set[int] = set()
    # A longer label that names no more files has taken in a letter that all of them have.
    for key in sorted(found, key=lambda key: (-len(found[key]), key[1])):
        members = {index: label for index, label in found[key].items() if index not in taken}
        if len(set(members.values())) >= 3 and key[0] not in series:
            series[key[0]] = members
            taken.update(members)
    return series


def _labels_in(name: str) -> Iterator[tuple[int, int, str]]:
    spans = dict.fromkeys(each.span(1) for place in _PLACES for each in place.finditer(name))
    pieces = [(start, end, name[start:end]) for start, end in spans]
    owned = list(_OWNED.finditer(name))
    states = {int(each[2] or _OWNERS.get(each[1].lower(), 0)): each[3] for each in owned}
    if len(states) == len(owned) > 1:
        pieces.append(
            (owned[0].start(3), owned[-1].end(3), "".join(map(states.__getitem__, sorted(states))))
        )
    for start, end, piece in pieces:
        letters = re.sub(r"(?<=[A-Za-z])[-_, \d]+(?=[A-Za-z])", "", piece)
        if is_basis(letters):
            yield start, end, letters.upper()
        elif is_label(piece) or piece in ("+45", "-45"):
            yield start, end, in_letters(piece)
        elif is_label(letters):
            yield start, end, in_letters(letters)
