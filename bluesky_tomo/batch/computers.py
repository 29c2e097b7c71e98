"""Where a batch's fits are done. They are sent counts, so they need no catalog and no key."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from bluesky_tomo._version import __version__
from bluesky_tomo.analysis import Counts, Result
from bluesky_tomo.errors import InputError, MeasurementError, installing
from bluesky_tomo.escaping import logger
from bluesky_tomo.pipeline import analyze

_SECONDS_TO_CONNECT = 10


class ClusterLostError(MeasurementError):
    """The scheduler has gone, so no later run would fare better."""


@dataclass(frozen=True)
class Computer:
    """Somewhere to analyse.

    Attributes
    ----------
    begin
        Takes counts and options, and returns a function that waits for their result.
    capacity
        How many may be begun before the first is waited for.
    """

    begin: Callable[[Counts, dict[str, Any]], Callable[[], Result]]
    capacity: int


@contextmanager
def computer_at(scheduler: str | None) -> Iterator[Computer]:
    """The Dask cluster with a scheduler at that address, or else this process."""
    if scheduler is None:
        yield Computer(
            lambda counts, options: partial(analyze, counts, progress=False, **options), 1
        )
        return
    with _connect(scheduler) as client:
        if not (threads := sum(client.nthreads().values())):
            logger.warning("The cluster at %s has no workers yet: waiting for one.", scheduler)

        def begin(counts: Counts, options: dict[str, Any]) -> Callable[[], Result]:
            _require_running(client, scheduler)
            task = partial(analyze, counts, progress=False, **options)
            return partial(_collect, client.submit(task, pure=False), client, scheduler)

        yield Computer(begin, max(4 * threads, 16))


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"a scheduler needs Dask. {installing('dask')}") from None
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler must be an address like tcp://host:8786, not {scheduler!r}")
    try:
        # As the default client it would also be given Tiled's reads.
        return Client(scheduler, set_as_default=False, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _collect(future: Any, client: Any, scheduler: str) -> Result:
    try:
        result = future.result()
    except CancelledError:
        raise ClusterLostError(f"the Dask scheduler at {scheduler} has gone") from None
    except Exception:
        _require_running(client, scheduler)
        raise
    if result.version != __version__:
        raise InputError(
            f"the cluster has bluesky_tomo {result.version}, and this is {__version__}"
        )
    return result


def _require_running(client: Any, scheduler: str) -> None:
    if client.status != "running":
        raise ClusterLostError(f"the Dask scheduler at {scheduler} has gone")
