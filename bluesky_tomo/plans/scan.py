"""The tomography scan, of a state or of a process.

The queue server reads these annotations, so they must stay real objects rather than strings.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from bluesky.protocols import Readable
from bluesky.utils import plan

from bluesky_tomo.analysis.options import Options
from bluesky_tomo.analysis.suitability import check_options
from bluesky_tomo.catalog import stored_run
from bluesky_tomo.documents.layout import SETTING_FIELD, Layout
from bluesky_tomo.documents.runs import Document, Run, short_uid
from bluesky_tomo.documents.scans import (
    ANALYSIS_OPTIONS,
    INPUT,
    RUN_OPTIONS,
    SCAN,
    WITHDRAWAL_FORMAT,
    continued_uids,
    require_same_apparatus,
    require_same_simulation,
    rows_of,
    scan_header,
    scheme_of,
)
from bluesky_tomo.errors import InputError
from bluesky_tomo.escaping import logger
from bluesky_tomo.limits import MOST_EVENTS, MOST_REPEATS, checked_exposure, positive_integer
from bluesky_tomo.optics import Scheme, make_scheme
from bluesky_tomo.optics.completeness import require_complete
from bluesky_tomo.optics.foreign import mixed_handedness
from bluesky_tomo.optics.frames import compensated
from bluesky_tomo.optics.routing import plain_angles
from bluesky_tomo.optics.schemes import make_process_scheme, require_complete_process
from bluesky_tomo.optics.states import as_measured
from bluesky_tomo.plans.station import Plan, Station

Order = Literal["auto", "plain", "quick"]
_KEPT = ("sample", "operator", "purpose", ANALYSIS_OPTIONS, INPUT)


@plan
def tomography(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    exposure: float = 1.0,
    target: Any = None,
    frame: Any = None,
    incomplete: bool = False,
    scheme: str | Sequence[Any] | None = None,
    repeats: int = 1,
    interleave: bool = False,
    order: Order = "auto",
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """Count at every setting of a tomography scheme, as one run.

    Parameters
    ----------
    analyzers : list of analyzers
        One per qubit. The first is leftmost in the state.
    counter : coincidence counter
        The counter behind the analyzers.
    exposure : float
        Seconds to count at each setting, each time.
    target : str or list, optional
        The state to give the fidelity to, such as "phi+" or "HH + iVV". It is stored with the run.
    frame : result or list, optional
        An earlier result, or its compensation. The analyzers then measure as if those plates were
        in the beam, and the state is given as it would be behind them.
    incomplete : bool
        Allow a scheme that does not determine the state. It then bounds the fidelity to the target.
    scheme : str or list, optional
        "james16", "stokes", "pauli", or a list of settings such as "HD". By default james16 for
        two qubits, stokes for other numbers, and pauli with two detectors per qubit.
    repeats : int
        How many times to count at each setting.
    interleave : bool
        Take the repeats as whole passes, alternately forward and backward, so that a steady
        drift cancels. Otherwise they follow one another, with no moves between them.
    order : str
        "plain" keeps the scheme's order and the paper's angles. "quick" chooses both to save
        turning. "auto" is quick for stokes and pauli, and plain otherwise.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    station = Station(analyzers, counter, detectors, monitor)
    analysis = run_options(len(analyzers), target=target, frame=frame, incomplete=incomplete)
    scan = prepare_scan(station, scheme, exposure, repeats, interleave, order, analysis)
    return (yield from scan(md))


