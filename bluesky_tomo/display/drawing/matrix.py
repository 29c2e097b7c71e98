"""One part of a density or a chi matrix, as 3-D bars or as a flat map."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import proj3d

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.reporting.summary import shown_matrix
from bluesky_tomo.analysis.rounding import fixed
from bluesky_tomo.display.drawing import GREY, with_minus
from bluesky_tomo.optics.arrays import Real

_COLOURS = "RdBu"
_MOST_LABELS = 16
_BAR_WIDTH = 0.68
# The faces of a unit bar: its four sides, then its two ends. Each runs anticlockwise from outside.
_SQUARE = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]
_FACES = np.array(
    [
        *(
            [(*first, 0), (*second, 0), (*second, 1), (*first, 1)]
            for first, second in zip(_SQUARE, np.roll(_SQUARE, -1, axis=0), strict=True)
        ),
        [(*corner, 1) for corner in _SQUARE],
        [(*corner, 0) for corner in _SQUARE[::-1]],
    ]
)
_LIGHT = np.array([0.9, 0.74, 0.9, 0.74, 1.0, 1.0])


def matrix_parts(result: Result) -> tuple[dict[str, Real], tuple[float, float], list[str]]:
    """The real and the imaginary part by their titles, a range for both, and the rows' names."""
    matrix, names = shown_matrix(result)
    sign = "\N{GREEK SMALL LETTER CHI}" if result.is_process else "\N{GREEK SMALL LETTER RHO}"
    parts = {f"Re {sign}": matrix.real, f"Im {sign}": matrix.imag}
    both = np.array([matrix.real, matrix.imag])
    return parts, (min(float(both.min()), 0), float(both.max())), names


def matrix_map(axes: Axes, values: Real, span: tuple[float, float], names: list[str]) -> Any:
    """A flat map, with the values if there are few. Returns the image, for a colour bar."""
    size, limit = len(values), max(map(abs, span))
    image = axes.imshow(values, cmap=_COLOURS, vmin=-limit, vmax=limit, interpolation="none")
    ticks, labels = _ticks(names)
    fontsize = 6.5 if len(ticks) > 8 else 8
    axes.set_xticks(ticks, labels, fontsize=fontsize, rotation=90 * (size > 4))
    axes.set_yticks(ticks, labels, fontsize=fontsize)
    axes.tick_params(length=2)
    if size <= _MOST_LABELS:
        borders = np.arange(size - 1) + 0.5
        for draw in (axes.hlines, axes.vlines):
            draw(borders, -0.5, size - 0.5, color="0.85", linewidth=0.4)
    axes.set_xlabel("column", fontsize=9)
    axes.set_ylabel("row", fontsize=9)
    for (row, column), value in np.ndenumerate(values if size <= 4 else values[:0]):
        colour = "white" if abs(value) > 0.6 * limit else "black"
        text = with_minus(fixed(float(value), 3))
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    return image


def matrix_bars(
    axes: Any,
    name: str,
    values: Real,
    span: tuple[float, float],
    names: list[str],
    fontsize: float = 8,
) -> None:
    """Bars on 3-D axes, like the paper's Fig. 3. Negative ones hang below the plane of zero.

    Matplotlib would put the labels on the floor of its box, far from the bars, so they are drawn
    here on the plane of zero. x is the column, and y is minus the row.
    """
    size, limit = len(values), max(map(abs, span))
    levels = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(*span))
    levels = levels[(levels > span[0] - 0.12 * limit) & (levels < span[1] + 0.12 * limit)]
    bottom, top = min(span[0], levels[0], 0), max(span[1], levels[-1])
    left, right, front, back = -0.5, size - 0.5, 0.5 - size, 0.5
    axes.set_axis_off()
    axes.patch.set_visible(False)
    axes.computed_zorder = False
    axes.set_proj_type("ortho")
    axes.view_init(elev=34, azim=-65)
    # The labels need room below the plane, even if no bar hangs there.
    floor = min(bottom, -0.5 * limit)
    axes.set(xlim=(left, right), ylim=(front, back), zlim=(floor, top))
    height = min(0.85, 0.53 * (top - floor) / limit)
    axes.set_box_aspect((1, 1, height), zoom=1.04)

    line = {"linewidth": 0.5, "clip_on": False, "zorder": 1}
    text = {"fontsize": fontsize, "zorder": 3, "va": "center"}
    for level in levels:
        if level > 0:
            axes.plot([left, left, right], [front, back, back], level, color="0.82", **line)
        axes.plot([left - 0.02 * size, left], [front, front], level, color=GREY, **line)
        number = with_minus(f"{round(level, 10):zg}")
        axes.text(left - 0.035 * size, front, level, number, ha="right", **text)
    axes.plot([left, left], [front, front], [bottom, top], color=GREY, **line)
    for x in (left, right):
        axes.plot([x, x], [back, back], [0, top], color="0.82", **line)
    axes.add_collection(_Bars(values, limit), autolim=False)

    ticks, labels = _ticks(names)
    # A pale ground keeps a label readable in front of a hanging bar.
    text["bbox"] = {"boxstyle": "round,pad=0.08", "color": "white", "alpha": 0.8, "linewidth": 0}
    small = text | {"fontsize": fontsize * {8: 0.85, 16: 0.58}.get(len(ticks), 1)}
    # Long labels lie along their column, so that they do not run into each other.
    lying, gap = ({"zdir": "y", "ha": "right"}, 0.04) if size > 4 else ({"ha": "center"}, 0.1)
    for tick, label in zip(ticks, labels, strict=True):
        axes.plot([tick, tick], [front, front - 0.025 * size], 0, color=GREY, **line)
        axes.plot([right, right + 0.02 * size], [-tick, -tick], 0, color=GREY, **line)
        axes.text(tick, front - gap * size, 0, label, **small, **lying).set_rotation_mode("anchor")
        axes.text(right + 0.04 * size, -tick, 0, label, ha="left", **small)
    middle, words = (size - 1) / 2, text | {"ha": "center", "style": "italic"}
    axes.text(middle + 0.2 * size, front - (0.34 if size > 4 else 0.3) * size, 0, "column", **words)
    axes.text(right + 0.28 * size, -middle - 0.26 * size, 0, "row", **words)
    axes.text2D(0.0, 0.93, name, transform=axes.transAxes, fontsize=fontsize + 3)


