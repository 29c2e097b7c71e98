"""The options of `analyze`, on the command line."""

import argparse
import json
import os
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

from bluesky_tomo.analysis import Result
from bluesky_tomo.analysis.options import Errors, Method, Options
from bluesky_tomo.cli.catalog_option import catalog_from
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.states import read_state

_EARLIER = ("frame", "reference")


def add_analysis_options(
    parser: argparse.ArgumentParser, seed_help: str = "the random seed of the resamples"
) -> None:
    """Add one option for each field of `Options`."""
    group = parser.add_argument_group("analysis")
    add = group.add_argument
    add("--method", choices=get_args(Method), help="the estimator (default: mle)")
    add("--errors", choices=get_args(Errors), help="how to find error bars (default: bootstrap)")
    add("--resamples", type=int, metavar="N", help="bootstrap resamples (default: suits the size)")
    add(
        "--angle-error",
        type=float,
        metavar="DEG",
        help="RMS error of a plate's setting (default: 0)",
    )
    add(
        "--target",
        metavar="STATE",
        help="the state to give the fidelity to: a name such as phi+, singlet, ghz, w or HD; "
        "a sum such as 'HH + iVV'; amplitudes such as 1,0,0,1j; or a file. For a process: "
        "identity (the default), cnot, cz, swap, hadamard, 'hwp(22.5)' and the like, or a file",
    )
    add(
        "--reference",
        metavar="UID|FILE",
        help="for a process: the empty bench's stored run, or its result's JSON. "
        "The process is given relative to it; `none` leaves out the one that a scan was given",
    )
    add(
        "--qubits",
        metavar="N,N",
        help="give the state of only these qubits, numbered from 1; the target is one of theirs",
    )
    add_frame_option(add, "give the state as if that result's compensating plates were in the beam")
    add("--seed", type=int, metavar="N", help=seed_help)
    add(
        "--accidentals",
        action=argparse.BooleanOptionalAction,
        help="correct for accidental coincidences",
    )
    add(
        "--lossy",
        action=argparse.BooleanOptionalAction,
        help="for a process: allow a loss that depends on the polarization",
    )
    add(
        "--tolerances",
        action="append",
        metavar="zero=DEG,...|none",
        help="RMS errors that the systematic error assumes, where the data do not show them "
        "(default: zero=0.25,retardance=2,brightness=0.01,coupling=0.005,efficiency=0.03)",
    )
    add(
        "--exclude",
        action="append",
        metavar="LABEL|N",
        help="leave out a count, by its label or its setting's number; may be repeated",
    )
    for flag, text in (
        ("--fit-plates", "fit the plates' zeros and retardances with the state"),
        ("--drift", "fit the source's drift (needs spare settings, or two detectors)"),
        ("--fit-efficiency", "fit the relative efficiencies of two detectors per qubit"),
        ("--incomplete", "if the projections cannot fix the state, bound its fidelity to --target"),
        ("--intensities", "the readings are not counts, so take their errors from their scatter"),
        ("--widen", "widen the error bars to match the scatter about the fit"),
    ):
        add(flag, action="store_const", const=True, help=text)


def analysis_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `analyze` that were given, checked."""
    given = {each.name: getattr(arguments, each.name) for each in fields(Options)}
    given["tolerances"] = given["tolerances"] and ",".join(given["tolerances"])
    if (target := given["target"]) is not None:
        # Unlike Path.is_file, this takes any length of text.
        if os.path.isfile(target):  # noqa: PTH113
            given["target"] = read_state(Path(target))
        elif re.search(r"\.[a-z]{3,4}$", target):
            raise InputError(f"--target: there is no file {target}")
    if (qubits := given["qubits"]) is not None:
        numbers = re.split(r"\s*,\s*|\s+", qubits.strip())
        valid = all(re.fullmatch("[1-9]", each) for each in numbers)
        if not valid or len(set(numbers)) < len(numbers):
            raise InputError(
                f"--qubits takes different numbers from 1, such as 1,3, not {qubits!r}"
            )
        given["qubits"] = [int(each) - 1 for each in numbers]
    given |= {name: earlier_result(arguments, name) for name in _EARLIER}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {"reference": None} if arguments.reference == "none" else {}
    Options(**given)  # Refuses a bad one before any work begins.
    return given


def add_frame_option(add: Callable[..., object], text: str) -> None:
    """Add --frame, with `add_argument` of a parser or of a group."""
    add("--frame", metavar="UID|FILE", help=f"a stored run, `last`, or a result's JSON: {text}")


def earlier_result(arguments: argparse.Namespace, option: str) -> Result | None:
    """The result that --frame or --reference names."""
    if (name := getattr(arguments, option)) is None or (option, name) == ("reference", "none"):
        return None
    if not os.path.isfile(name):  # noqa: PTH113
        with catalog_from(arguments) as db:
            return db.result(name)
    try:
        return Result.from_dict(json.loads(Path(name).read_bytes()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"--{option}: {name} does not hold one result as JSON. If it holds counts, make that "
            "first: bluesky-tomo export FILE --result result.json"
        ) from None
