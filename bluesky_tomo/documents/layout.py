"""How a raw run describes its apparatus, and which field of its events is which."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from bluesky_tomo.analysis.histograms import Binning, Histograms
from bluesky_tomo.analysis.model import Readiness, blind_time
from bluesky_tomo.documents.runs import Document
from bluesky_tomo.optics import Geometry
from bluesky_tomo.optics.arrays import Real

LABEL_FIELD = "projection"
SETTING_FIELD = "setting"
# Of a run with dead times or histograms. A reader of format 1 knows neither.
TIMING_FORMAT = 2
# Of a run with preparers. A reader of format 1 would take its counts for those of a state.
PROCESS_FORMAT = 2


@dataclass(frozen=True)
class AnalyzerLayout:
    """An analyzer's or a preparer's name and optics, and the fields of its plates' angles."""

    name: str
    geometry: Geometry
    hwp_field: str
    qwp_field: str


@dataclass(frozen=True)
class CounterLayout:
    """A counter's fields and calibration. The latter is described under `Counts`.

    Attributes
    ----------
    description
        What it is, for a result's provenance. It begins "simulated" if it is.
    coincidence_fields
        One an outcome.
    singles_fields
        For each qubit, one a detector; empty if there are no singles.
    time_field
        The actual counting time.
    monitor_field
        The source monitor, if any.
    monitor_kind
        Whether that holds "counts" over the counting time, or a "level".
    histogram
        `bin_width`, `bins`, and the `fields` with each outcome's histogram of delays; or None.
    """

    name: str
    description: str
    coincidence_fields: list[str]
    singles_fields: list[list[str]]
    time_field: str
    monitor_field: str | None = None
    monitor_kind: Literal["counts", "level"] = "counts"
    window: float | None = None
    pulse_rate: float | None = None
    efficiency: list[float] | None = None
    crosstalk: list[Any] | None = None
    dead_time: list[list[float]] | None = None
    histogram: dict[str, Any] | None = None

    @property
    def detectors(self) -> int:
        """Detectors a qubit."""
        return 1 if len(self.coincidence_fields) == 1 else 2


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn a run's events into counts.

    Attributes
    ----------
    tolerances
        Those of `analyze` that the bench states, if any.
    preparers
        For a process, one per qubit.
    """

    analyzers: tuple[AnalyzerLayout, ...]
    counter: CounterLayout
    tolerances: dict[str, float] | Literal["none"] | None = None
    preparers: tuple[AnalyzerLayout, ...] = ()

    @property
    def arms(self) -> tuple[AnalyzerLayout, ...]:
        """The preparers and then the analyzers, as `Counts` has them."""
        return self.preparers + self.analyzers

    @property
    def geometry(self) -> tuple[Geometry, ...]:
        """One for each of `arms`."""
        return tuple(each.geometry for each in self.arms)

    def angles(self, row: Document) -> Real:
        """(n, 2): one event's plate angles, as (hwp, qwp)."""
        return np.array([[row[each.hwp_field], row[each.qwp_field]] for each in self.arms], float)

    def coincidences(self, row: Document) -> list[float]:
        """One event's coincidences, one an outcome."""
        return [row[field] for field in self.counter.coincidence_fields]

    def singles(self, row: Document) -> list[list[float]]:
        """One event's singles, by qubit and detector."""
        return [[row[field] for field in fields] for fields in self.counter.singles_fields]

    def readiness(self, rows: Sequence[Document]) -> Readiness:
        """What the dead time leaves of some events' counting times; all, if none is stated."""
        counter = self.counter
        counts = np.array([self.coincidences(row) for row in rows], float)
        if counter.dead_time is None:
            shape = len(rows), len(self.analyzers), counter.detectors
            return Readiness(np.ones(shape), np.ones(counts.shape))
        return Readiness.of(
            np.array([self.singles(row) for row in rows]) if counter.singles_fields else None,
            counts,
            np.array([row[counter.time_field] for row in rows], float),
            blind_time(np.array(counter.dead_time), counter.pulse_rate),
            [row.get(LABEL_FIELD, "as it stands") for row in rows],
        )

    def histograms(self, rows: Sequence[Document]) -> Histograms | None:
        """Those of some events, if the counter recorded any."""
        if (about := self.counter.histogram) is None:
            return None
        counts = np.array([[row[field] for field in about["fields"]] for row in rows])
        return Histograms(Binning(about["bin_width"], about["bins"]).delays, counts)

    def to_dict(self) -> Document:
        """The entries under `tomo`."""
        preparers, analyzers = (
            [asdict(each) | {"geometry": each.geometry.to_dict()} for each in arms]
            for arms in (self.preparers, self.analyzers)
        )
        counter = asdict(self.counter)
        tomo = {"n_qubits": len(analyzers), "analyzers": analyzers, "counter": counter}
        if preparers:
            tomo |= {"format": PROCESS_FORMAT, "n_inputs": len(preparers), "preparers": preparers}
        for key in ("dead_time", "histogram"):
            if counter[key] is None:
                del counter[key]
            else:
                tomo["format"] = TIMING_FORMAT
        return tomo | ({"tolerances": self.tolerances} if self.tolerances else {})

    @classmethod
    def from_dict(cls, tomo: Document) -> Self:
        """The inverse of `to_dict`."""
        preparers, analyzers = (
            tuple(
                AnalyzerLayout(**(each | {"geometry": Geometry.from_dict(each["geometry"])}))
                for each in arms
            )
            for arms in (tomo.get("preparers", ()), tomo["analyzers"])
        )
        return cls(analyzers, CounterLayout(**tomo["counter"]), tomo.get("tolerances"), preparers)
