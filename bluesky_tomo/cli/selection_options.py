"""The options that select stored runs."""

import argparse
import json
from typing import Any

from bluesky_tomo.errors import InputError


def add_selection_options(parser: argparse.ArgumentParser) -> None:
    """Add --since, --until and --where."""
    add = parser.add_argument_group("selection").add_argument
    add(
        "--since",
        metavar="TIME",
        help="only runs that began at this time or later, such as 2026-03-14 or 2026-03-14T09:30",
    )
    add("--until", metavar="TIME", help="only runs that began before this time")
    add(
        "--where",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="only runs with this value in their metadata, such as sample=BBO; may be repeated",
    )


def selection_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `Catalog.metrics` that were given."""
    given = {name: at for name in ("since", "until") if (at := getattr(arguments, name))}
    for condition in arguments.where:
        key, equals, text = condition.partition("=")
        if not (key and equals):
            raise InputError(f"--where takes KEY=VALUE, not {condition!r}")
        if key in given:
            raise InputError(f"--where: {key} is given twice")
        given[key] = _readings(text)
    return given


def _readings(text: str) -> list[Any]:
    """A command line cannot say whether 7 is a number or a sample's name, so either matches."""
    try:
        value = json.loads(text, parse_constant=str)
    except ValueError:
        return [text]
    return [text, value] if isinstance(value, int | float) else [text]
