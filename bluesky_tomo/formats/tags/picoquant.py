"""PicoQuant's PTU files, in T2 and T3 mode. ptufile reads the header and decodes the records."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError, installing
from bluesky_tomo.formats.tags import stream
from bluesky_tomo.formats.tags.stream import Chunk, Tags, in_picoseconds

SYNC = -1
"""The channel of the sync input in T2 mode. The other inputs count from 0."""
# A sync record's top seven bits. ptufile gives it the channel of the first input.
_SYNC_BITS = 0b1000000


def picoquant_tags(path: Path) -> Tags:
    """The photons of a PTU file, without its markers."""
    with _opened(path) as file:
        if file.measurement_mode.name not in ("T2", "T3") or not file.global_resolution > 0:
            raise InputError(f"{path} has no time tags: it was not recorded in T2 or T3 mode")
        tick = file.tcspc_resolution if file.is_t3 else file.global_resolution
        tags = Tags(str(path), lambda: _chunks(path), resolution=tick)
        tags.pulse_rate = 1 / file.global_resolution if file.is_t3 else None
        stored = (path.stat().st_size - file.record_offset) // 4
        if stored < file.number_records:
            tags.note_loss(f"it ends after {stored:,} of its {file.number_records:,} records")
        else:
            tags.duration = file.tags.get("TTResult_StopAfter", 0) / 1000 or None
        if "EVENTS_DROPPED" in (getattr(file.measurement_warnings, "name", None) or ""):
            tags.note_loss("the instrument dropped events")
        if getattr(file.stop_reason, "name", "").endswith("OVERRUN"):
            tags.note_loss("the instrument's buffer ran over")
    return tags


def _chunks(path: Path) -> Iterator[Chunk]:
    with _opened(path) as file:
        has_sync = not file.is_t3 and "PicoHarp" not in file.record_type.name
        left, clock = file.number_records, None
        records = np.zeros(0, np.uint32)
        file.filehandle.seek(file.record_offset)
        while len(data := file.filehandle.read(4 * min(left, stream.CHUNK))) >= 4:
            fresh = np.frombuffer(data, "<u4", len(data) // 4)
            # Decoding starts its clock at zero. The record before, whose time is known, sets it.
            records, left = np.append(records[-1:], fresh), left - len(fresh)
            decoded = file.decode_records(records)
            ticks = decoded["time"].astype(np.int64)
            ticks += 0 if clock is None else clock - ticks[0]
            clock, photons = ticks[-1], decoded["channel"] >= 0
            photons[: len(records) - len(fresh)] = False
            places = np.flatnonzero(photons)
            times = in_picoseconds(ticks.take(places), file.global_resolution)
            channels = decoded["channel"][places]
            if file.is_t3:
                times = times + in_picoseconds(decoded["dtime"][places], file.tcspc_resolution)
            elif has_sync:
                channels[records.take(places) >> 25 == _SYNC_BITS] = SYNC
            yield times, channels


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import ptufile
    except ImportError:
        raise InputError(
            f"{path} is a PicoQuant file, which needs the extra picoquant. "
            + installing("picoquant")
        ) from None
    try:
        with ptufile.PtuFile(path) as file:
            yield file
    except InputError:
        raise
    # ptufile raises the last of these for a header that ends within its first entry.
    except (ValueError, KeyError, OverflowError, UnboundLocalError) as error:
        raise InputError(f"{path} is damaged, or is no PTU file: {error}") from None
