"""Leaving out counts that the user does not trust."""

from collections.abc import Sequence

import numpy as np

from bluesky_tomo.analysis.counts import Counts
from bluesky_tomo.errors import InputError


def excluded(counts: Counts, names: Sequence[str]) -> np.ndarray:
    """(S, K): true for the outcomes with these labels, and the settings with these numbers."""
    named = np.zeros(counts.counts.shape, bool)
    if not names:
        return named
    labels = np.char.upper(counts.row_names).reshape(named.shape)
    for name in names:
        if name.isdecimal() and 1 <= int(name) <= len(counts):
            named[int(name) - 1] = True
        elif name.upper() in labels:
            named |= labels == name.upper()
        else:
            raise InputError(
                f"exclude: these counts have no setting {name}. Give a label such as "
                f"{counts.row_names[-1]}, or a setting's number from 1 to {len(counts)}"
            )
    if not counts.counts[~named].any():
        raise InputError("exclude: no count is left")
    return named
