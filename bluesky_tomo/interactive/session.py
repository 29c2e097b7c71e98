"""What a prompt and a queue server both need, added to what a facility's profile already has."""

import asyncio
import os
from contextlib import suppress
from typing import Any, TypeAlias

from bluesky import RunEngine

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.bench import Bench, load_bench
from bluesky_tomo.callbacks import TomographyCallback
from bluesky_tomo.callbacks.analysis import BriefInSeries
from bluesky_tomo.catalog import as_store, default_location
from bluesky_tomo.errors import InputError

Location: TypeAlias = str | os.PathLike[str] | None


class Session:
    """The `RE`, `db` and `bench` of a namespace: its own if it has them, and else new ones.

    Attributes
    ----------
    names
        What is to be added to the namespace.
    notes
        A line on each of the three, for the user.
    """

    def __init__(
        self, namespace: dict[str, Any], bench: Location, catalog: Location, options: dict[str, Any]
    ) -> None:
        checked = Options.from_keywords(**options)
        self._namespace = namespace
        self.names: dict[str, Any] = {}
        self.notes: dict[str, str] = {}
        self.bench: Bench = self._own("bench", "analyzers", bench) or self._new_bench(bench)
        _check_options(checked, self.bench)
        engine, self.db = self._own("RE", "subscribe"), self._own("db", "insert", catalog)
        # A profile that has both has its own way of storing runs, and must not get a second.
        is_wired = engine is not None and self.db is not None
        if self.db is None:
            self.db = self._new_catalog(catalog)
        self.engine = engine or self._new_engine()
        if not is_wired:
            self.engine.subscribe(self.db.insert)

    def analyse_here(self, options: dict[str, Any]) -> TomographyCallback:
        """Analyse each scan in this process, as `tomo`."""
        self.names["tomo"] = tomo = BriefInSeries(self.db, **options)
        return tomo

    def publish(self) -> list[str]:
        """Add the names that are free. Returns those that were not."""
        held = self._namespace
        taken = [name for name, value in self.names.items() if held.get(name, value) is not value]
        held.update({name: value for name, value in self.names.items() if name not in taken})
        return taken

    def _own(self, name: str, method: str, wanted: Location = None) -> Any:
        if (found := self._namespace.get(name)) is None:
            return None
        if not hasattr(found, method):
            raise InputError(f"the name {name} is in use for a {type(found).__name__}: delete it")
        if wanted is not None:
            raise InputError(f"there is a {name} already, so {wanted} would not be used")
        self.notes[name] = "yours, as it was"
        return found

    def _new_bench(self, location: Location) -> Bench:
        self.names["bench"] = bench = load_bench(
            location or os.environ.get("BLUESKY_TOMO_BENCH") or "bell"
        )
        analyzers = ", ".join(each.name for each in bench.analyzers)
        preparers = "".join(f"{each.name} (preparer), " for each in bench.preparers)
        self.notes["bench"] = f"{preparers}{analyzers}; {bench.counter.layout.description}"
        return bench

    def _new_catalog(self, location: Location) -> Any:
        from bluesky_tomo.catalog import open_catalog

        self.names["db"] = db = open_catalog(location or default_location())
        self.notes["db"] = f"the catalog at {db.location}"
        return db

    def _new_engine(self) -> Any:
        self.names["RE"] = engine = RunEngine()
        engine.loop.set_exception_handler(unless_abandoned_status)
        # Every session would number its runs from 1, so that db[1] found whichever came last.
        with suppress(InputError):
            engine.md["scan_id"] = as_store(self.db).last_scan_id()
        self.notes["RE"] = "a RunEngine that stores its runs in db"
        return engine


def _check_options(options: Options, bench: Bench) -> None:
    """With preparers they may be for the process, or for the state that leaves the sample."""
    n_qubits = len(bench.analyzers)
    try:
        check_options(options, n_qubits)
    except InputError:
        if not preparers_of(bench):
            raise
        check_options(options, 2 * n_qubits, n_inputs=n_qubits)


def preparers_of(bench: Any) -> tuple[Any, ...]:
    """A profile's own `bench` may be any object with analyzers and a counter."""
    return tuple(getattr(bench, "preparers", ()))


def unless_abandoned_status(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Bluesky 1.16 prints a harmless traceback for each move that a pause cuts short.

    It cancels its wait for the move, and then reports to that wait when the move ends.
    """
    is_late = isinstance(context.get("exception"), asyncio.InvalidStateError)
    if not (is_late and "RunEngine._status_object_completed" in context.get("message", "")):
        loop.default_exception_handler(context)
