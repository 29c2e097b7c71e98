"""Progress bars that appear only when the work turns out to be long."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from bluesky_tomo.analysis.progress import Advance

_PATIENCE = 1.5
_WAYS_TO_ASK_FOR_LESS = {"Resampling": "quicker: --resamples N, or --errors none"}


def bar_stream() -> Any:
    """Standard error, without the command line's filter, since a bar needs control codes."""
    return getattr(sys.stderr, "unfiltered", sys.stderr)


@contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Advance]:
    """A `Progress` on standard error."""
    started, done = time.monotonic(), 0
    bar: Any = None

    def advance(steps: int) -> None:
        nonlocal bar, done
        done += steps
        if bar is not None:
            bar.update(steps)
        elif time.monotonic() - started > _PATIENCE and done != total and find_spec("tqdm"):
            from tqdm import tqdm

            hint = _WAYS_TO_ASK_FOR_LESS.get(description)
            bar = tqdm(
                desc=description,
                total=total,
                initial=done,
                postfix=hint,
                mininterval=0.5,
                leave=False,
                file=bar_stream(),
            )
            stack.enter_context(bar)

    with ExitStack() as stack:
        yield advance
