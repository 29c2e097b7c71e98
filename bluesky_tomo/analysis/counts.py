"""`Counts`: everything that was measured, from whatever source."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from itertools import product
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bluesky_tomo.analysis.histograms import Histograms
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics.arrays import Complex, Real, read_only
from bluesky_tomo.optics.channels import MAX_PROCESS_QUBITS
from bluesky_tomo.optics.geometry import Geometry
from bluesky_tomo.optics.states import (
    MAX_QUBITS,
    Handedness,
    as_measured,
    check_handedness,
    describe,
    label_kets,
)

BY_SETTING = (
    *("counts", "times", "singles", "intensity", "intensity_std"),
    *("angles", "window", "efficiency", "background", "background_std"),
)
"""The arrays, beside the projectors, that have an entry for each setting."""
INPUT = "prepared_input"
"""The key of the metadata with what the preparers sent while a state was measured."""
GATE, SIDE_PEAKS = "gate", "side_peaks"
"""The names in `Counts.corrections` of a gate, and of an intensity that comes from side peaks."""
UNPOLARIZED = "unpolarized"
"""The name there of the assumption that each photon alone is unpolarized."""
_OPPOSITE_LETTER = str.maketrans("HVDARL", "VHADLR")


@dataclass(frozen=True)
class Caveat:
    """A warning that travels with counts or a result.

    Attributes
    ----------
    code
        A stable name for programs to test, such as "poor_fit".
    message
        What is wrong and what to do about it, for people.
    """

    code: str
    message: str


class PicklesByFields:
    """Rebuilds a dataclass through its constructor, since read-only mappings do not pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]
        plain = {
            name: dict(value) if isinstance(value, MappingProxyType) else value
            for name, value in values.items()
        }
        return partial(type(self), **plain), ()


