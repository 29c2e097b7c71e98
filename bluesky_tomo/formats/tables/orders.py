"""The settings of counts that have no labels, from --scheme or --projectors."""

import math
import re
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import ReadOptions, Refusal
from bluesky_tomo.formats.parsing import in_basis, in_letters, is_basis, is_label, shown
from bluesky_tomo.formats.tables.columns.roles import rough_values
from bluesky_tomo.formats.tables.label_columns import note_bases
from bluesky_tomo.formats.tables.plausibility import MOST_QUBITS, misfit
from bluesky_tomo.formats.tables.table import Table, cell_text
from bluesky_tomo.optics import make_scheme
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import MAX_QUBITS, label_kets

_TWO_QUBIT_SCHEMES = ("james16", "james24")
_MOST_SETTINGS = 6**MAX_QUBITS
_BY_ROWS = (
    "If each row is a whole measurement, give --split-by rows and its columns, as in "
    "--counts-column 2-7"
)
_HOW_TO_ORDER = f"""Give their order in one of these ways:
    --scheme james16, stokes or pauli   a usual order
    --projectors HH,HV,VH,...           a label for each count
    --projectors HVDRxHVDR              every combination, with the last qubit changing fastest
    --projectors ZXYxZXY                bases, each with its outcomes ++, +-, -+, --
    --projectors FILE                   kets or plate angles; FILE1,FILE2 gives those of each qubit
    --projectors FILE:ARRAY             kets or projectors in .mat, .npz or HDF5, even in this file
{_BY_ROWS}.
If some columns hold labels or plate angles, name them with --label-columns or --angle-columns"""
_USUAL_SIZES = (4, 6, 16, 36, 64, 216, 256, 1296)
# The misfit of counts in their true order, from shot noise and imperfect plates.
_FAIR_MISFIT = 0.05


@dataclass(frozen=True, eq=False)
class Order:
    """Settings in the order of their counts: either labels, or kets (settings, n, 2).

    With `are_angles`, each pair in `kets` is a half- and a quarter-wave plate's reading in degrees.
    """

    labels: list[str] | None = None
    kets: Complex | None = None
    are_angles: bool = False

    @classmethod
    def from_text(cls, text: str) -> Self:
        """From HH,HV,..., or from each qubit's letters as in HVDRxHVDR."""
        if re.fullmatch(r"[A-Z+-]+(?:x[A-Z+-]+)+|(?i:[hvdarl]+(?:x[hvdarl]+)+)", text):
            factors = [list(each) for each in re.split("x", text)]
            _check_size(math.prod(map(len, factors)), len(factors))
            return cls.from_labels(["".join(each) for each in product(*factors)])
        return cls.from_labels([each for each in re.split(r"[,;\s]+", text) if each])

    @classmethod
    def from_labels(cls, labels: list[str]) -> Self:
        """From projections, or from bases."""
        if labels and all(map(is_basis, labels)):
            labels = [each.upper() for each in labels]
        else:
            for each in (each for each in labels if not is_label(each)):
                raise InputError(f"{shown(each)} is neither a projection nor a file")
            labels = in_letters("\n".join(labels)).split("\n")
        if len(labels) < 2 or len(set(map(len, labels))) > 1:
            raise InputError("give several projections of equal length, such as HH,HV,VH,VV")
        _check_size(
            len(labels) * 2.0 ** min(len(labels[0]) * is_basis(labels[0]), 99), len(labels[0])
        )
        return cls(labels)

    def __len__(self) -> int:
        return len(self.labels or ()) if self.kets is None else len(self.kets)

    @property
    def n_qubits(self) -> int:
        """The number of analyzers."""
        return len((self.labels or [""])[0]) if self.kets is None else self.kets.shape[1]

    @property
    def has_bases(self) -> bool:
        """Whether each setting has a count for every outcome."""
        return self.labels is not None and is_basis(self.labels[0])

    def outcomes(self) -> "Order":
        """With each basis replaced by its projections."""
        if not self.has_bases:
            return self
        ports = ["".join(each) for each in product("tr", repeat=self.n_qubits)]
        return Order([in_basis(basis, each) for basis in self.labels or () for each in ports])

    def times(self, other: "Order") -> "Order":
        """Every combination with the other's settings, which change fastest."""
        _check_size(len(self) * len(other), self.n_qubits + other.n_qubits)
        if self.labels and other.labels:
            return Order.from_labels([a + b for a in self.labels for b in other.labels])
        if self.kets is None or other.kets is None or self.are_angles != other.are_angles:
            raise InputError("give labels for every qubit, or kets or angles for every qubit")
        parts = np.repeat(self.kets, len(other), axis=0), np.tile(other.kets, (len(self), 1, 1))
        return replace(self, kets=np.concatenate(parts, axis=1))


