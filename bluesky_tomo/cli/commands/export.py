"""Write a result, its counts, its figures or its documents to files.

You may ask for several outputs at once. They all come from the same analysis. For a stored run,
its newest result is used. If you give any input or analysis option, the run is analysed again
first.
"""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.analysis.counts import GATE
from bluesky_tomo.catalog import Store, place_of
from bluesky_tomo.cli.output import prepare_output, print_failure, print_warnings
from bluesky_tomo.cli.sources import SOURCE_HELP, Sources, add_source_options, is_run
from bluesky_tomo.display.figures import FIGURE_TYPES, KINDS, save_figure
from bluesky_tomo.documents.runs import Documents
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.options import flag
from bluesky_tomo.formats.portable import DOCUMENT_TYPES, write_documents
from bluesky_tomo.formats.writing import COUNTS_TYPES, RESULT_TYPES, write_counts, write_result

_OF_RESULT = {
    "result": ("the result", RESULT_TYPES),
    **{kind: (text, FIGURE_TYPES) for kind, text in KINDS.items()},
}
_OUTPUTS = {
    **_OF_RESULT,
    "counts": ("the counts, as a table that this program reads back", COUNTS_TYPES["native"]),
    "quantum_tomography": (
        "the counts, for the Quantum-Tomography package",
        COUNTS_TYPES["quantum-tomography"],
    ),
    "documents": ("a stored run with its results, to import into another catalog", DOCUMENT_TYPES),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help=SOURCE_HELP)
    group = parser.add_argument_group("outputs")
    for name, (text, suffixes) in _OUTPUTS.items():
        group.add_argument(
            flag(name),
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help=f"{text} ({', '.join(suffixes)})",
        )
    add_source_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write every output that can be. An impossible one does not stop the rest."""
    source, status = arguments.source, 0
    with Sources(arguments) as sources:
        outputs = _outputs(arguments)
        counts, result = cache(lambda: sources.counts(source)), None
        if any(name in _OF_RESULT for name, _ in outputs):
            result = sources.stored_result(source) or sources.analyzed(counts())
            print_warnings(result.warnings)
        elif any(name != "documents" for name, _ in outputs):
            print_warnings(counts().warnings)
        if result and (arguments.counts or arguments.quantum_tomography):
            _require_same_gate(result, counts())
        for name, path in outputs:
            try:
                if name == "documents":
                    write_documents(_related_runs(sources.catalog, source), path)
                elif result is None or name not in _OF_RESULT:
                    write_counts(
                        counts(), path, "native" if name == "counts" else "quantum-tomography"
                    )
                elif name == "result":
                    write_result(result, path)
                else:
                    save_figure(result, path, name)
                print(path)
            except InputError as error:
                print_failure(str(path), error)
                status = 2
    return status


def _require_same_gate(result: Result, counts: Counts) -> None:
    if (gate := result.metadata.get(GATE)) != counts.metadata.get(GATE) and gate:
        raise InputError(
            "the run's newest result is of a gate, and its counts are not. Give the gate for both: "
            f"--gate={gate[0]:g},{gate[1]:g}"
        )


def _outputs(arguments: argparse.Namespace) -> list[tuple[str, Path]]:
    outputs = [(name, path) for name in _OUTPUTS for path in getattr(arguments, name)]
    if not outputs:
        raise InputError(f"say what to write: {', '.join(map(flag, _OUTPUTS))}")
    if arguments.documents and not is_run(arguments.source):
        raise InputError("--documents takes a stored run; `bluesky-tomo import` stores a file")
    taken = {Path(arguments.source).expanduser().resolve(): "the source"}
    for name, path in outputs:
        if (place := path.expanduser().resolve()) in taken:
            raise InputError(f"{flag(name)}: {path} is also {taken[place]}; choose another name")
        taken[place] = f"the file of {flag(name)}"
        prepare_output(flag(name), path, _OUTPUTS[name][1])
    return outputs


def _related_runs(db: Store, uid: str) -> Iterator[Documents]:
    """A run, its results, and whatever those rest on, each after what it rests on."""
    place = place_of(db)
    starts, waiting = {}, [place.start(uid)["uid"]]
    while waiting:
        if (uid := waiting.pop()) in starts or place.is_finished(uid) is None:
            continue
        starts[uid] = start = place.start(uid)
        tomo = start.get("tomo", {})
        waiting += [*tomo.get("continues", []), *tomo.get("raw_uids", [])]
        arms = [*tomo.get("preparers", []), *tomo.get("analyzers", [])]
        plates = (each.get("geometry", {}) for each in arms)
        waiting += filter(None, (each.get("calibration") for each in plates))
        waiting += [each["uid"] for each in place.results([uid])]
    return map(place.documents, sorted(starts, key=lambda uid: starts[uid]["time"]))
