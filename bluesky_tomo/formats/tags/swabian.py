"""Swabian Instruments' .ttbin files. Only the vendor's library knows their format."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bluesky_tomo.errors import InputError, installing
from bluesky_tomo.formats.tags.stream import CHUNK, Chunk, Tags


def swabian_tags(path: Path) -> Tags:
    """The tags of NAME.ttbin, with those of its parts NAME.1.ttbin, NAME.2.ttbin and so on."""
    try:
        library = import_module("Swabian.TimeTagger")
    except ImportError:
        raise InputError(
            f"{path} is a Time Tagger's file, which needs the extra timetagger. "
            + installing("timetagger")
        ) from None
    tags: Tags = Tags(str(path), lambda: _chunks(library, path, tags))
    return tags


def _chunks(library: Any, path: Path, tags: Tags) -> Iterator[Chunk]:
    try:
        reader = library.FileReader(str(path))
        while reader.hasData():
            block = reader.getData(CHUNK)
            clicks = np.asarray(block.getEventTypes()) == library.TagType.TimeTag
            if not clicks.all():
                tags.note_loss("the tagger overflowed, or lost its clock")
            yield np.asarray(block.getTimestamps(), np.int64)[clicks], block.getChannels()[clicks]
    except RuntimeError as error:
        raise InputError(f"the Time Tagger's library cannot read it: {error}") from None
