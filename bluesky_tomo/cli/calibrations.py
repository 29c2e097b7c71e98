"""--calibration and --save-calibration: plates' values into an analysis, and out of one."""

from pathlib import Path

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.diagnosis import SLIPS
from bluesky_tomo.cli.sources import Sources, is_run
from bluesky_tomo.documents.calibrations import geometries_of
from bluesky_tomo.documents.layout import Layout
from bluesky_tomo.documents.runs import kind_of
from bluesky_tomo.documents.scans import SCAN
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry


def recalibrated(counts: Counts, source: str, sources: Sources) -> Counts:
    """The counts, seen through the calibration in a file or a stored run."""
    from bluesky_tomo.bench.calibration_file import read_calibrations

    if is_run(source):
        fitted = geometries_of(sources.catalog.run(source))
    else:
        fitted = read_calibrations(Path(source))
    names = _analyzer_names(counts, sources)
    if not fitted.keys() & set(names):
        raise InputError(
            f"{source} calibrates {', '.join(fitted)}, but these counts' analyzers are "
            f"{', '.join(names)}"
        )
    if counts.angles is None or counts.geometry is None:
        raise InputError("--calibration needs the plate angles, and these counts have none")
    present = counts.with_handedness("H-iV").geometry or ()
    return counts.recalibrated(
        [
            _in_place_of(each, fitted[name], f"{source} calibrates {name}")
            if name in fitted
            else each
            for name, each in zip(names, present, strict=True)
        ]
    )


def _in_place_of(present: Geometry, fitted: Geometry, what: str) -> Geometry:
    builds = [
        f"order={each.order},port={each.port},zero={each.zero},"
        f"hwp_sense={each.hwp.sense},qwp_sense={each.qwp.sense}"
        for each in (fitted, present)
    ]
    if builds[0] != builds[1]:
        raise InputError(f"{what} with the geometry {builds[0]}, but these counts have {builds[1]}")
    # The retardances' sign says what R means. That is for the counts to say, not the calibration.
    return fitted if fitted.qwp.retardance * present.qwp.retardance > 0 else fitted.mirrored()


def check_saving(measurements: list[Counts], path: Path, sources: Sources) -> list[str]:
    """Refuse, before any fit, what could not be saved. Returns the analyzers' names."""
    from bluesky_tomo.bench.calibration_file import read_calibrations

    if any(each.angles is None for each in measurements):
        raise InputError(
            "--save-calibration needs the plate angles that were used, and these counts have none"
        )
    names = {tuple(_analyzer_names(each, sources)) for each in measurements}
    if len(names) > 1:
        raise InputError("--save-calibration: the measurements name their analyzers differently")
    # Some other TOML file, such as the bench file itself, must not be overwritten.
    if path.exists():
        read_calibrations(path)
    return list(names.pop())


def save_calibration(results: list[Result], names: list[str], path: Path) -> None:
    """Write the plates that these results share, beside any other analyzers that the file has."""
    from bluesky_tomo.bench.calibration_file import save_calibrations

    for result in results:
        slip = result.fit.cause in SLIPS
        for each in result.warnings:
            if each.code in ("plates_undetermined", "not_converged") or (
                slip and each.code == "poor_fit"
            ):
                raise InputError(f"{path} is not written. {each.message}")
    save_calibrations(path, dict(zip(names, results[0].geometry or (), strict=True)))


def _analyzer_names(counts: Counts, sources: Sources) -> list[str]:
    """Those of the bench for a scan. A file's analyzers are only numbered."""
    if counts.raw_uids and kind_of((run := sources.catalog.run(counts.raw_uids[-1])).start) == SCAN:
        return [each.name for each in Layout.from_dict(run.tomo(SCAN)).arms]
    kinds = {"input": counts.n_inputs, "qubit": counts.n_photons}
    return [f"{kind}_{index + 1}" for kind, number in kinds.items() for index in range(number)]
