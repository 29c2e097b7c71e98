"""What a Bell test, a calibration or a fringe found, on standard output and in a figure."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bluesky_tomo.cli.output import print_json
from bluesky_tomo.display.saving import plain_text, save
from bluesky_tomo.documents.bell_tests import CHSH, chsh_of, chsh_report, chsh_warnings_of
from bluesky_tomo.documents.calibrations import (
    CALIBRATION,
    FITS,
    calibration_report,
    calibration_title,
    fits_of,
    sweeps_from_rows,
)
from bluesky_tomo.documents.fringes import (
    FRINGE,
    fringe_fit_of,
    fringe_from_rows,
    fringe_report,
    fringe_title,
    fringe_warnings_of,
)
from bluesky_tomo.documents.runs import Run, kind_of, short_uid
from bluesky_tomo.errors import InputError

FINDING_KINDS = (CHSH, CALIBRATION, FRINGE)


def show_findings(stored: Run, as_json: bool, plot: Path | None, **more: Any) -> None:
    """Print them. `more` is added to the JSON."""
    data: dict[str, Any]
    if kind_of(stored.start) == CHSH:
        if plot is not None:
            raise InputError("--plot: a Bell test has no figure")
        text = chsh_report(stored)
        data = {name: asdict(each) for name, each in chsh_of(stored).items()}
        data["warnings"] = list(map(asdict, chsh_warnings_of(stored)))
    elif kind_of(stored.start) == FRINGE:
        text, fit = fringe_report(stored), fringe_fit_of(stored)
        data = {} if fit is None else asdict(fit)
        data["warnings"] = list(map(asdict, fringe_warnings_of(stored)))
        if plot is not None and fit is not None:
            from bluesky_tomo.display.drawing.experiments import draw_fringe

            counted = fringe_from_rows(stored.tomo(FRINGE), stored.rows())
            _save(plot, draw_fringe, fringe_title(stored), counted, fit)
    else:
        save_calibration_figure(stored, plot)
        text = calibration_report(stored)
        fits = [
            {key: row[key] for key in row if "covariance" not in key} for row in stored.rows(FITS)
        ]
        data = {"analyzers": fits}
    if not text:
        raise InputError(f"run {short_uid(stored.start)} found nothing: it was refused or aborted")
    if as_json:
        print_json({"uid": stored.uid, **more, **data})
    else:
        print(f"\n{text}")


def save_calibration_figure(stored: Run, path: Path | None) -> None:
    """The sweep as far as it went, with the fit if there is one. No path means no figure."""
    if path is not None and (sweeps := sweeps_from_rows(stored.tomo(CALIBRATION), stored.rows())):
        from bluesky_tomo.display.drawing.experiments import draw_calibration

        _save(path, draw_calibration, calibration_title(stored), sweeps, fits_of(stored))


def _save(path: Path, draw: Callable[..., None], *contents: Any) -> None:
    from matplotlib.figure import Figure

    from bluesky_tomo.display.drawing.experiments import SIZE

    with plain_text():
        draw(figure := Figure(SIZE), *contents)
    save(figure, path.expanduser(), dpi=150)