@dataclass(frozen=True, eq=False, repr=False)
class Counts(PicklesByFields):
    """The counts of S settings of n analyzers. Immutable; vary it with `dataclasses.replace`.

    With one detector per qubit a setting has K = 1 outcome. With two it has K = 2^n, in the order
    TT, TR, RT, RR (T transmitted, R reflected, first qubit leftmost). A scalar stands for the same
    value throughout. `from_labels` and `from_angles` are the usual ways to make one.

    For a process, the preparers come before the analyzers, and count among the n: in `labels`,
    `angles`, `geometry` and `projectors`. Only the analyzers have detectors.

    Attributes
    ----------
    projectors
        (S, n, 2) kets that the analyzers transmit; normalised on entry.
    counts
        (S, K) coincidences; (S,) is taken as K = 1.
    times
        (S,) counting times in seconds.
    n_inputs
        For a process, the number of preparers; else 0. Their `projectors` are the conjugates of
        the kets that they send.
    singles
        (S, n, detectors) single counts; (S, n) is taken as one detector per qubit.
    intensity
        (S,) the source's relative brightness, as a monitor saw it.
    intensity_std
        (S,) the standard error of `intensity`, in its units.
    labels
        A name per setting, such as "HD", used in messages and figures.
    angles
        (S, n, 2) plate angles (hwp, qwp) in degrees, where known.
    in_scan_order
        Whether the settings were taken in this order, with plates that were already in place left
        alone. A plate's angle error then lasts until it moves.
    geometry
        One `Geometry` a qubit, which turns `angles` into `projectors`.
    window
        (S, K) full width of the coincidence window in seconds; (K,) is broadcast.
    pulse_rate
        The repetition rate of a pulsed source in hertz; None if continuous.
    efficiency
        (S, K) relative efficiency of each outcome; (K,) is broadcast.
    crosstalk
        Port k of a polarizer passes the sum over l of C[k, l] x (ideal port l). (n, 2, 2) gives one
        C per qubit, and (2^n, 2^n) one for the joint outcomes.
    dead_time
        (n, detectors) the seconds for which each detector is blind after a click; (n,) gives one
        value per qubit. The correction needs the singles.
    background
        (S, K) accidentals that were measured. The option `accidentals` then uses these, and not
        the singles.
    background_std
        (S, K) the standard error of `background`.
    histograms
        The coincidences of two qubits against delay. `gated` takes new counts from them.
    corrections
        How the counts were made, such as by a gate: a line of text by name. Results repeat these.
    handedness
        What R means in `labels` and in a target's name.
    raw_uids
        The stored runs that the counts come from.
    metadata
        Provenance that results carry along, such as "source" and "sample"; JSON data.
    warnings
        What was noticed in reading the counts; results carry these too.
    suggested_options
        Analysis options that the source asks for. Explicit ones override them.
    """

    projectors: Complex
    counts: Real
    times: Real = field(default_factory=lambda: np.array(1.0))
    _: KW_ONLY
    n_inputs: int = 0
    singles: Real | None = None
    intensity: Real | None = None
    intensity_std: Real | None = None
    labels: tuple[str, ...] | None = None
    angles: Real | None = None
    in_scan_order: bool = False
    geometry: tuple[Geometry, ...] | None = None
    window: Real | None = None
    pulse_rate: float | None = None
    efficiency: Real | None = None
    crosstalk: Real | None = None
    dead_time: Real | None = None
    background: Real | None = None
    background_std: Real | None = None
    histograms: Histograms | None = None
    corrections: Mapping[str, str] = field(default_factory=dict)
    handedness: Handedness = "H-iV"
    raw_uids: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()
    suggested_options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_labels(
        cls,
        labels: Sequence[str],
        counts: ArrayLike,
        times: ArrayLike = 1.0,
        *,
        inputs: Sequence[str] | None = None,
        handedness: Handedness = "H-iV",
        **others: Any,
    ) -> Self:
        """Counts of ideal projections named by letters, such as "HD".

        For a process, `inputs` names the state that was sent in for each of them.
        """
        if inputs is not None:
            _check_length("inputs", inputs, len(labels), "setting")
            others["n_inputs"] = label_kets(inputs).shape[1]
            labels = [sent + seen for sent, seen in zip(inputs, labels, strict=True)]
        kets = read_only(label_kets(labels, handedness))
        projectors = as_measured(kets, others.get("n_inputs", 0))
        # Copies of eight qubits' labels would take 100 MB.
        capitals = map(str if "".join(labels).isupper() else str.upper, labels)
        others |= {"counts": counts, "times": times, "labels": capitals}
        return cls(projectors, handedness=handedness, **others)

    @classmethod
    def from_angles(
        cls,
        angles: ArrayLike,
        counts: ArrayLike,
        times: ArrayLike = 1.0,
        *,
        inputs: ArrayLike | None = None,
        geometry: Sequence[Geometry] | None = None,
        **others: Any,
    ) -> Self:
        """Counts at plate angles (S, n, 2), as (hwp, qwp); by default in the paper's geometry.

        For a process, `inputs` are the preparers' angles, and their geometries come first. A
        preparer is an analyzer that light passes backward, so its `order` begins at the sample.
        """
        plates = _numbers("angles", angles)
        if inputs is not None:
            if (sent := _numbers("inputs", inputs)).shape != plates.shape or sent.ndim != 3:
                raise InputError(f"inputs must have the shape of angles, (S, n, 2): {sent.shape}")
            plates, others["n_inputs"] = np.concatenate([sent, plates], axis=1), sent.shape[1]
        if plates.ndim != 3 or plates.shape[2] != 2 or 0 in plates.shape:
            raise InputError(f"angles must have the shape (settings, qubits, 2): {plates.shape}")
        if not np.isfinite(plates).all():
            raise InputError("plate angles must be finite")
        analyzers = tuple(geometry or [Geometry()] * plates.shape[1])
        _check_length("geometry", analyzers, plates.shape[1], "qubit")
        kets = [each.projection(*plates[:, qubit].T) for qubit, each in enumerate(analyzers)]
        others |= {"counts": counts, "times": times, "angles": plates, "geometry": analyzers}
        return cls(np.stack(kets, axis=1), **others)

    def __post_init__(self) -> None:
        check_handedness(self.handedness)
        self._set("projectors", _unit_projectors(self.projectors))
        for name in ("labels", "geometry", "raw_uids", "warnings"):
            if getattr(self, name) is not None:
                self._set(name, tuple(getattr(self, name)))
        for name in ("metadata", "suggested_options", "corrections"):
            self._set(name, MappingProxyType(dict(getattr(self, name))))
        _check_length("labels", self.labels, len(self), "setting")
        _check_length("geometry", self.geometry, self.n_qubits, "qubit")
        self._check_inputs()
        self._check_measurements()
        self._check_apparatus()
        self._check_dead_time()
        self._check_histograms()

    def __len__(self) -> int:
        return len(self.projectors)

    def __repr__(self) -> str:
        return (
            f"<Counts: {'a process of ' * bool(self.n_inputs)}{self.n_photons} qubit(s), "
            f"{len(self)} settings, {self.counts.sum():,.0f} counts in {self.times.sum():g} s>"
        )

    @property
    def n_qubits(self) -> int:
        """The number of analyzers, and of any preparers."""
        return int(self.projectors.shape[1])

    @property
    def n_photons(self) -> int:
        """The number of analyzers."""
        return self.n_qubits - self.n_inputs

    @property
    def kets(self) -> Complex:
        """(S, n, 2): what the preparers send, and then what the analyzers transmit."""
        return as_measured(self.projectors, self.n_inputs)

    @property
    def ports(self) -> tuple[int, ...]:
        """The number of outcomes of each preparer and analyzer."""
        return (1,) * self.n_inputs + (self.detectors,) * self.n_photons

    @property
    def detectors(self) -> int:
        """Detectors per qubit: 1 or 2."""
        return 1 if self.counts.shape[1] == 1 else 2

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The settings' labels, or else their projectors' letters, or else such as "row 3"."""
        letters = self.labels or describe(self.kets, self.handedness)
        return tuple(f"row {row}" if "?" in name else name for row, name in enumerate(letters, 1))

    @cached_property
    def row_names(self) -> tuple[str, ...]:
        """`label` for every outcome of every setting."""
        if self.detectors == 1:
            return self.names
        return tuple(each for name in self.names for each in _outcome_names(name, self.ports))

    def select(self, settings: ArrayLike) -> Self:
        """Some of the settings, by their indices or by a mask."""
        chosen = np.asarray(settings)
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        arrays = {name: getattr(self, name) for name in ("projectors", *BY_SETTING)}
        return replace(
            self,
            labels=self.labels and tuple(self.labels[index] for index in chosen),
            histograms=self.histograms and self.histograms.select(chosen),
            **{name: each[chosen] for name, each in arrays.items() if each is not None},
        )

    def label(self, setting: int, outcome: int = 0) -> str:
        """The name of what one outcome of one setting projects on."""
        name = self.names[setting]
        return _outcome_names(name, self.ports)[outcome] if outcome else name

    def with_handedness(self, handedness: Handedness) -> Self:
        """The same counts if R means the other ket. This conjugates the projectors."""
        check_handedness(handedness)
        if handedness == self.handedness:
            return self
        geometry = self.geometry and tuple(each.mirrored() for each in self.geometry)
        return replace(
            self, projectors=self.projectors.conj(), geometry=geometry, handedness=handedness
        )

    def recalibrated(self, geometry: Sequence[Geometry]) -> Self:
        """The same counts and motor readings, seen through a better calibration of the plates."""
        if self.angles is None or self.geometry is None:
            raise InputError("these counts have no plate angles to apply a calibration to")
        _check_length("geometry", geometry, self.n_qubits, "qubit")
        if self.handedness != "H-iV":
            return (
                self.with_handedness("H-iV").recalibrated(geometry).with_handedness(self.handedness)
            )
        angles, kets = np.empty(self.angles.shape), np.empty(self.angles.shape, complex)
        for qubit, (old, new) in enumerate(zip(self.geometry, geometry, strict=True)):
            hwp, qwp = self.angles[:, qubit].T
            hwp, qwp = new.hwp.angle(old.hwp.reading(hwp)), new.qwp.angle(old.qwp.reading(qwp))
            angles[:, qubit], kets[:, qubit] = np.stack([hwp, qwp], -1), new.projection(hwp, qwp)
        return replace(self, projectors=kets, angles=angles, geometry=tuple(geometry))

    def _check_inputs(self) -> None:
        if self.n_inputs and self.n_inputs != self.n_photons:
            raise InputError(
                f"a process needs as many inputs as outputs, not {self.n_inputs} input qubit(s) "
                f"and {self.n_photons} output qubit(s)"
            )
        if self.n_inputs > MAX_PROCESS_QUBITS:
            raise InputError(f"a process may have up to {MAX_PROCESS_QUBITS} qubits")

    def _check_measurements(self) -> None:
        settings, n_qubits = len(self), self.n_photons
        counts = _numbers("counts", self.counts)
        if counts.shape not in {(settings,), (settings, 1), (settings, 2**n_qubits)}:
            raise InputError(
                f"{settings} settings need {settings} counts, or {settings} x {2**n_qubits} "
                f"with two detectors per qubit; the counts have the shape {counts.shape}"
            )
        self._set("counts", counts.reshape(settings, -1))
        self._check_array("counts", self.counts.shape, zero_allowed=True)
        if not self.counts.any():
            raise InputError("every count is zero: there is nothing to reconstruct")
        if self.singles is not None and np.ndim(self.singles) == 2 and self.detectors == 1:
            self._set("singles", _numbers("singles", self.singles)[..., None])
        self._check_array("singles", (settings, n_qubits, self.detectors), zero_allowed=True)
        self._check_array("times", (settings,))
        self._check_array("intensity", (settings,))
        self._check_array("intensity_std", (settings,), zero_allowed=True)
        self._check_array("background", self.counts.shape, zero_allowed=True)
        self._check_array("background_std", self.counts.shape, zero_allowed=True)

    def _check_dead_time(self) -> None:
        if self.dead_time is None:
            return
        given, shape = _numbers("dead_time", self.dead_time), (self.n_photons, self.detectors)
        if given.shape not in {(), shape[:1], shape}:
            raise InputError(
                f"dead_time needs one value, one per qubit, or the shape {shape}, not {given.shape}"
            )
        if not (np.isfinite(given) & (given >= 0)).all():
            raise InputError("dead_time must be finite and not negative")
        if self.singles is None and self.n_photons > 1:
            raise InputError("dead_time: the correction needs the singles of every detector")
        self._set("dead_time", np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape))

    def _check_histograms(self) -> None:
        if self.histograms is None:
            return
        if not isinstance(self.histograms, Histograms):
            raise InputError("histograms must be a Histograms(delays, counts)")
        if (shape := self.histograms.counts.shape[:2]) != self.counts.shape:
            raise InputError(
                f"the histograms are of {shape[0]} settings with {shape[1]} outcome(s), but the "
                f"counts of {len(self)} with {self.counts.shape[1]}"
            )

    def _check_apparatus(self) -> None:
        self._check_array("window", self.counts.shape, zero_allowed=True)
        self._check_array("efficiency", self.counts.shape)
        if self.pulse_rate is not None and not 0 < self.pulse_rate < np.inf:
            raise InputError(f"pulse_rate must be positive, not {self.pulse_rate}")
        if self.angles is not None:
            angles = _numbers("angles", self.angles)
            if angles.shape != self.projectors.shape or not np.isfinite(angles).all():
                raise InputError(f"angles must be finite, of the shape {self.projectors.shape}")
            self._set("angles", angles)
            self._set("geometry", self.geometry or (Geometry(),) * self.n_qubits)
        if self.crosstalk is not None:
            crosstalk = _numbers("crosstalk", self.crosstalk)
            shapes = [(self.n_photons, 2, 2), (2**self.n_photons,) * 2]
            if crosstalk.shape not in shapes:
                raise InputError(
                    f"crosstalk must have the shape {shapes[0]} or {shapes[1]}, "
                    f"not {crosstalk.shape}"
                )
            if not (np.isfinite(crosstalk) & (crosstalk >= 0)).all() or not crosstalk.any(-1).all():
                raise InputError("crosstalk must be finite and not negative, with no empty row")
            self._set("crosstalk", crosstalk)

    def _check_array(self, name: str, shape: tuple[int, ...], zero_allowed: bool = False) -> None:
        if getattr(self, name) is None:
            return
        given = _numbers(name, getattr(self, name))
        try:
            array = np.broadcast_to(given, shape)
        except ValueError:
            raise InputError(f"{name} must have the shape {shape}, not {given.shape}") from None
        valid = np.isfinite(array) & (array >= 0 if zero_allowed else array > 0)
        if not valid.all():
            where, remedy = tuple(np.argwhere(~valid)[0]), ""
            if name == "counts" and -0.01 * array.max() < array[where] < 0:
                remedy = ". If that is a meter's noise about zero, put 0 in its place"
            raise InputError(
                f"{name} must be finite and {'not negative' if zero_allowed else 'positive'}: "
                f"setting {where[0] + 1} ({self.label(where[0])}) has {array[where]:g}{remedy}"
            )
        self._set(name, array)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@lru_cache(maxsize=2048)
def _outcome_names(name: str, ports: tuple[int, ...]) -> tuple[str, ...]:
    """Those of a setting's outcomes, with two detectors per qubit."""
    if len(name) != len(ports) or name.startswith("row "):
        outcomes = map("".join, product("TR", repeat=ports.count(2)))
        return name, *(f"{name}/{each}" for each in list(outcomes)[1:])
    both = zip(name, name.translate(_OPPOSITE_LETTER), ports, strict=True)
    return tuple(map("".join, product(*((one + other)[:number] for one, other, number in both))))