def needs_order(table: Table, height: int, width: int = 1) -> Refusal:
    """The refusal of numbers that have no labels, with the usual order that has their size."""
    size = height * width
    if size < 4:
        return Refusal(f"there is no table of counts, only {size} number(s) with no label")
    shape = size if 1 in (height, width) else f"{height} x {width}"
    columns = [rough_values(each) for each in table.columns if each.numeric]
    if height == width == len(columns) > 1 and _is_state(columns):
        return Refusal("this seems to be a density matrix. The counts that it came from are needed")
    numbers = _likely_counts(columns, size)
    first = ", ".join(f"{each:.10g}" for each in numbers[:4])
    array = (
        f" They are those of {table.metadata['array']}: {first}, ..."
        if "array" in table.metadata
        else ""
    )
    message = f"these {shape} numbers have no labels.{array} {_HOW_TO_ORDER}"
    n_qubits = width.bit_length() - 1
    if width == 2**n_qubits > 1 and height % 3**n_qubits == 0 and height % 36:
        condition = "If each row is a basis, in the order Z, X, Y for each qubit"
        bases = "x".join(["ZXY"] * n_qubits) if n_qubits > 1 else "Z,X,Y"
        return Refusal(message, f"--projectors {bases}", condition)
    blocks = (each for each in (36, 16) for count in (height, width) if count % each == 0)
    sizes = (*_USUAL_SIZES, *map(len, table.listed_labels))
    if (block := size if size in sizes else next(blocks, None)) is None:
        return Refusal(message)
    return Refusal(message, *_likeliest_order(table, numbers, block))


def _likely_counts(columns: list[Real], size: int) -> Real:
    """All the numbers row by row if they are one measurement; else the column that varies most."""
    if size in _USUAL_SIZES and sum(map(len, columns)) == size and len(set(map(len, columns))) == 1:
        return np.transpose(columns).ravel()
    return max(columns, key=lambda x: x.std() / (abs(x.mean()) + 10), default=np.zeros(1))


def _is_state(columns: list[Real]) -> bool:
    if any(len(each) != len(columns) for each in columns):
        return False
    real = np.array(columns)
    return bool(abs(real.trace() - 1) < 0.2 and abs(real - real.T).max() < 1e-3)


def _likeliest_order(table: Table, numbers: Real, size: int) -> tuple[str, str]:
    """An option and its condition: the first of the known orders that the counts do not belie."""
    orders = {}
    for each in table.listed_labels[:20]:
        text = ",".join(each)
        if len(each[0]) == 1 and len(each) ** 2 == size:
            text = "x".join(["".join(each)] * 2)
        orders[f"--projectors {text}"] = Order.from_text(text).labels
    listed = set(orders)
    for scheme in ("james16", "james24", "pauli", "stokes"):
        orders[f"--scheme {scheme}"] = ordered_labels(ReadOptions(scheme=scheme), size)
    for text in ("HVRDxHVRD", "ZXYxZXY", "XYZxXYZ"):
        orders[f"--projectors {text}"] = Order.from_text(text).outcomes().labels
    fitting = {option: each for option, each in orders.items() if each and len(each) == size}
    misfits = {
        option: misfit(label_kets(each), numbers[:size])
        if size <= min(len(numbers), 64) and len(each[0]) <= MOST_QUBITS
        else 0.0
        for option, each in fitting.items()
    }
    option = next(x for x in fitting if misfits[x] <= 1.5 * min(misfits.values()) + _FAIR_MISFIT)
    labels = fitting[option]
    order = ", ".join(labels) if size <= 16 else f"{', '.join(labels[:9])} and so on"
    return option, f"If the order is {order}" + ", as the file lists it" * (option in listed)


