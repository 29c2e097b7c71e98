"""Which runs are wanted, by their start and stop documents."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from numbers import Real
from typing import Any, Self, TypeAlias

from bluesky_tomo.documents.runs import Document
from bluesky_tomo.errors import InputError

Moment: TypeAlias = float | str | date | None


@dataclass(frozen=True)
class Selection:
    """Runs begun from `since` up to `until`, that meet all of the conditions.

    Attributes
    ----------
    conditions
        Each is a dotted key, such as "start.sample", and the values that it may have.
    """

    since: float | None = None
    until: float | None = None
    conditions: tuple[tuple[str, tuple[Any, ...]], ...] = ()

    @classmethod
    def of(cls, since: Moment, until: Moment, metadata: Mapping[str, Any]) -> Self:
        """From what a user gave. `metadata` are values of the start document."""
        first, last = _timestamp("since", since), _timestamp("until", until)
        if first is not None and last is not None and first > last:
            raise InputError(f"since ({since}) is later than until ({until})")
        selection = cls(first, last)
        for key, given in metadata.items():
            plain = given.tolist() if hasattr(given, "tolist") else given
            values = list(plain) if isinstance(plain, list | tuple | set) else [plain]
            if not all(isinstance(each, str | int | float) for each in values):
                raise InputError(f"{key} can be matched to text or to numbers, not to {given!r}")
            selection = selection.having(f"start.{key}", *values)
        return selection

    def having(self, key: str, *values: Any) -> Self:
        """With one more condition."""
        return replace(self, conditions=(*self.conditions, (key, values)))

    def matches(self, run: Document) -> bool:
        """Whether a run, given as {"start": ..., "stop": ...}, is wanted."""
        began = run["start"]["time"]
        return (
            (self.since is None or began >= self.since)
            and (self.until is None or began < self.until)
            and all(
                isinstance(found := entry(run, key), str | int | float) and found in values
                for key, values in self.conditions
            )
        )


def entry(document: Any, dotted_key: str) -> Any:
    """A nested value, or None."""
    for key in dotted_key.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _timestamp(name: str, moment: Any) -> float | None:
    if moment is None or isinstance(moment, Real):
        return None if moment is None else float(moment)
    if isinstance(moment, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(moment)
    if hasattr(moment, "to_pydatetime"):
        # pandas would take a time with no zone for UTC.
        moment = moment.to_pydatetime(warn=False)
    if isinstance(moment, datetime):
        return moment.timestamp()
    if isinstance(moment, date):
        return datetime.combine(moment, time()).timestamp()
    raise InputError(
        f"{name} must be a time such as 2026-03-14 or 2026-03-14T09:30, not {moment!r}"
    )
