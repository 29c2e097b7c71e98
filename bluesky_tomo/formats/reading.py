"""`read_counts`: the native table."""

import csv
import os
from pathlib import Path

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.text import read_text
from bluesky_tomo.optics.states import Handedness


def read_counts(
    path: str | os.PathLike[str], *, handedness: Handedness = "H-iV", window: float | None = None
) -> Counts:
    """Read a table with the columns projection and counts, and optionally time, singles_1,
    singles_2, ... and intensity."""
    file = Path(path)
    reader = csv.DictReader(read_text(file).splitlines(), restval="")
    rows, names = list(reader), list(reader.fieldnames or [])
    try:
        if not {"projection", "counts"} <= set(names):
            raise InputError("the table needs the columns projection and counts")

        def column(name: str) -> list[float]:
            return [float(row[name]) for row in rows]

        singles = [column(name) for name in sorted(names) if name.startswith("singles_")]
        return Counts.from_labels(
            [row["projection"].strip() for row in rows],
            column("counts"),
            column("time") if "time" in names else 1.0,
            handedness=handedness,
            singles=np.transpose(singles) if singles else None,
            intensity=column("intensity") if "intensity" in names else None,
            window=window,
            metadata={"source": file.name},
        )
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
