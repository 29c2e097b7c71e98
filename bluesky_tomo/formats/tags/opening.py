"""The reader for a file of tags."""

import os
from pathlib import Path

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.tags.arrays import tags_from_array
from bluesky_tomo.formats.tags.picoquant import picoquant_tags
from bluesky_tomo.formats.tags.stream import Tags
from bluesky_tomo.formats.tags.swabian import swabian_tags

_VENDORS = {".ptu": picoquant_tags, ".ttbin": swabian_tags}
TAG_SUFFIXES = (*_VENDORS, ".npy")


def open_tags(path: str | os.PathLike[str], unit: float | None = None) -> Tags:
    """The tags of a .ptu, .ttbin or .npy file. `unit` is as in `tags_from_array`."""
    file = Path(path).expanduser()
    if (suffix := file.suffix.lower()) not in TAG_SUFFIXES:
        raise InputError(f"{file}: time tags are read from {', '.join(TAG_SUFFIXES)} files")
    if suffix == ".npy":
        return tags_from_array(file, unit)
    if unit is not None:
        raise InputError(f"{file} states the unit of its times, so give none")
    try:
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    return _VENDORS[suffix](file)