class _Bars(PolyCollection):
    """The bars and the translucent plane of zero, painted from the back at any angle of view.

    Matplotlib's `bar3d` sorts single faces by their centres, which cuts tall bars into zigzags.
    """

    def __init__(self, values: Real, limit: float) -> None:
        super().__init__([], linewidths=0.9 / len(values) ** 0.6, clip_on=False, zorder=2)
        rows, columns = (each.ravel() for each in np.indices(values.shape))
        heights, ones = values.ravel(), np.ones(values.size)
        self._centres = np.column_stack([columns, -rows, 0 * ones])
        sizes = np.column_stack([_BAR_WIDTH * ones, _BAR_WIDTH * ones, abs(heights)])
        feet = self._centres + np.outer(heights.clip(max=0), [0, 0, 1])
        bars = feet[:, None, None] + sizes[:, None, None] * _FACES
        middle = (len(values) - 1) / 2
        plane = _FACES[5] * len(values) + [middle, -middle, 0]
        self._corners = np.concatenate([bars.reshape(-1, 4, 3), [plane]])
        # The root gives a small element enough colour to show its sign.
        strength = np.sign(heights) * abs(heights / limit) ** 0.6
        shaded = colormaps[_COLOURS](0.5 + 0.33 * strength)[:, None].repeat(6, axis=1)
        shaded[..., :3] *= _LIGHT[:, None]
        # Flat tiles are clear, or they would cut the bars that hang behind them into zigzags.
        shaded[..., 3] = np.interp(abs(heights) / limit, [0.02, 0.07], [0, 1])[:, None]
        self._fills = np.concatenate([shaded.reshape(-1, 4), [(0.95, 0.95, 0.95, 0.35)]])
        self._inks = np.full(self._fills.shape, 0.15)
        self._inks[:, 3] = np.append(np.maximum(shaded[..., 3], 0.22), 0.7)
        # -1 below the plane and 1 above it. The top of a hanging bar lies on the plane.
        sides = np.where(heights < 0, -1.0, 1.0)[:, None].repeat(6, axis=1)
        sides[:, 4] = 1
        self._sides = np.append(sides, 0)

    def do_3d_projection(self) -> float:
        axes: Any = self.axes
        view = axes.get_proj()
        x, y, _ = proj3d.proj_transform(*self._corners.reshape(-1, 3).T, view)
        x, y = np.reshape([x, y], (2, -1, 4))
        faces_us = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) > 0
        faces_us[-1] = True
        depths = np.append(proj3d.proj_transform(*self._centres.T, view)[2].repeat(6), 0)
        order = np.lexsort([-depths, self._sides * (1 if axes.elev >= 0 else -1)])
        order = order[faces_us[order]]
        self.set_verts(list(np.stack([x, y], axis=-1)[order]))
        self.set(facecolor=self._fills[order], edgecolor=self._inks[order])
        return 0.0


def _ticks(names: list[str]) -> tuple[list[int], list[str]]:
    size = len(names)
    ticks = (
        np.linspace(0, size - 1, size if size <= _MOST_LABELS else 4).round().astype(int).tolist()
    )
    if size > _MOST_LABELS and names[0].startswith("I"):
        # A chi matrix's large elements may be anywhere, so it needs more names to find them by.
        ticks = list(range(0, size, size // _MOST_LABELS))
    return ticks, [names[tick] for tick in ticks]
