"""Files of time tags, one for each setting, as counts with histograms."""

import re
from pathlib import Path

import numpy as np

from bluesky_tomo.analysis import Counts
from bluesky_tomo.analysis.counts import Caveat
from bluesky_tomo.analysis.histograms import Histograms, duration
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts.folder import labels_in_names, unused_files
from bluesky_tomo.formats.options import FOR_TAGS, OF_ANY_COUNTS, ReadOptions, flag, with_apparatus
from bluesky_tomo.formats.parsing import in_basis, is_basis
from bluesky_tomo.formats.tags import TAG_SUFFIXES, Tags, count_pairs, open_tags

# Picoseconds. The range holds two side peaks each way of a laser at 80 MHz.
_BIN_WIDTH, _REACH = 20, 32_000


def tag_files(files: dict[str, Path], options: ReadOptions) -> dict[str, Path]:
    """Those that hold time tags. A .npy file does only if the channels are named."""
    suffixes = set(TAG_SUFFIXES) - ({".npy"} if options.channels is None else set())
    # Swabian's library itself reads on from HH.ttbin to HH.1.ttbin.
    later = {
        name for name in files if re.sub(r"\.\d+(?=\.ttbin$)", "", name) in files.keys() - {name}
    }
    return {
        x: path for x, path in files.items() if path.suffix.lower() in suffixes and x not in later
    }


def read_tag_files(files: dict[str, Path], options: ReadOptions) -> Counts:
    """The counts, with no gate yet. Each file is streamed once."""
    for name in set(options.given()) - {*FOR_TAGS, *OF_ANY_COUNTS, "delay_unit", "time"}:
        raise InputError(f"{flag(name)} cannot be used with files of time tags")
    labels = labels_in_names(files)
    if not labels or {len(each) for each in labels.values()} != {2}:
        raise InputError(
            "time tags are read from a file for each setting, named for the projection of two "
            "qubits, such as HV.ptu. Give their folder, or the files with --together"
        )
    unit = None if options.delay_unit is None else float(options.delay_unit)
    sources = [open_tags(files[name], unit) for name in labels]
    warnings = unused_files([name for name in files if name not in labels])
    channels = np.reshape(_channels(sources[0], options, warnings), (2, -1))
    pairs = [(int(first), int(second)) for first in channels[0] for second in channels[1]]
    binning = _binning(max(each.resolution for each in sources), options, warnings)
    found = [count_pairs(each, pairs, *binning) for each in sources]
    histograms = Histograms(found[0].delays, np.array([each.histograms for each in found]))
    if not histograms.counts.any():
        raise InputError("no two clicks lie within the range of delays: check --delay-range")
    counts = Counts.from_labels(
        [in_basis(each) if is_basis(each) else each for each in labels.values()],
        histograms.counts.sum(axis=2),
        options.time or [each.duration for each in found],
        singles=[[[each.singles[x] for x in qubit] for qubit in channels] for each in found],
        histograms=histograms,
        handedness=options.handedness or "H-iV",
        metadata={"files": len(found), "channels": channels.ravel().tolist()},
        warnings=[*warnings, *(warning for each in found for warning in each.warnings)],
    )
    return with_apparatus(counts, options)


def _channels(tags: Tags, options: ReadOptions, warnings: list[Caveat]) -> list[int]:
    if options.channels is not None:
        return list(map(int, options.channels))
    first = next((channels for _, channels in tags.chunks() if len(channels)), np.zeros(0))
    # A negative channel is the sync input, or a falling edge.
    seen = np.unique(first[first >= 0]).tolist()
    if len(seen) != 2:
        raise InputError(
            f"{tags.source} begins with tags on the channels {seen}. Name the first and the second "
            "qubit's with --channels A,B; or 1T,1R,2T,2R with two detectors per qubit"
        )
    message = (
        f"Channel {seen[0]} was taken as the first qubit's, and {seen[1]} as the second's. "
        "--channels confirms or changes that."
    )
    warnings.append(Caveat("assumed_channels", message))
    return seen


def _binning(
    resolution: float, options: ReadOptions, warnings: list[Caveat]
) -> tuple[float, float, int]:
    """The start, the width and the number of the bins. One has its middle at zero delay."""
    tick = max(round(resolution * 1e12), 1)
    width = -(-_BIN_WIDTH // tick) * tick
    if options.bin_width is not None:
        width = round(float(options.bin_width) * 1e12)
        if width < 1 or abs(float(options.bin_width) * 1e12 - width) > 1e-3:
            raise InputError("--bin-width must be a whole number of picoseconds")
    if width % tick:
        message = (
            f"The tags come in steps of {duration(resolution)}, so some bins of "
            f"{duration(width * 1e-12)} catch more than others. Give a multiple as --bin-width."
        )
        warnings.append(Caveat("uneven_bins", message))
    middle = 0.0 if not isinstance(options.gate, tuple) else 1e12 * np.mean(options.gate)
    reach = max(_REACH, 50 * width, 2e12 * np.ptp(options.gate) if middle else 0)
    ends = middle + np.array([-reach, reach])
    if options.delay_range is not None:
        ends = 1e12 * np.array(options.delay_range)
    first, last = (round(each / width) for each in ends)
    return (first * width - width // 2) * 1e-12, width * 1e-12, last - first + 1
