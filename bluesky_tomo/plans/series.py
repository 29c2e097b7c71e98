"""Tomography again and again: along a scan of a Movable, or to watch a source.

Each point is an ordinary run, analysed and stored as any other. Its start document's `series`
entry, which its results repeat, says where it belongs.
"""

import time
import uuid
from collections.abc import Sequence
from itertools import count
from numbers import Real
from operator import length_hint
from typing import Any

import bluesky.plan_stubs as bps
import numpy as np
from bluesky.protocols import Movable, Readable
from bluesky.utils import plan

from bluesky_tomo.errors import InputError
from bluesky_tomo.limits import LONGEST_TIME, MOST_RUNS, positive_integer
from bluesky_tomo.plans.scan import prepare_scan
from bluesky_tomo.plans.station import Plan, Station


@plan
def tomography_scan(
    analyzers: Sequence[Readable],
    counter: Readable,
    motor: Movable,
    positions: Sequence[float],
    *,
    exposure: float = 1.0,
    scheme: str | Sequence[Any] | None = None,
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """A tomography at each position of a Movable, such as a crystal's temperature.

    Parameters
    ----------
    analyzers : list of analyzers
        One per qubit.
    counter : coincidence counter
        The counter behind the analyzers.
    motor : movable device
        What to scan. If it is readable, it is also read at every setting.
    positions : list of float
        Where to move it.
    exposure : float
        Seconds to count at each setting.
    scheme : str or list, optional
        As for tomography.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for every start document.
    """
    if not isinstance(motor, Movable):
        raise InputError(f"{motor!r} is not a movable device")
    if (number := length_hint(positions) if getattr(positions, "ndim", 1) else 0) > MOST_RUNS:
        raise InputError(f"a series has at most {MOST_RUNS:,} positions, not {number:,}")
    try:
        places = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.ndim != 1 or not places.size or not np.isfinite(places).all():
        raise InputError(f"positions must be a list of numbers, not {positions!r}")
    if any(
        motor in (each, getattr(each, "hwp", None), getattr(each, "qwp", None))
        for each in analyzers
    ):
        raise InputError(
            "the motor cannot be an analyzer or one of its plates: the scan sets those"
        )
    readable = [motor] if isinstance(motor, Readable) else []
    scan = prepare_scan(
        Station(analyzers, counter, [*detectors, *readable], monitor), scheme, exposure
    )
    series = {"uid": str(uuid.uuid4()), "axis": getattr(motor, "name", "position")}
    for index, place in enumerate(places.tolist()):
        yield from bps.checkpoint()
        yield from bps.abs_set(motor, place, wait=True)
        yield from scan({**(md or {}), "series": series | {"index": index, "position": place}})
    return series["uid"]


@plan
def watch_source(
    analyzers: Sequence[Readable],
    counter: Readable,
    *,
    num: int | None = None,
    delay: float = 0.0,
    exposure: float = 1.0,
    scheme: str | Sequence[Any] | None = None,
    detectors: Sequence[Readable] = (),
    monitor: Readable | None = None,
    md: dict[str, Any] | None = None,
) -> Plan[str]:
    """Repeat a tomography, to follow a source over time.

    Parameters
    ----------
    analyzers : list of analyzers
        One per qubit.
    counter : coincidence counter
        The counter behind the analyzers.
    num : int, optional
        How many times; by default until it is stopped.
    delay : float
        Seconds to wait between one tomography and the next.
    exposure : float
        Seconds to count at each setting.
    scheme : str or list, optional
        As for tomography.
    detectors : list of readable devices
        Triggered and read along with the counter.
    monitor : readable device, optional
        Its reading is proportional to the source's brightness, and corrects for drift.
    md : dict, optional
        Metadata for every start document.
    """
    if not isinstance(delay, Real) or not 0 <= delay <= LONGEST_TIME:
        raise InputError(f"delay must be 0 to {LONGEST_TIME:,.0f} seconds, not {delay!r}")
    # One station for all: a RunEngine keeps every object that it has seen until the plan ends.
    scan = prepare_scan(Station(analyzers, counter, detectors, monitor), scheme, exposure)
    series, started = {"uid": str(uuid.uuid4()), "axis": "time (s)"}, time.time()
    for index in count() if num is None else range(positive_integer("num", num, MOST_RUNS)):
        if index and delay:
            yield from bps.checkpoint()
            yield from bps.sleep(delay)
        point = {"index": index, "position": round(time.time() - started, 3)}
        yield from scan({**(md or {}), "series": series | point})
    return series["uid"]
