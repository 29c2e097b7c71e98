"""The file in which a bench's plate calibration is kept."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import tomli_w
from pydantic import Field

from bluesky_tomo.bench.profiles import is_profile
from bluesky_tomo.bench.tables import read_toml, validate
from bluesky_tomo.display.saving import replacing
from bluesky_tomo.drivers.tables import Table
from bluesky_tomo.errors import InputError
from bluesky_tomo.optics import Geometry, Plate

_Four = Field(min_length=4, max_length=4)


class _PlateTable(Table):
    retardance: float
    offset: float
    sense: Literal[1, -1]


class _AnalyzerTable(Table):
    calibration: str | None = None
    order: Literal["qwp-hwp", "hwp-qwp"]
    port: Literal["V", "H"]
    zero: Literal["vertical", "horizontal"]
    covariance: Annotated[list[Annotated[list[float], _Four]], _Four] | None = None
    hwp: _PlateTable
    qwp: _PlateTable


class _CalibrationFile(Table):
    format: Literal[1]
    analyzers: dict[str, _AnalyzerTable]


def calibration_path(bench_file: Path, stated: str | None) -> Path:
    """As the bench file states, or NAME.calibration.toml beside it.

    A shipped profile's goes in the working directory, since the package may be read-only.
    """
    folder = Path.cwd() if is_profile(bench_file) else bench_file.resolve().parent
    return folder / (stated or f"{bench_file.stem}.calibration.toml")


def read_calibrations(path: Path) -> dict[str, Geometry]:
    """Each calibrated analyzer's optics, by name."""
    contents = read_toml(path)
    try:
        tables = validate(_CalibrationFile, contents).analyzers
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {name: Geometry.from_dict(table.model_dump()) for name, table in tables.items()}


def calibrated(name: str, stated: Geometry, path: Path) -> Geometry:
    """An analyzer's calibrated optics, or the stated ones if the file has none for it."""
    fitted = read_calibrations(path).get(name) if path.is_file() else None
    if fitted is None:
        return stated
    if _build(fitted) != _build(stated):
        raise InputError(
            f"{path} calibrates {name} with another order, port, zero or sense than the bench "
            "file now gives: remove it, and calibrate again"
        )
    return fitted


def save_calibrations(path: Path, fitted: dict[str, Geometry]) -> None:
    """Replace these analyzers' entries. The file is never left half written."""
    entries = (read_calibrations(path) if path.is_file() else {}) | fitted
    analyzers = {
        analyzer: {key: value for key, value in each.to_dict().items() if value is not None}
        for analyzer, each in entries.items()
    }
    with replacing(path) as file:
        file.write(tomli_w.dumps({"format": 1, "analyzers": analyzers}))


def _build(geometry: Geometry) -> Geometry:
    """What a calibration takes as given."""
    hwp, qwp = (Plate(0, 0, plate.sense) for plate in (geometry.hwp, geometry.qwp))
    return replace(geometry, hwp=hwp, qwp=qwp, covariance=None, calibration=None)
