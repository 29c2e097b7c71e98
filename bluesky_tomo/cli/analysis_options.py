"""The options of `analyze`, on the command line."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

from bluesky_tomo.analysis.options import Errors, Method, Options
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.states import read_state


def add_analysis_options(
    parser: argparse.ArgumentParser, seed_help: str = "seeds the resamples"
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
        help="for the fidelity: phi+, phi-, psi+, psi-, ghz, w, HH..., or a file",
    )
    add("--seed", type=int, metavar="N", help=seed_help)
    add(
        "--accidentals",
        action=argparse.BooleanOptionalAction,
        help="correct for accidental coincidences",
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
        ("--fit-efficiency", "fit the relative efficiencies of two detectors a qubit"),
        ("--widen", "widen the error bars to match the scatter about the fit"),
    ):
        add(flag, action="store_const", const=True, help=text)


def analysis_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `analyze` that were given, checked."""
    given = {each.name: getattr(arguments, each.name) for each in fields(Options)}
    given["tolerances"] = given["tolerances"] and ",".join(given["tolerances"])
    if (target := given["target"]) is not None:
        if Path(target).is_file():
            given["target"] = read_state(Path(target))
        elif Path(target).suffix:
            raise InputError(f"--target: there is no file {target}")
    given = {name: value for name, value in given.items() if value is not None}
    Options(**given)
    return given
