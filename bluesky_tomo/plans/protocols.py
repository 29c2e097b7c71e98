"""What the plans need of their devices, on top of `bluesky.protocols`."""

from collections.abc import Generator
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

from bluesky.protocols import Readable, Triggerable
from bluesky.utils import Msg

from bluesky_tomo.documents.layout import AnalyzerLayout, CounterLayout

_Value = TypeVar("_Value")
Plan: TypeAlias = Generator[Msg, Any, _Value]


@runtime_checkable
class AnalyzerDevice(Readable, Triggerable, Protocol):
    """Two Movable plates. Triggering refreshes their readbacks, and reading gives them.

    A preparer is the same, with an attribute `is_preparer` that is true.
    """

    hwp: Any
    qwp: Any

    @property
    def layout(self) -> AnalyzerLayout:
        """Its optics, and the fields of its readbacks."""
        ...

    @property
    def tolerances(self) -> tuple[float, float]:
        """How far (hwp, qwp) may be from their targets, in degrees."""
        ...


@runtime_checkable
class CounterDevice(Readable, Triggerable, Protocol):
    """Counts, when triggered, for the seconds that the Movable `exposure` was set to."""

    exposure: Any

    @property
    def layout(self) -> CounterLayout:
        """Its fields and calibration."""
        ...
