"""The keywords that no signature shows, because they pass through `**options` and the like.

Each is tried with a value that suits nothing. A known keyword then fails for its value, or passes;
an unknown one is refused by name.
"""

import inspect
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

from ophyd import Device, Signal

from bluesky_tomo import Counts, TomographyCallback, analyze, load_bench, open_catalog, read_counts
from bluesky_tomo.batch import reanalyze
from bluesky_tomo.bench import calibrate_bench
from bluesky_tomo.devices import ReadableCounter
from bluesky_tomo.interactive import set_up_prompt, set_up_queue

from .facts import NONSENSE, complaint, vocabulary
from .names import exported

_REFUSAL = re.compile(r"unknown|unexpected keyword|multiple values")
# Their keywords are free metadata, or Ophyd's.
_NOT_OURS = {"import_documents", "Analyzer", "CoincidenceCounter", "Waveplate"}


def survey_keywords(released):
    """The keywords that each function takes."""
    with open_catalog("runs") as db, load_bench("single_qubit") as bench:
        calls = _calls(db, bench)
        if released is None:
            _require_every_function(calls)
            ophyds = {"labels", *inspect.signature(Device).parameters} - {"name"}
            released = dict.fromkeys(calls, vocabulary())
            released["ReadableCounter"] = set(vocabulary()) - ophyds
        facts = {}
        for subject, call in calls.items():
            assert not _takes(call, NONSENSE), f"{subject} must call an unknown keyword 'unknown'"
            facts[subject] = {word for word in released.get(subject, ()) if _takes(call, word)}
    return facts


def _calls(db, bench):
    labels, numbers = list("HVDR"), [90, 10, 50, 50]
    Path("table.csv").write_text("projection,counts\nH,90\nV,10\nD,50\nR,50\n", encoding="utf-8")
    counter = {"name": "counter", "n_qubits": 1, "coincidences": ["clicks"], "gate": 1.0}

    def start_calibration(**keywords):
        with suppress(StopIteration):
            next(iter(calibrate_bench(bench, **keywords)))

    def in_a_session(set_up):
        # A namespace whose RE is no RunEngine stops it once the options are checked.
        return lambda **keywords: set_up({"RE": "taken", "db": db, "bench": bench}, **keywords)

    return {
        "Counts.from_angles": partial(Counts.from_angles, [[[0, 0]], [[45, 0]]], [90, 10]),
        "Counts.from_labels": partial(Counts.from_labels, labels, numbers),
        "ReadableCounter": partial(ReadableCounter, Signal(name="clicks"), **counter),
        "TomographyCallback": TomographyCallback,
        "TomographyCallback.set_options": TomographyCallback().set_options,
        "analyze": partial(analyze, Counts.from_labels(labels, numbers), errors="none"),
        "calibrate_bench": start_calibration,
        "load_bench": partial(load_bench, "single_qubit"),
        "read_counts": partial(read_counts, "table.csv"),
        "reanalyze": partial(reanalyze, db, [], progress=False),
        "set_up_prompt": in_a_session(set_up_prompt),
        "set_up_queue": in_a_session(set_up_queue),
    }


def _takes(call, word):
    # Dask would take the value for an address.
    value = None if word == "scheduler" else object()
    # A Bluesky plan whose arguments were refused fails again as it is deleted.
    with mock.patch("sys.unraisablehook", _ignore):
        message = complaint(call, **{word: value})
    return not (_REFUSAL.search(message) and word in message)


def _ignore(failure):
    """Unlike a mock, this keeps nothing alive."""


def _require_every_function(calls):
    for each in filter(callable, exported()):
        name = each.__name__
        if name in calls or name in _NOT_OURS or name.endswith("Error"):
            continue
        kinds = [parameter.kind for parameter in inspect.signature(each).parameters.values()]
        assert inspect.Parameter.VAR_KEYWORD not in kinds, f"add {name} to _calls in {__file__}"