def block_sizes(options: ReadOptions) -> list[int]:
    """How many counts one measurement may have under these options, in rising order."""
    if isinstance(order := options.projectors, Order):
        size, most = len(order.outcomes()), MAX_QUBITS if order.n_qubits == 1 else 1
    elif options.scheme in _TWO_QUBIT_SCHEMES:
        size, most = len(make_scheme(options.scheme, 2)), 1
    else:
        size, most = 6 if options.scheme == "pauli" else 4, MAX_QUBITS if options.scheme else 0
    return [size**power for power in range(1, most + 1)]


def ordered_labels(options: ReadOptions, size: int) -> list[str] | None:
    """The projections of so many counts under these options; None if they give no such list."""
    if isinstance(order := options.projectors, Order):
        return order.outcomes().labels if len(order.outcomes()) == size else None
    if size not in (sizes := block_sizes(options)):
        return None
    n_qubits = 2 if options.scheme in _TWO_QUBIT_SCHEMES else sizes.index(size) + 1
    return list(make_scheme(options.scheme, n_qubits).labels)


def with_order(table: Table, options: ReadOptions) -> Table:
    """The table with columns for its settings, and a title for each block of them."""
    order = _order(table, options)
    blocks = len(table) // len(order)
    if order.has_bases:
        table = replace(table, has_bases=True)
    if order.kets is None:
        labels = [in_basis(each) if order.has_bases else each for each in order.labels or ()]
        table = table.with_column("projection", labels * blocks)
    else:
        names = ("hwp_{} (deg)", "qwp_{} (deg)") if order.are_angles else ("alpha_{}", "beta_{}")
        for qubit, amplitude in np.ndindex(order.kets.shape[1:]):
            cells = list(map(cell_text, order.kets[:, qubit, amplitude].tolist()))
            table = table.with_column(names[amplitude].format(qubit + 1), cells * blocks)
    if blocks == 1 or table.titles is not None:
        return table
    if options.split_by is None:
        message = (
            f"The {len(table)} counts were taken as {blocks} measurements of {len(order)}. "
            "--split-by blocks confirms that, and --split-by none takes them as repeats of one."
        )
        table.warn("assumed_split", message)
    titles = [f"block {block + 1}" for block in range(blocks) for _ in range(len(order))]
    return replace(table, titles=titles)


def _order(table: Table, options: ReadOptions) -> Order:
    given, size = options.projectors, len(table)
    if table.titles is not None and size % (first := table.titles.count(table.titles[0])) == 0:
        size = first
    if isinstance(given, Order) and given.has_bases:
        note_bases(table, options)
        numbers = sum(each.numeric for each in table.columns)
        if size % len(given) == 0 and numbers >= 2**given.n_qubits:
            return given
    sizes = block_sizes(options)
    # One qubit's few settings divide most numbers, so alone they are no sign of several blocks.
    least = sizes[0] if isinstance(given, Order) or size < 2 * sizes[0] ** 2 else 16
    fitting = [each for each in sizes if size % each == 0 and each >= least]
    if options.split_by == "blocks" and len(fitting) > 1 and size in fitting:
        fitting.pop()
    if fitting and options.split_by is None and fitting[-1] < min(size, 16) and options.scheme:
        fitting = []
    if not fitting:
        listed = f"{', '.join(map(str, sizes[:3]))}{', ...' * (len(sizes) > 1)}"
        what = "--projectors gives" if given is not None else f"the scheme {options.scheme} has"
        raise Refusal(f"{what} {listed} settings, but there are {size} counts. {_BY_ROWS}")
    if not isinstance(given, Order):
        return Order(ordered_labels(options, fitting[-1]))
    power = sizes.index(fitting[-1]) + 1
    order = given
    for _ in range(power - 1):
        order = order.times(given)
    if power > 1:
        message = (
            f"The projectors are one qubit's, and were used for each of {power} qubits. If these "
            "are several measurements of fewer qubits, give --split-by blocks."
        )
        table.warn("assumed_split", message)
    return order.outcomes()


def _check_size(settings: float, n_qubits: int) -> None:
    if settings > _MOST_SETTINGS or n_qubits > MAX_QUBITS:
        raise InputError(f"the limit is {MAX_QUBITS} qubits and {_MOST_SETTINGS:,} settings")
