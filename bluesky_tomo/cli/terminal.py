"""Whatever a command prints is fit for a terminal, whichever module prints it."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from bluesky_tomo.escaping import for_terminal


@contextmanager
def safe_output() -> Iterator[None]:
    """Filter standard output and standard error. JSON is unchanged, since it is plain ASCII."""
    with redirect_stdout(_filtered(sys.stdout)), redirect_stderr(_filtered(sys.stderr)):
        yield


def _filtered(stream: Any) -> Any:
    if isinstance(stream, io.TextIOWrapper):
        # A console that cannot show a character must not cost the result.
        stream.reconfigure(errors="replace")
    return None if stream is None else _Filter(stream)


class _Filter:
    def __init__(self, stream: Any) -> None:
        self.unfiltered = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)

    def write(self, text: str) -> int:
        self.unfiltered.write(for_terminal(text, keep_lines=True))
        return len(text)
