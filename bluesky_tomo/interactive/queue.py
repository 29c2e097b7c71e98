"""A queue server's environment, in which everything is asked for by name, as JSON."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from bluesky_tomo import plans
from bluesky_tomo.bench import Bench
from bluesky_tomo.bench.calibration import calibrate_bench
from bluesky_tomo.callbacks import ExperimentLog, TomographyTable
from bluesky_tomo.catalog import as_store
from bluesky_tomo.errors import InputError
from bluesky_tomo.interactive.session import Location, Session, preparers_of

_UID = re.compile(r"[0-9a-f][0-9a-f-]{4,35}|last")


def set_up_queue(
    namespace: dict[str, Any],
    *,
    bench: Location = None,
    catalog: Location = None,
    proxy: str | None = None,
    **options: Any,
) -> None:
    """Put `RE`, `db`, the bench's devices and the plans in a start-up script's `globals()`.

    An `RE`, `db` or `bench` that is there already is used.

    Parameters
    ----------
    bench
        A bench file or a simulated profile. By default $BLUESKY_TOMO_BENCH, or "bell".
    catalog
        A folder or a Tiled server's URL. By default $BLUESKY_TOMO_CATALOG, or ./runs.
    proxy
        The input of a 0MQ proxy, as "host:port". Documents then go there too, and scans are left to
        `bluesky-tomo worker`. Without one, they are analysed in this process.
    **options
        Those of `analyze`, for the scans that are analysed in this process.
    """
    if proxy and options:
        raise InputError(f"with a proxy the worker analyses, so give it {', '.join(options)}")
    session = Session(namespace, bench, catalog, options)
    session.engine.subscribe(TomographyTable())
    if proxy:
        from bluesky_tomo.callbacks.publisher import Publisher

        session.engine.subscribe(Publisher(proxy))
        session.engine.subscribe(ExperimentLog())
    else:
        tomo = session.analyse_here(options)
        session.engine.subscribe(ExperimentLog(tomo))
        session.engine.subscribe(tomo)

    devices: list[Any] = [
        *preparers_of(session.bench),
        *session.bench.analyzers,
        session.bench.counter,
    ]
    session.names |= {each.name: each for each in devices} | session.bench.plates
    session.names |= {name: getattr(plans, name) for name in plans.__all__}
    session.names |= {each.__name__: each for each in _adapted_plans(session.bench, session.db)}
    if taken := session.publish():
        raise InputError(f"these names are in use, so a queue would get the wrong thing: {taken}")


def _adapted_plans(bench: Bench, db: Any) -> list[Callable[..., Any]]:
    """In place of those that take what a queue cannot give: a catalog, a bench or a result."""

    @_described_as(plans.continue_tomography, without=("db",))
    def continue_tomography(analyzers: Any, counter: Any, uid: str, **arguments: Any) -> Any:
        return (yield from plans.continue_tomography(analyzers, counter, db, uid, **arguments))

    @_described_as(
        plans.calibrate,
        without=("analyzers", "counter", "preparers"),
        summary="With a polarizer in front of each analyzer, fit the plates' zeros and\n"
        "retardances, use them, and save them for the bench file.",
    )
    def calibrate(**arguments: Any) -> Any:
        yield from calibrate_bench(bench, **arguments)

    @_described_as(
        plans.bell_test,
        state='"phi+", "phi-", "psi+" or "psi-" for the standard linear angles, or the uid of a\n'
        "    stored tomography for the settings that suit its state best.",
    )
    def bell_test(analyzers: Any, counter: Any, *, state: str = "phi+", **arguments: Any) -> Any:
        chosen = as_store(db).result(state) if _UID.fullmatch(state) else state
        yield from plans.bell_test(analyzers, counter, state=chosen, **arguments)

    @_described_as(
        plans.process_tomography,
        reference="The uid of a stored process tomography of the empty bench. The process is then\n"
        "    given with the bench's rotation undone.",
    )
    def process_tomography(*devices: Any, reference: str | None = None, **arguments: Any) -> Any:
        empty = as_store(db).result(reference) if reference else None
        return (yield from plans.process_tomography(*devices, reference=empty, **arguments))

    return [continue_tomography, calibrate, bell_test, process_tomography]


def _described_as(
    plan: Callable[..., Any], without: tuple[str, ...] = (), summary: str = "", **as_text: str
) -> Callable[[Any], Any]:
    """Give a stand-in the signature and docstring of its plan, from which the queue lists it.

    Parameters
    ----------
    without
        The parameters that it lacks.
    summary
        What it does, if that is not what the plan does.
    **as_text
        The descriptions of the parameters that it takes only as text.
    """
    signature, docstring = inspect.signature(plan), inspect.getdoc(plan) or ""
    parameters = [
        each.replace(annotation=str | None if each.default is None else str)
        if name in as_text
        else each
        for name, each in signature.parameters.items()
        if name not in without
    ]
    for name in (*without, *as_text):
        entry = f"{name} : str\n    {as_text[name]}\n" if name in as_text else ""
        docstring = re.sub(rf"(?m)^{name} : .*\n(    .*\n)+", entry, docstring)
    if summary:
        docstring = f"{summary}\n\n{docstring[docstring.index('Parameters') :]}"

    def describe(stand_in: Any) -> Any:
        stand_in.__signature__ = signature.replace(parameters=parameters)
        stand_in.__doc__ = docstring
        return stand_in

    return describe
