"""Names that a script sets more than once. Only the user can say which value is meant."""

import re
from collections.abc import Mapping
from typing import Any

from bluesky_tomo.formats.layouts.candidates import Candidate, are_kets, are_labels
from bluesky_tomo.formats.options import ReadOptions, Refusal, option_text
from bluesky_tomo.formats.parsing import Unread, is_basis, is_label, set_again
from bluesky_tomo.formats.tables import Heading

# By a list's role: the option that names its column, and those that make it needless.
_OPTIONS = {
    "labels": ("label_columns", "scheme", "projectors"),
    "kets": ("", "scheme", "projectors"),
    "duration": ("time_column", "time"),
    "time": ("time_column", "time"),
    "singles": ("singles_columns",),
    "intensity": ("intensity_column",),
    "hwp": ("angle_columns",),
    "qwp": ("angle_columns",),
    "sample": ("split_by",),
}


class Reassigned:
    """The variables that are given different values, each with the lines of its assignments."""

    def __init__(self, values: Mapping[str, Any], lines: Mapping[str, int]) -> None:
        keys: dict[str, list[str]] = {}
        for key, value in values.items():
            # A calculation gets a warning instead, and an empty value only reserves the name.
            if key in lines and not isinstance(value, Unread) and value not in ([], {}, None):
                keys.setdefault(key.partition("#")[0], []).append(key)
        self._lines = {
            name: {key.partition("#")[2] or "1": lines[key] for key in each}
            for name, each in keys.items()
            if name and any(values[key] != values[each[0]] for key in each[1:])
        }

    def number(self, candidates: list[Candidate]) -> None:
        """Give such candidates their lines, and the first a #1, so that the bare name is none's."""
        for each in candidates:
            if lines := self._of(each.name)[1]:
                each.name = _numbered(each.name)
                each.line = lines.get(each.name.partition("/")[0].partition("#")[2])

    def check_counts(self, found: Candidate, candidates: list[Candidate]) -> None:
        """Refuse counts that were not chosen by their number, if they are set again."""
        if self._of(found.name)[1]:
            bare = _bare(found.name)
            names = [each.name for each in candidates if _bare(each.name) == bare]
            is_partial = "*" in bare and len(names) == 1
            raise self._refusal(found.name, "" if is_partial else "array", names)

    def settle_neighbours(self, found: Candidate, options: ReadOptions) -> None:
        """Of labels, times or the like that are set again, keep those that an option names."""
        if getattr(found.rows, "ndim", 1) > 1 and not found.has_settings:
            return
        kept = []
        for key, values in found.neighbours:
            role = "labels" if are_labels(values) else "kets" if are_kets(values) else None
            option, *instead = _OPTIONS.get(role or Heading(_bare(key)).role or "", (None,))
            if option is None or not self._of(key)[1] or options.given(*instead):
                kept.append((key, values))
                continue
            given = getattr(options, option, None) or ()
            named = given.split(",") if isinstance(given, str) else given
            named = [
                str(x).strip() for x in (named if isinstance(named, list | tuple) else [named])
            ]
            if _numbered(key) in named:
                kept.append((_numbered(key), values))
            elif not named or _bare(key) in named:
                names = [_numbered(x) for x, _ in found.neighbours if _bare(x) == _bare(key)]
                raise self._refusal(key, option, names)
        found.neighbours = kept

    def _of(self, name: str) -> tuple[str, dict[str, int]]:
        """The variable behind a name such as data/counts or N_*, and its several lines, if any."""
        before, star, after = _bare(name).partition("/")[0].partition("*")
        for each in self._lines if star else ():
            label = each.removeprefix(before).removesuffix(after)
            if before + label + after == each and (is_label(label) or is_basis(label)):
                return each, self._lines[each]
        return before, {} if star else self._lines.get(before, {})

    def _refusal(self, name: str, option: str, names: list[str]) -> Refusal:
        variable, lines = self._of(name)
        message = set_again(variable, list(lines.values()))
        if not option:
            return Refusal(f"{message}: keep one")
        listed = ", ".join(f"{variable}#{x} is on line {lines[x]}" for x in list(lines)[:20])
        example = option_text(option, names[-1])
        if option in ("singles_columns", "angle_columns"):
            return Refusal(f"{message}. {listed}. Name the one meant in {example.split()[0]}")
        return Refusal(f"{message}. Choose one: {listed}", example)


def _bare(name: str) -> str:
    return re.sub(r"#\d+", "", name)


def _numbered(name: str) -> str:
    variable, slash, rest = name.partition("/")
    return variable + "#1" * ("#" not in variable) + slash + rest
