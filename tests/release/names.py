"""The names in every `__all__`, their parameters, and the attributes of what they hand out."""

import ast
import dataclasses
import inspect
import textwrap
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from pathlib import Path

from bluesky import RunEngine
from bluesky.utils import DuringTask
from ophyd import Signal

import bluesky_tomo
from bluesky_tomo import callbacks, devices, formats, interactive, optics, worker

from .facts import signature_facts

_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
_PROTOCOLS |= {"_repr_html_", "_repr_png_"}


def survey_names(released):
    """What each module exports, and how each of those is called."""
    facts = {}
    for name in _exporting_modules() if released is None else released:
        if name.endswith(")") or not (module := _imported(name)):
            continue
        facts[name] = {each for each in getattr(module, "__all__", ()) if hasattr(module, each)}
        for each in facts[name]:
            if callable(thing := getattr(module, each)):
                facts[f"{name}.{each}()"] = _call_facts(thing)
    return facts


def survey_objects(released):
    """The attributes and methods of an example of each class, and the names at a prompt."""
    facts = {}
    with ExitStack() as stack:
        db = stack.enter_context(bluesky_tomo.open_catalog("runs"))
        examples = _examples(db, stack)
        if released is None:
            _require_every_class(examples)
        for subject, example in examples.items():
            names = _own_names(type(example)) if released is None else released.get(subject, ())
            facts[subject] = {name for name in names if _has(example, name)}
            for name in facts[subject]:
                if inspect.isroutine(inspect.getattr_static(example, name, None)):
                    with suppress(TypeError):  # A cached property passes for a routine.
                        facts[f"{subject}.{name}()"] = signature_facts(getattr(example, name))
        for set_up in (interactive.set_up_prompt, interactive.set_up_queue):
            engine = RunEngine(context_managers=[], during_task=DuringTask())
            set_up(namespace := {"RE": engine, "db": db})
            facts[subject := f"after {set_up.__name__}"] = set(namespace)
            for name, value in namespace.items():
                if inspect.isfunction(value):
                    facts[f"{subject}: {name}()"] = signature_facts(value)
    return facts


def exported():
    """Everything that is in an `__all__`."""
    modules = map(import_module, _exporting_modules())
    return [getattr(module, name) for module in modules for name in module.__all__]


def _examples(db, stack):
    """One of each exported class, and of each class that those hand out."""
    bench = stack.enter_context(bluesky_tomo.load_bench("single_qubit"))
    analyzer, readable = bench.analyzers[0], Signal(name="clicks")
    counts = bluesky_tomo.Counts.from_labels(list("HVDARL"), [900, 100, 900, 900, 500, 500])
    result = bluesky_tomo.analyze(counts, errors="propagate")
    documents = formats.import_documents(counts)
    for name, document in documents:
        db.insert(name, document)
    return {
        "Analyzer": analyzer,
        "Bench": bench,
        "Catalog": db,
        "Catalog.run(uid)": db.run(documents[0][1]["uid"]),
        "CoincidenceCounter": devices.CoincidenceCounter(name="counter", n_qubits=1),
        "CoincidenceCounter.layout": bench.counter.layout,
        "Counts": counts,
        "ExperimentFigure": callbacks.ExperimentFigure(),
        "ExperimentLog": callbacks.ExperimentLog(),
        "Geometry": analyzer.geometry,
        "Plate": analyzer.geometry.hwp,
        "Publisher": stack.enter_context(closing(worker.Publisher("ipc://no-proxy"))),
        "ReadableCounter": devices.ReadableCounter(
            readable, name="counter", n_qubits=1, coincidences=["clicks"], gate=1.0
        ),
        "Result": result,
        "Result.fit": result.fit,
        "Result.metrics[name]": result.metrics["purity"],
        "Result.options": result.options,
        "Result.residuals": result.residuals,
        "Result.warnings[0]": result.warnings[0],
        "Rotator": devices.Rotator(name="rotator"),
        "RotatorState": devices.RotatorState(0.0),
        "Scheme": optics.make_scheme("pauli", 1),
        "Tally": devices.Tally(1.0, [1.0]),
        "TomographyCallback": callbacks.TomographyCallback(),
        "TomographyFigure": callbacks.TomographyFigure(),
        "TomographyTable": callbacks.TomographyTable(),
        "Waveplate": analyzer.hwp,
        "simulated Bench.counter": bench.counter,
        "simulated Bench.counter.source": bench.counter.source,
        "simulated Waveplate.motor": analyzer.hwp.motor,
    }


def _require_every_class(examples):
    for each in exported():
        if inspect.isclass(each) and not issubclass(each, Exception):
            assert each.__name__ in examples, f"add a {each.__name__} to _examples in {__file__}"


def _exporting_modules():
    root = Path(bluesky_tomo.__file__).parent
    paths = (path for path in root.rglob("*.py") if "\n__all__" in path.read_text("utf-8"))
    dotted = (".".join(path.relative_to(root.parent).with_suffix("").parts) for path in paths)
    return sorted(name.removesuffix(".__init__") for name in dotted)


def _imported(name):
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not name.startswith(error.name):
            raise
        return None


def _call_facts(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {f"is a {base.__name__}" for base in thing.__mro__ if issubclass(base, Exception)}
    return signature_facts(thing) | (
        {"is a dataclass"} if dataclasses.is_dataclass(thing) else set()
    )


def _own_names(cls):
    """The public names that our own classes define or assign. Other packages' bases may change."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] != "bluesky_tomo":
            continue
        # The source, because Ophyd adds names of its own to each subclass.
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for statement in tree.body:
            if isinstance(statement, ast.FunctionDef):
                names.add(statement.name)
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                names |= {node.id for node in _assigned(statement, ast.Name)}
        stored = _assigned(tree, ast.Attribute)
        names |= {node.attr for node in stored if getattr(node.value, "id", None) == "self"}
    return {name for name in names if not name.startswith("_") or name in _PROTOCOLS}


def _assigned(tree, kind):
    nodes = (node for node in ast.walk(tree) if isinstance(node, kind))
    return [node for node in nodes if isinstance(node.ctx, ast.Store)]


def _has(example, name):
    return hasattr(type(example), name) or hasattr(example, name)
