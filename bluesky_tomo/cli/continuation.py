"""What `scan --continue` needs of an earlier scan, and what a scan leaves for it."""

import json
from typing import Any

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.catalog import default_location
from bluesky_tomo.cli.session import to_stderr
from bluesky_tomo.documents.results import RESULT
from bluesky_tomo.documents.runs import Run, kind_of, short_uid
from bluesky_tomo.documents.scans import ANALYSIS_OPTIONS, SCAN, continued_uids, shortfall
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import for_shell


def scan_to_continue(db: Any, uid: str, redoing: bool) -> Run:
    """The scan with that uid or that result, or its latest continuation, whose counts are kept."""
    if not uid.strip():
        raise InputError("--continue needs the uid of a scan")
    named: Run = db.run(uid)
    if kind_of(named.start) == RESULT and (raw_uids := named.tomo(RESULT)["raw_uids"]):
        named = db.run(raw_uids[-1])
    later = db.measurements(since=named.start["time"], plan_name="continue_tomography")
    for each in reversed(later):
        if named.uid in continued_uids(latest := db.run(each["uid"])):
            first, last = short_uid(named.start), short_uid(latest.start)
            if redoing or shortfall(latest):
                to_stderr(f"Run {first} was last continued by run {last}.")
                return latest
            to_stderr(f"WARNING: run {last} has finished run {first}. Its counts will not be used.")
            break
    return named


def recorded_options(options: dict[str, Any]) -> dict[str, str]:
    """The options that were given, for the start document. As text, they suit any catalog."""
    plain = Options(**options).to_dict()
    return {ANALYSIS_OPTIONS: json.dumps({key: plain[key] for key in options})} if options else {}


def kept_options(earlier: Run) -> dict[str, Any]:
    """Those that `recorded_options` gave it."""
    recorded = json.loads(earlier.start.get(ANALYSIS_OPTIONS, "{}"))
    options = Options.from_dict(recorded)
    return {key: getattr(options, key) for key in recorded}


def say_how_to_continue(stored: Run, catalog: str) -> None:
    """For a scan that has ended early, and can be continued."""
    if shortfall(stored) and stored.tomo(SCAN)["points"] is not None:
        to_stderr(f"To finish it{_command(stored.uid, catalog)}")


def say_how_to_redo(uid: str, catalog: str) -> None:
    """For a scan by hand, whose last question gives no chance to go back."""
    to_stderr(f"To measure a setting again{_command(uid, catalog)} --redo LABEL")


def _command(uid: str, catalog: str) -> str:
    # A server's address may hold a key, which is not to be printed.
    where = "" if catalog == default_location() else " (with the same --catalog)"
    return f"{where}: bluesky-tomo scan --continue {for_shell(uid[:8])}"
