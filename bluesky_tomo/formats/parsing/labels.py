"""Projections' names as people write them."""

import re

import numpy as np

from bluesky_tomo.formats.parsing.text import plain
from bluesky_tomo.optics.arrays import Complex
from bluesky_tomo.optics.states import LETTERS, Handedness, label_kets

_SPELLINGS = str.maketrans("P+M-", "DDAA", " \t,:_/|<>()'\"\u27e8\u27e9\u2297")
_LABEL = re.compile(f"[{LETTERS}]+")
_HYPHENATED = re.compile(r"^[A-Z](?:-[A-Z])++$", re.MULTILINE)


def is_label(cell: str) -> bool:
    """Whether a cell names a projection, such as HD, "h, v", |R> or +-."""
    return len(cell) <= 40 and bool(_LABEL.fullmatch(plain(cell).upper().translate(_SPELLINGS)))


def in_letters(lines: str) -> str:
    """Labels, one a line, in the letters H, V, D, A, R and L."""
    lines = plain(lines).upper()
    # Only if every label is like H-V is the hyphen no state.
    if "-" in lines and not _HYPHENATED.sub("", lines).strip():
        lines = lines.replace("-", "")
    return lines.translate(_SPELLINGS)


def labels_of(kets: Complex, handedness: Handedness) -> tuple[str, ...]:
    """The labels of unit kets (settings, qubits, 2), with "?" for a state that has no letter."""
    letters = np.full(kets.shape[:2], b"?")
    for letter, ket in zip(LETTERS, label_kets(LETTERS, handedness)[:, 0], strict=True):
        # Wide enough for amplitudes typed with three decimals.
        letters[abs(kets @ ket.conj()) ** 2 > 1 - 1e-6] = letter.encode()
    return tuple(row.tobytes().decode() for row in letters)
