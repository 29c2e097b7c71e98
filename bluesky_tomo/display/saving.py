"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from bluesky_tomo.errors import InputError


def prepare(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    """Refuse a file of the wrong type or in an impossible place, and make its folder."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in suffixes or file.is_dir():
        raise InputError(f"{file} must be a file ending in {', '.join(suffixes)}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {file.parent}: {error.strerror}") from None
    return file


@contextmanager
def replacing(path: Path, encoding: str | None = "utf-8") -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is whole; binary if there is no encoding."""
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    text: dict[str, Any] = {"encoding": encoding, "errors": "replace", "newline": ""}
    try:
        with draft.open("w", **text) if encoding else draft.open("wb") as file:
            yield file
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
