"""Plain arrays of tags, in memory or in .npy files."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.tags import stream
from bluesky_tomo.formats.tags.stream import (
    PICOSECONDS,
    Chunk,
    Tags,
    Times,
    in_picoseconds,
    require_rising,
)
from bluesky_tomo.limits import positive

Source: TypeAlias = str | os.PathLike[str] | np.ndarray
_HIGHEST_CHANNEL = 10_000
_CHUNKS_PER_MAPPING = 16


def tags_from_array(source: Source, unit: float | None = None) -> Tags:
    """Tags from a table of channels and times.

    It is two columns or two rows, in either order, or has fields with names such as "channel" and
    "time". `unit` is that of the times, in seconds. Whole numbers are picoseconds by default.
    """
    name, table = _name(source), _opened(source)
    time_key, channel_key = _columns(table, name)
    step = _unit(table[time_key], unit, name)

    def chunks() -> Iterator[Chunk]:
        for times, channels in _pieces(source, time_key, channel_key):
            if not _are_channels(channels):
                raise InputError(f"channels must be whole numbers, up to {_HIGHEST_CHANNEL:,}")
            yield in_picoseconds(times, step), channels.astype(np.int16)

    return Tags(name, chunks, _resolution(table[time_key], step))


def tags_by_channel(sources: Mapping[int, Source], unit: float | None = None) -> Tags:
    """Tags from one list of times for each channel. `unit` is as in `tags_from_array`."""
    steps, resolution = {}, 0.0
    for channel, source in sources.items():
        if (times := _opened(source)).ndim != 1:
            raise InputError(f"{_name(source)} must be one list of times, not {times.shape}")
        steps[channel] = _unit(times, unit, _name(source))
        resolution = max(resolution, _resolution(times, steps[channel]))

    def times_of(channel: int) -> Iterator[Times]:
        last = np.zeros(0, np.int64)
        for (piece,) in _pieces(sources[channel], ...):
            times = in_picoseconds(piece, steps[channel])
            require_rising(np.append(last, times), channel)
            last = times[-1:]
            yield times

    name = ", ".join(dict.fromkeys(map(_name, sources.values())))
    return Tags(name, lambda: _merged({each: times_of(each) for each in sources}), resolution)


def _merged(streams: dict[int, Iterator[Times]]) -> Iterator[Chunk]:
    waiting = dict.fromkeys(streams, np.zeros(0, np.int64))
    while True:
        pieces = {
            key: each if len(each) else next(streams[key], each) for key, each in waiting.items()
        }
        if not (waiting := {key: each for key, each in pieces.items() if len(each)}):
            return
        # No channel can have an unread tag before this.
        safe = min(each[-1] for each in waiting.values())
        cuts = {key: np.searchsorted(each, safe, "right") for key, each in waiting.items()}
        times = np.concatenate([waiting[key][:cut] for key, cut in cuts.items()])
        channels = np.repeat(np.array(list(cuts), np.int16), list(cuts.values()))
        order = times.argsort(kind="stable")
        yield times.take(order), channels.take(order)
        waiting = {key: waiting[key][cut:] for key, cut in cuts.items()}


def _name(source: Source) -> str:
    return "the array of tags" if isinstance(source, np.ndarray) else str(source)


def _opened(source: Source) -> np.ndarray:
    if isinstance(source, np.ndarray):
        return source
    try:
        with Path(source).open("rb") as file:
            np.lib.format.read_magic(file)
        return np.load(source, mmap_mode="r", allow_pickle=False)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError(f"{source} is not a whole .npy file of numbers: {error}") from None


def _pieces(source: Source, *keys: Any) -> Iterator[list[np.ndarray]]:
    """Columns, a chunk at a time. A mapping keeps what was read in memory, so it is made anew."""
    step = _CHUNKS_PER_MAPPING * stream.CHUNK
    for start in range(0, len(_opened(source)[keys[0]]), step):
        table = np.asarray(_opened(source))
        columns = [table[key][start : start + step] for key in keys]
        for at in range(0, len(columns[0]), stream.CHUNK):
            yield [np.ascontiguousarray(each[at : at + stream.CHUNK]) for each in columns]


def _columns(table: np.ndarray, name: str) -> tuple[Any, Any]:
    """What to index the table with for its times, and for its channels."""
    if fields := table.dtype.names:
        times, channels = (
            [each for each in fields if re.fullmatch(pattern, each, re.IGNORECASE)]
            for pattern in (r"t|(time)?_?(tag|stamp)?s?", r"ch|chan(nel)?s?|det(ector)?s?")
        )
        if table.ndim != 1 or len(times) != 1 or len(channels) != 1:
            raise InputError(
                f"{name} needs one field named time and one named channel, not {', '.join(fields)}"
            )
        return times[0], channels[0]
    if table.ndim != 2 or 2 not in table.shape or not table.size:
        raise InputError(
            f"{name} has the shape {table.shape}. Tags are two columns, of channels and times, "
            "or one list of times for each channel"
        )
    keys = [np.s_[:, 0], np.s_[:, 1]] if table.shape[1] == 2 else [np.s_[0], np.s_[1]]
    ends = [np.append(table[key][:1000], table[key][-1000:]) for key in keys]
    match [_are_channels(each) for each in ends]:
        case [False, True]:
            return keys[0], keys[1]
        case [True, False]:
            return keys[1], keys[0]
    raise InputError(
        f"{name}: cannot tell its channels from its times. One column, and only one, must hold "
        f"whole numbers up to {_HIGHEST_CHANNEL:,}"
    )


def _are_channels(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    is_small = values.min() >= -_HIGHEST_CHANNEL and values.max() <= _HIGHEST_CHANNEL
    return bool(is_small and (values.dtype.kind != "f" or (values == values.round()).all()))


def _unit(times: np.ndarray, unit: float | None, name: str) -> float:
    if times.dtype.kind not in "iuf" or (times.dtype.kind == "f" and times.dtype.itemsize < 8):
        raise InputError(f"{name}: times must be integers or 64-bit floats, not {times.dtype}")
    if unit is None and times.dtype.kind == "f":
        raise InputError(f"{name}: its times are floats, so give their unit, such as 1e-9 for ns")
    return 1 / PICOSECONDS if unit is None else positive("the unit of the times", unit, 1, " s")


def _resolution(times: np.ndarray, unit: float) -> float:
    return 1 / PICOSECONDS if times.dtype.kind == "f" else max(unit, 1 / PICOSECONDS)
