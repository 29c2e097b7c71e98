"""Writing a file whole or not at all, and a figure in the same way whatever the user's style."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from bluesky_tomo.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@contextmanager
def plain_text() -> Iterator[None]:
    """Figures are drawn in this context, in which `for_figure` keeps a user's text as it is."""
    from matplotlib import rc_context

    # Journals refuse the Type 3 fonts that Matplotlib puts in a PDF by default.
    with rc_context({"text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42}):
        yield


def render(figure: "Figure", file: Any, file_type: str | None, dpi: int) -> None:
    """Draw a figure into a binary stream, or into a path, whose suffix may give the type."""
    with plain_text(), warnings.catch_warnings():
        # A sample's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=file_type, dpi=dpi)


def save(figure: "Figure", file: Path, dpi: int) -> None:
    """Write a figure whole or not at all, in the type that the suffix gives."""
    with replacing(file, encoding=None) as stream:
        render(figure, stream, file.suffix[1:].lower(), dpi)
