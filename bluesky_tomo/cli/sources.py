"""What the commands that take a file or a stored run share."""

import argparse
import re
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.counts import GATE, SIDE_PEAKS
from bluesky_tomo.analysis.options import Options
from bluesky_tomo.catalog import ReadOnlyError, Store
from bluesky_tomo.cli.analysis_options import add_analysis_options, analysis_options
from bluesky_tomo.cli.catalog_option import add_catalog_option, catalog_from
from bluesky_tomo.cli.delay_options import show_series
from bluesky_tomo.cli.input_options import add_input_options, input_options
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats import read_counts, read_measurements
from bluesky_tomo.formats.options import (
    OF_ANY_COUNTS,
    ReadOptions,
    flag,
    with_apparatus,
    with_gate,
    with_handedness,
)
from bluesky_tomo.pipeline import analyze, analyze_jointly

SOURCE_HELP = (
    "a file, a folder with a file for each setting, a run's uid (5 characters or more), "
    "or `last` for the latest run"
)
_UID = re.compile(r"[0-9a-f][0-9a-f-]{4,35}")


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say where runs are, how to read files and how to analyse."""
    add_catalog_option(parser)
    add_input_options(parser)
    add_analysis_options(parser)


def is_run(source: str) -> bool:
    """Whether a source is a stored run's uid, and not a file."""
    return bool(_UID.fullmatch(source)) and not Path(source).exists()


def describe(names: list[str], counts: Counts) -> str:
    """Where counts came from, for a message."""
    source = " ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
    name = counts.metadata.get("measurement")
    return source if name is None else f"{source} ({name})"


class Sources(ExitStack):
    """Counts and results as the options say. The catalog is opened only if a run is named."""

    def __init__(self, arguments: argparse.Namespace, create_catalog: bool = False) -> None:
        super().__init__()
        self._arguments, self._create = arguments, create_catalog
        self._reading, self._analysis = input_options(arguments), analysis_options(arguments)

    @cached_property
    def catalog(self) -> Store:
        """The one that --catalog names."""
        return self.enter_context(catalog_from(self._arguments, create=self._create))

    def counts(self, source: str) -> Counts:
        """A file's counts, or a run's."""
        if is_run(source):
            return self.adjusted(self.catalog.counts(source))
        return self.file_counts(Path(source))

    def measurements(self, source: str) -> list[Counts]:
        """All those in a file or a folder, or a run's one."""
        return [self.counts(source)] if is_run(source) else self.file_measurements(Path(source))

    def file_measurements(self, path: Path | list[Path]) -> list[Counts]:
        """All those in a file or a folder, or in several files that belong together."""
        return list(map(self._with_accidentals, read_measurements(path, **self._reading)))

    def file_counts(self, path: Path) -> Counts:
        """A file's counts."""
        return self._with_accidentals(read_counts(path, **self._reading))

    def _with_accidentals(self, counts: Counts) -> Counts:
        """Histograms with no singles have only their flat background to go by."""
        if not self._analysis.get("accidentals") or counts.histograms is None:
            return counts
        if counts.singles is not None or counts.background is not None:
            return counts
        return with_gate(counts, replace(ReadOptions(**self._reading), background=True))

    def with_lasting_options(self, counts: Counts) -> Counts:
        """For an import: with the options that say what was measured, as a scan keeps them."""
        lasting = ["intensities", *["target", "lossy", "reference"] * bool(counts.n_inputs)]
        given = Options(**self._analysis).to_dict()
        kept = {name: given[name] for name in lasting if self._analysis.get(name) is not None}
        return replace(counts, suggested_options={**counts.suggested_options, **kept})

    def adjusted(self, stored: Counts) -> Counts:
        """A stored run's counts, with what the options say of the apparatus."""
        options = ReadOptions(**self._reading)
        for name in options.given():
            if name not in OF_ANY_COUNTS:
                raise InputError(f"{flag(name)} is for reading a file, not for a stored run")
        counts = with_handedness(with_apparatus(stored, options), options.handedness)
        return with_gate(counts, options)

    def analyzed(self, counts: Counts) -> Result:
        """A new result, which is stored if its counts are."""
        return self._stored(analyze(counts, **self._analysis))

    def show_series(self, counts: Counts, plot: Path | None) -> None:
        """Print and draw the results against delay that the options ask for."""
        show_series(counts, self._analysis, self._arguments, plot)

    def analyzed_jointly(self, measurements: list[Counts]) -> list[Result]:
        """The same for several measurements, with one fit of their plates."""
        return list(map(self._stored, analyze_jointly(measurements, **self._analysis)))

    def _stored(self, result: Result) -> Result:
        if result.raw_uid is None:
            return result
        with suppress(InputError):
            self._note_dropped_options(self.catalog.result(result.raw_uid), result)
        try:
            return self.catalog.store(result)
        except ReadOnlyError as error:
            print(f"bluesky-tomo: note: this result is not stored: {error}", file=sys.stderr)
            return result

    def stored_result(self, source: str) -> Result | None:
        """A run's newest result, unless it has none or the options ask for a new one."""
        if not is_run(source) or self._reading or self._analysis:
            return None
        try:
            return self.catalog.result(source)
        except InputError:
            # Whatever else is amiss shows when the counts are fetched.
            return None

    def _note_dropped_options(self, earlier: Result, result: Result) -> None:
        before, now, default = (
            each.to_dict() for each in (earlier.options, result.options, Options())
        )
        dropped = [
            flag(name)
            for name in before
            if name not in ("seed", "resamples", *self._analysis)
            and before[name] not in (now[name], default[name])
        ]
        if "background" in earlier.corrections.get("accidentals", ""):
            dropped = [each.replace("--accidentals", "--background") for each in dropped]
        dropped += [
            option
            for name, option in ((GATE, "--gate"), (SIDE_PEAKS, "--side-peaks"))
            if name in earlier.corrections and name not in result.corrections
        ]
        if dropped:
            message = f"the run's previous result used {', '.join(dropped)}, and this one does not"
            print(f"bluesky-tomo: note: {message}", file=sys.stderr)
