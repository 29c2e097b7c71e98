"""Single panels that figures are made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.states import basis_labels

BLUE, ORANGE = "#3b6ea8", "#c2571a"
_MOST_LABELS = 48


def matrix_parts(rho: Complex) -> tuple[dict[str, Real], float]:
    """The real and the imaginary part by their titles, and the scale that holds both."""
    rho_sign = "\N{GREEK SMALL LETTER RHO}"
    parts = {f"Re {rho_sign}": rho.real, f"Im {rho_sign}": rho.imag}
    return parts, max(float(abs(part).max()) for part in parts.values())


def matrix_bars(axes: Any, values: Real, limit: float) -> None:
    """One part (d, d) of a density matrix as bars on 3-D axes, like the paper's Fig. 3."""
    size = len(values)
    rows, columns = (each.ravel() for each in np.indices(values.shape))
    heights = values.ravel()
    colours = colormaps["RdBu"](0.5 + 0.36 * heights / limit)
    # Bars are drawn upward from their lower end, or negative ones would be shaded inside out.
    axes.bar3d(
        columns - 0.35, rows - 0.35, heights.clip(max=0), 0.7, 0.7, abs(heights),
        color=colours, edgecolor="0.25", linewidth=0.8 / size**0.5, shade=False,
    )  # fmt: skip
    ticks, labels = _basis_ticks(size)
    axes.set_xticks(ticks, labels, fontsize=8 if size <= 4 else 6)
    axes.set_yticks(ticks, labels, fontsize=8 if size <= 4 else 6)
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), zlim=(-limit, limit))
    axes.tick_params(pad=-1)
    axes.tick_params("z", labelsize=8, pad=2)
    axes.locator_params(axis="z", nbins=5)
    axes.view_init(elev=26, azim=-58)


def matrix_map(axes: Axes, values: Real, limit: float) -> Any:
    """One part (d, d) of a density matrix as a flat map. Returns the image, for a colour bar."""
    image = axes.imshow(values, cmap="RdBu", vmin=-limit, vmax=limit)
    ticks, labels = _basis_ticks(len(values))
    axes.set_xticks(ticks, labels, fontsize=7, rotation=90 if len(values) > 4 else 0)
    axes.set_yticks(ticks, labels, fontsize=7)
    return image


def count_bars(axes: Axes, labels: Sequence[str], counts: Real, room: int | None = None) -> None:
    """Counts (settings, outcomes) in the order taken, with room for so many settings."""
    room = max(room or 0, len(labels), 1)
    places, width = np.arange(1, len(labels) + 1), 0.8 / counts.shape[1]
    if counts.shape[1] > 4 or room * counts.shape[1] > 150:
        axes.plot(places, counts, ".", color=BLUE, markersize=3)
    else:
        for outcome, column in enumerate(counts.T):
            colour = BLUE if counts.shape[1] == 1 else f"C{outcome}"
            axes.bar(places - 0.4 + (outcome + 0.5) * width, column, width, color=colour)
    if room <= _MOST_LABELS:
        axes.set_xticks(
            places, labels, fontsize=9 if room <= 16 else 7, rotation=0 if room <= 20 else 90
        )
    else:
        axes.set_xlabel("setting")
    axes.set(xlim=(0.3, room + 0.7), ylim=(0, None), ylabel="coincidences")
    axes.spines[["top", "right"]].set_visible(False)


def _basis_ticks(size: int) -> tuple[list[int], list[str]]:
    labels = basis_labels(size.bit_length() - 1)
    ticks = (
        list(range(size)) if size <= 8 else np.linspace(0, size - 1, 4).round().astype(int).tolist()
    )
    return ticks, [labels[tick] for tick in ticks]
