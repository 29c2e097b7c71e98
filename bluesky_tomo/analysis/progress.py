"""How long work reports its progress, without knowing what shows it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

Advance: TypeAlias = Callable[[int], object]
Progress: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]
"""Called with a description and the number of steps, if known; yields a function of steps done."""


def ignore_steps(steps: int) -> None:
    """An `Advance` that shows nothing."""


@contextmanager
def silent(description: str, total: int | None) -> Iterator[Advance]:
    """A `Progress` that shows nothing."""
    yield ignore_steps