@plan
def process_tomography(
    preparers: Sequence[Readable],
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    exposure: float = 1.0,
    target: Any = None,
    lossy: bool = False,
    reference: Any = None,
    scheme: str | Sequence[Any] | None = None,
    inputs: Sequence[Any] | None = None,
    projections: Sequence[Any] | None = None,
    repeats: int = 1,
    interleave: bool = False,
    order: Order = "auto",
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """Send known states through a sample and count every projection of each, as one run.

    Parameters
    ----------
    preparers : list of preparers
        One per qubit, in the order of the analyzers.
    analyzers : list of analyzers
        One per qubit, up to three. The first is leftmost in the process.
    counter : coincidence counter
        The counter behind the analyzers.
    exposure : float
        Seconds to count at each setting, each time.
    target : str or list, optional
        The process to give the fidelity to, such as "cnot" or a unitary; by default the identity.
        It is stored with the run, as are the next two.
    lossy : bool
        Allow a loss that depends on the polarization, as in a post-selected gate.
    reference : result, optional
        That of the empty bench. The process is then given with the bench's rotation undone.
    scheme : str or list, optional
        "stokes" (minimal), "pauli" (over-complete), or a list of settings such as "RV", each an
        input and then a projection. By default pauli for one qubit, and stokes for more.
    inputs : list, optional
        The states to send, such as "HD", in place of those of the named scheme.
    projections : list, optional
        The states to project on for each input, in place of those of the named scheme.
    repeats : int
        How many times to count at each setting.
    interleave : bool
        Take the repeats as whole passes, alternately forward and backward, so that a steady
        drift cancels.
    order : str
        "plain" keeps the scheme's order. "quick" chooses order and angles to save turning.
        "auto" is quick for the named schemes, and plain for your own lists.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for the start document.
    """
    if not preparers:
        raise InputError("a process needs preparers: add [[preparers]] to the bench file")
    station = Station(analyzers, counter, detectors, monitor, preparers)
    n_qubits, ports = len(analyzers), station.layout.counter.detectors
    settings = make_process_scheme(scheme, n_qubits, ports, inputs, projections)
    if settings.name == "custom":
        require_complete_process(settings, ports)
    analysis = run_options(2 * n_qubits, n_qubits, target=target, lossy=lossy, reference=reference)
    scan = _prepared(station, settings, exposure, repeats, interleave, order, analysis)
    return (yield from scan(md))


@plan
def continue_tomography(
    analyzers: Sequence[Readable],
    counter: Readable,
    db: Any,
    uid: str,
    *,
    redo: Sequence[str] = (),
    preparers: Sequence[Readable] = (),
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """Measure what a scan that ended early left out. The two runs are analysed together.

    Parameters
    ----------
    analyzers : list of analyzers
        Those of the earlier scan, with the same calibration.
    counter : coincidence counter
        That of the earlier scan.
    db : catalog
        The catalog that holds the earlier scan.
    uid : str
        The earlier scan, or its latest continuation.
    redo : list of str
        Settings, such as "HV", to measure again. Their earlier counts are then left out.
    preparers : list of preparers
        Those of the earlier scan, if it was of a process.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        That of the earlier scan, if it had one.
    md : dict, optional
        Metadata for the start document. The earlier scan's sample, operator and purpose are kept.
    """
    station = Station(analyzers, counter, detectors, monitor, preparers)
    last: Run = stored_run(db, uid)
    tomo, name = last.tomo(SCAN), f"run {short_uid(last.start)}"
    if tomo["points"] is None:
        raise InputError(f"{name} chose its settings as it went, so it has no list to finish")
    if tomo.get("n_inputs") and not preparers:
        raise InputError(
            f"{name} is of a process: give its preparers, as preparers=bench.preparers"
        )
    require_same_apparatus(Layout.from_dict(tomo), station.layout, name)
    require_same_simulation(Layout.from_dict(tomo), station.layout, name)
    runs = [*(stored_run(db, each) for each in continued_uids(last)), last]
    settings = scheme_of(last)
    names = [redo] if isinstance(redo, str) else redo
    labels = {str(each).upper().replace("'", "") for each in names}
    for label in sorted(labels - set(settings.labels)):
        raise InputError(f"redo: {name} has no setting {label}")
    again = [index for index, label in enumerate(settings.labels) if label in labels]
    done = Counter(row[SETTING_FIELD] for row in rows_of(runs) if row[SETTING_FIELD] not in again)
    missing = np.array(
        [tomo["arguments"]["repeats"] - done[index] for index in range(len(settings))]
    ).clip(0)
    if not missing.any():
        raise InputError(f"{name} has all of its settings: there is nothing to continue")
    kept = {key: last.start[key] for key in _KEPT if key in last.start} | (md or {})
    uids = [run.uid for run in runs]
    more = {"redo": again, "format": WITHDRAWAL_FORMAT} if again else {}
    scan = partial(_scan, station, settings, missing, tomo["arguments"], tomo.get(RUN_OPTIONS, {}))
    return (yield from scan(uids, kept, **more))


def run_options(n_arms: int, n_inputs: int = 0, **given: Any) -> Document:
    """The options of `analyze` that a plan was given, checked, as plain data for its run."""
    options = Options(**given)
    check_options(options, n_arms, n_inputs=n_inputs)
    if message := mixed_handedness(given, "H-iV"):
        logger.warning(message)
    if options.incomplete and options.target is None:
        raise InputError("incomplete=True needs a target, whose fidelity is to be bounded")
    return {key: value for key, value in options.to_dict().items() if key in given and value}


def prepare_scan(
    station: Station,
    scheme: str | Sequence[Any] | None,
    exposure: float,
    repeats: int = 1,
    interleave: bool = False,
    order: Order = "auto",
    analysis: Document | None = None,
) -> Callable[[dict[str, Any] | None], Plan[str]]:
    """Check `tomography`'s arguments. Returns what makes one run of them, given its metadata."""
    detectors = station.layout.counter.detectors
    settings = make_scheme(scheme, len(station.layout.analyzers), detectors)
    analysis = analysis or {}
    if settings.name == "custom" and "incomplete" not in analysis:
        require_complete(settings.kets, detectors)
    return _prepared(station, settings, exposure, repeats, interleave, order, analysis)


def _prepared(
    station: Station,
    settings: Scheme,
    exposure: float,
    repeats: int,
    interleave: bool,
    order: Order,
    analysis: Document,
) -> Callable[[dict[str, Any] | None], Plan[str]]:
    if order not in ("auto", "plain", "quick"):
        raise InputError(f"order must be auto, plain or quick, not {order!r}")
    arguments = {
        "exposure": checked_exposure(exposure),
        "repeats": positive_integer("repeats", repeats, MOST_REPEATS),
        "interleave": bool(interleave),
        "order": order,
    }
    if (points := len(settings) * int(repeats)) > MOST_EVENTS:
        raise InputError(
            f"{len(settings):,} settings with {repeats:,} repeats are {points:,} counts, and a "
            f"scan takes at most {MOST_EVENTS:,}: use fewer repeats and a longer exposure"
        )
    return partial(
        _scan, station, settings, np.full(len(settings), repeats), arguments, analysis, []
    )


def _scan(
    station: Station,
    settings: Scheme,
    visits: np.ndarray,
    arguments: dict[str, Any],
    analysis: Document,
    continues: list[str],
    md: dict[str, Any] | None,
    **more: Any,
) -> Plan[str]:
    """A run that counts `visits[index]` times at each setting."""
    order, points = arguments["order"], int(visits.sum())
    quick = order == "quick" or (order == "auto" and settings.name in ("stokes", "pauli"))
    measured = compensated(settings, Options.from_dict(analysis).frame)
    kets = as_measured(measured.kets, n_inputs := len(station.layout.preparers))
    more |= {RUN_OPTIONS: analysis} if analysis else {}

    def body() -> Plan[None]:
        yield from station.locate()
        route = list(range(len(settings)))
        if quick:
            route, angles = station.route(kets)
        else:
            angles = plain_angles(kets, station.layout.geometry)
        steps = [(label, index, angles[index]) for index, label in enumerate(measured.labels)]
        sequence = [steps[each] for each in _sequence(route, visits, arguments["interleave"])]
        # A slip in the last count of a scan is mended by `redo`, so nothing is left to confirm.
        yield from station.sweep(sequence, arguments["exposure"], confirm=False)

    name = "process_tomography" if n_inputs else "tomography"
    metadata = {
        "plan_name": "continue_tomography" if continues else name,
        "plan_args": {"scheme": settings.name, **arguments},
        "num_points": points,
        "num_intervals": points - 1,
        **scan_header(station.layout, settings, points, continues, arguments=arguments, **more),
    }
    uid, _ = yield from station.run(body(), metadata, md)
    return uid


def _sequence(route: list[int], visits: np.ndarray, interleave: bool) -> list[int]:
    if not interleave:
        return [index for index in route for _ in range(visits[index])]
    passes = ((route[::-1] if lap % 2 else route, lap) for lap in range(visits.max()))
    return [index for indices, lap in passes for index in indices if lap < visits[index]]
