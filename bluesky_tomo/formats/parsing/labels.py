"""Projections' names as people write them."""

import re
from itertools import zip_longest

import numpy as np

from bluesky_tomo.formats.parsing.text import plain
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import LETTERS, Handedness, label_kets

_SPELLINGS = str.maketrans("P+M-", "DDAA", " \t,:_/|<>()[]{}'\"\u27e8\u27e9\u2297")
_LABEL = re.compile(f"[{LETTERS}]+")
_WORDS = {"+45": "D", "45": "D", "-45": "A", "135": "A", "RCP": "R", "LCP": "L", "PLUS": "D"}
_WORDS |= {"MINUS": "A", "HORIZONTAL": "H", "VERTICAL": "V", "DIAGONAL": "D", "ANTIDIAGONAL": "A"}
_WORDS |= {"ANTI-DIAGONAL": "A", "RIGHT": "R", "LEFT": "L"}
_WORD = re.compile(rf"({'|'.join(map(re.escape, _WORDS))})(?!\d)°?")
_BASIS = re.compile("[XYZ]{1,16}|[xyz]{1,16}")
_PORTS = {"X": "DA", "Y": "RL", "Z": "HV"}
_ARROW = re.compile(r"(?<![|+-])[-=]>(?= ?[A-Za-z|])|\u2192")
_HYPHENATED = re.compile(r"^[A-Z](?:-[A-Z])++$", re.MULTILINE)


def is_label(cell: str) -> bool:
    """Whether a cell names a projection, such as HD, "h, v", |R>, +- or H+45; +45 is a number."""
    if len(cell) > 40 or cell.lstrip("+-").rstrip("°").isdecimal():
        return False
    return bool(_LABEL.fullmatch(_without_words(cell).translate(_SPELLINGS)))


def is_basis(cell: str) -> bool:
    """Whether a cell names a basis for each qubit, such as ZX."""
    return bool(_BASIS.fullmatch(cell))


def in_basis(basis: str, ports: str = "") -> str:
    """The label of one outcome of a basis, such as "tr"; by default, of what is transmitted."""
    pairs = zip_longest(basis.upper(), ports[: len(basis)])
    return "".join(_PORTS[each][port == "r"] for each, port in pairs)


def ports_of(outcome: str) -> str | None:
    """An outcome such as 01, +-, HV or TR as "tr"; None if it is none."""
    for pair in ("01", "+-", "hv", "tr", "pm"):
        if outcome and not outcome.lower().strip(pair):
            return outcome.lower().translate(str.maketrans(pair, "tr"))
    return None


def in_letters(lines: str) -> str:
    """Labels, one on each line, in the letters H, V, D, A, R and L."""
    lines = _without_words(lines)
    # Only if every label is like H-V is the hyphen no state.
    if "-" in lines and not _HYPHENATED.sub("", lines).strip():
        lines = lines.replace("-", "")
    return lines.translate(_SPELLINGS)


def has_arrow(cell: str) -> bool:
    """Whether a label leads from an input to a projection, as H->V does."""
    return bool(_ARROW.search(cell))


def _without_words(text: str) -> str:
    text = plain(text).upper()
    text = _ARROW.sub(" ", text) if ">" in text or not text.isascii() else text
    return _WORD.sub(lambda word: _WORDS[word[1]], text) if re.search("[5CIUE]", text) else text


def labels_of(kets: Complex, handedness: Handedness) -> tuple[str, ...]:
    """The labels of unit kets (settings, qubits, 2), with "?" for a state that has no letter."""
    letters = np.full(kets.shape[:2], b"?")
    for letter, ket in zip(LETTERS, label_kets(LETTERS, handedness)[:, 0], strict=True):
        # Wide enough for amplitudes typed with three decimals.
        letters[abs(kets @ ket.conj()) ** 2 > 1 - 1e-6] = letter.encode()
    return tuple(row.tobytes().decode() for row in letters)