def device_name(index: int, n_inputs: int) -> str:
    """Such as "analyzer 1", for a place among the preparers and analyzers."""
    return f"preparer {index + 1}" if index < n_inputs else f"analyzer {index - n_inputs + 1}"


def _numbers(name: str, values: ArrayLike) -> Real:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return read_only(np.array(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None


def _check_length(name: str, values: Sequence[object] | None, length: int, per: str) -> None:
    if values is not None and len(values) != length:
        raise InputError(f"{name} needs one entry per {per}: {length}, not {len(values)}")


def _unit_projectors(given: ArrayLike) -> Complex:
    kets = np.asarray(given, dtype=complex)
    if kets.ndim != 3 or kets.shape[2] != 2 or 0 in kets.shape:
        raise InputError(f"projectors must have the shape (settings, qubits, 2), not {kets.shape}")
    if kets.shape[1] > MAX_QUBITS:
        raise InputError(f"the data have {kets.shape[1]} qubits; the limit is {MAX_QUBITS}")
    parts = np.ascontiguousarray(kets).view(float)
    norms = np.sqrt(np.einsum("sqk,sqk->sq", parts, parts))
    valid = np.isfinite(norms) & (norms > 0)
    if not valid.all():
        setting, qubit = np.argwhere(~valid)[0] + 1
        raise InputError(f"the ket of qubit {qubit} in setting {setting} is zero or not finite")
    # Eight qubits' projectors take 430 MB, so share those that nobody can change.
    if not kets.flags.writeable and 1 - 1e-14 < norms.min() <= norms.max() < 1 + 1e-14:
        return kets
    return read_only(kets / norms[..., None])
