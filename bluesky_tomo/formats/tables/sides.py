"""The two sides of a bench, whose columns are read alike: the analyzers and the preparers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import geometry_text, parse_geometry
from bluesky_tomo.optics import Geometry, Plate
from bluesky_tomo.optics.arrays import Complex, read_only
from bluesky_tomo.optics.states import label_kets


@dataclass(frozen=True)
class Analyzers:
    """What the options say of them, and the words that messages use for them."""

    options: ReadOptions

    flag = "--geometry"
    device = "analyzer"
    angles_name = "plate angles"
    heading_prefix = ""
    naming_angles = "name them with --angle-columns HWP1,QWP1,HWP2,QWP2"

    @property
    def stated(self) -> Any:
        """The geometry as the user gave it; else None."""
        return self.options.geometry

    def geometries(self, n_qubits: int) -> list[Geometry]:
        """One for each qubit."""
        given = self.stated or "paper"
        if isinstance(given, str):
            return self._parsed(given, self.usual(n_qubits))
        listed = list(given) if isinstance(given, Iterable) else [given] * n_qubits
        if len(listed) != n_qubits or not all(isinstance(x, str | Geometry) for x in listed):
            raise InputError(
                f"{self.flag[2:].replace('-', '_')} is text, a Geometry, or one for each of "
                f"{n_qubits} qubit(s)"
            )
        return [
            self._parsed(each, [usual])[0] if isinstance(each, str) else each
            for each, usual in zip(listed, self.usual(n_qubits), strict=True)
        ]

    def usual(self, n_qubits: int) -> list[Geometry]:
        """What is assumed where the options are silent."""
        return [Geometry()] * n_qubits

    def assumption(self, geometry: Sequence[Geometry]) -> str:
        """The warning that none was given."""
        return (
            "The plate angles were taken in the geometry of James et al.: from the vertical, "
            "the quarter-wave plate first, and a polarizer that passes V. In another geometry "
            "the state is another; --geometry states yours, or confirms this with 'paper'."
        )

    def text(self, geometry: Sequence[Geometry]) -> str:
        """The value of `flag` that states it."""
        return geometry_text(geometry)

    def projectors(self, labels: Sequence[str]) -> Complex:
        """What the labels stand for in `Counts.projectors`, if R is H-iV."""
        return read_only(self.as_projectors(label_kets(labels)))

    def as_projectors(self, kets: Complex) -> Complex:
        """The same for kets. It is its own inverse."""
        return kets

    def _parsed(self, text: str, usual: list[Geometry]) -> list[Geometry]:
        return parse_geometry(text, len(usual))


@dataclass(frozen=True)
class Preparers(Analyzers):
    """They are analyzers that light passes backward, so they project on conjugate kets.

    Attributes
    ----------
    analyzers
        Their geometry. Unless the options say more, the preparers are its mirror image.
    """

    analyzers: Sequence[Geometry]

    flag = "--preparer-geometry"
    device = "preparer"
    angles_name = "preparers' angles"
    heading_prefix = "input_"
    naming_angles = "head them input_hwp1, input_qwp1 and so on"

    @property
    def stated(self) -> Any:
        """The geometry as the user gave it; else None."""
        return self.options.preparer_geometry

    def usual(self, n_qubits: int) -> list[Geometry]:
        """The analyzers' layout, with perfect plates."""
        if n_qubits != len(self.analyzers):
            return [Geometry()] * n_qubits
        return [
            replace(
                Geometry(each.order, each.port, each.zero),
                hwp=Plate(180.0, sense=each.hwp.sense),
                qwp=Plate(90.0, sense=each.qwp.sense),
            )
            for each in self.analyzers
        ]

    def assumption(self, geometry: Sequence[Geometry]) -> str:
        """The warning that none was given."""
        first, second = geometry[0].order.upper().split("-")
        return (
            "The preparers were taken as the mirror image of the analyzers, with perfect plates: "
            f"light meets a polarizer that passes {geometry[0].port}, the {second} and then the "
            f"{first}. In another geometry the process is another; --preparer-geometry states "
            "yours, or confirms this with 'mirror'."
        )

    def text(self, geometry: Sequence[Geometry]) -> str:
        """The value of `flag` that states it."""
        usual = self.usual(len(geometry))
        return geometry_text(_reversed(geometry), _reversed(usual), "mirror")

    def as_projectors(self, kets: Complex) -> Complex:
        """The conjugates."""
        return kets.conj()

    def _parsed(self, text: str, usual: list[Geometry]) -> list[Geometry]:
        if self.stated is None:
            return usual
        try:
            return _reversed(parse_geometry(text, len(usual), _reversed(usual), "mirror"))
        except InputError as error:
            raise InputError(f"preparer {error}".replace("analyzer", "preparer")) from None


def _reversed(geometry: Sequence[Geometry]) -> list[Geometry]:
    """In text, `order` is that in which light meets the plates. Ours begins at the sample."""
    return [
        replace(each, order="qwp-hwp" if each.order == "hwp-qwp" else "hwp-qwp")
        for each in geometry
    ]
