"""The Poincare sphere, drawn as seen from afar."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Ellipse

from bluesky_tomo.analysis import Result
from bluesky_tomo.display.drawing import BLUE, GREY, ORANGE, with_minus
from bluesky_tomo.optics import density_matrix
from bluesky_tomo.optics.arrays import Complex, Real
from bluesky_tomo.optics.channels import mueller_matrix
from bluesky_tomo.optics.states import Handedness, label_kets

_AZIMUTH, _ELEVATION = np.radians([32, 20])
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_NEAR = np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH), np.tan(_ELEVATION)]) * np.cos(_ELEVATION)
_TO_PAGE = np.array([_RIGHT, np.cross(_NEAR, _RIGHT)])
_INPUT_COLOURS = (ORANGE, "#2a8a62", "#7b4fa3")
_BLOCKED = 1e-3


def sphere_point(rho: Complex, handedness: Handedness) -> Real:
    """(H - V, D - A, R - L): differences of probabilities, so each axis points at its letter."""
    kets = label_kets("HDR", handedness)[:, 0]
    return 2 * np.einsum("ki,ij,kj->k", kets.conj(), rho, kets).real - 1


def poincare_sphere(axes: Axes, result: Result) -> None:
    """One qubit's state as an arrow, or what its process makes of the whole sphere."""
    _globe(axes)
    (_process if result.is_process else _state)(axes, result)


def _globe(axes: Axes) -> None:
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.38, 1.22), aspect="equal")
    axes.set_axis_off()
    axes.add_patch(Circle((0, 0), 1, facecolor="#f3f6fa", edgecolor="0.35", linewidth=0.8))
    turn = np.linspace(0, 2 * np.pi, 241)
    for axis, (end, letters) in enumerate(zip(np.eye(3), ("HV", "DA", "RL"), strict=True)):
        circle = np.insert([np.cos(turn), np.sin(turn)], axis, 0, axis=0)
        for side, dashes in ((1, "-"), (-1, ":")):
            half = np.where(side * (_NEAR @ circle) >= 0, _TO_PAGE @ circle, np.nan)
            axes.plot(*half, dashes, color="0.6", linewidth=0.6)
        tip = _TO_PAGE @ end
        axes.plot(*np.outer(tip, [1, -1]), ".-", color="0.45", linewidth=0.6, markersize=3)
        for sign, letter in zip((1, -1), letters, strict=True):
            # A letter stands clear of the outline, inside it or outside.
            reach = np.linalg.norm(tip)
            x, y = sign * tip / reach * (1.12 if reach > 0.8 else reach + 0.13)
            axes.text(x, y, letter, ha="center", va="center", fontsize=10)


def _process(axes: Axes, result: Result) -> None:
    """The surface of all outputs, with lines from H, D and R to what they become."""
    mueller = mueller_matrix(result.matrix, result.handedness)

    def output(points: Real) -> Real:
        stokes = mueller[:, 0] + points @ mueller[:, 1:].T
        # A state that is blocked has no output.
        return stokes[..., 1:] / np.where(stokes[..., :1] > _BLOCKED, stokes[..., :1], np.nan)

    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 145), np.linspace(0, np.pi, 73))
    mesh = output(
        np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], -1)
    )
    # The surface is an ellipsoid, so it faces us where its normal does.
    normals = np.cross(np.gradient(mesh, axis=0), np.gradient(mesh, axis=1))
    outward = np.nansum(normals * (mesh - np.nanmean(mesh, axis=(0, 1))))
    for side, alpha in ((1, 0.75), (-1, 0.18)):
        faces = side * np.copysign(1, outward) * (normals @ _NEAR) >= 0
        page = np.where(faces[..., None], mesh @ _TO_PAGE.T, np.nan)
        for lines in (page[::9], page[:, :-1:12].swapaxes(0, 1)):
            axes.plot(*lines.T, color=BLUE, linewidth=0.5, alpha=alpha)
    for letter, point, colour in zip("HDR", output(np.eye(3)), _INPUT_COLOURS, strict=True):
        if np.isfinite(point).all():
            numbers = ", ".join(f"{each:z.2f}" for each in point)
            axes.plot(
                *np.outer(_TO_PAGE @ point, [0, 1]), "o-", color=colour, markevery=[1],
                markersize=6, markerfacecolor=colour if point @ _NEAR >= 0 else "white",
                label=with_minus(f"{letter} → ({numbers})"),
            )  # fmt: skip
    axes.set(xlim=(-1.42, 1.42), ylim=(-1.66, 1.18))
    axes.legend(
        loc="lower left", frameon=False, fontsize=7, borderpad=0, labelspacing=0.25,
        handlelength=1.2,
    )  # fmt: skip
    note = "outputs as\n(H - V, D - A, R - L)\nopen dot: far side"
    axes.text(1.36, -1.6, with_minus(note), ha="right", fontsize=7, color=GREY, linespacing=1.4)


def _state(axes: Axes, result: Result) -> None:
    point = sphere_point(result.matrix, result.handedness)
    # The foot on the equator's plane tells the near side from the far.
    path = np.array([[0, 0, 0], point * [1, 1, 0], point]) @ _TO_PAGE.T
    axes.plot(*path.T, "--", color=BLUE, linewidth=0.7)
    axes.plot(*path[[0, 2]].T, "o-", color=BLUE, markevery=[1], markersize=5, label="state")
    axes.add_patch(Ellipse(tuple(path[1]), 0.05, 0.02, color=BLUE))
    if result.options.target is not None:
        target = density_matrix(result.options.target, 1, result.handedness)
        place = _TO_PAGE @ sphere_point(target, result.handedness)
        axes.plot(*place, "o", color=ORANGE, fillstyle="none", markersize=9, label="target")
        axes.legend(loc="upper left", frameon=False, fontsize=8, borderpad=0, handlelength=1.2)
    caption = "    ".join(
        f"{pair} = {value:z.3f}"
        for pair, value in zip(("H - V", "D - A", "R - L"), point, strict=True)
    )
    axes.text(0, -1.31, with_minus(caption), ha="center", fontsize=7)
