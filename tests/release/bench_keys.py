"""The keys of a bench file, and the words that they take, as `load_bench` answers to them.

Every file that is tried has a mistake in it, so no device is ever connected.
"""

import datetime
import re
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from bluesky_tomo import load_bench

from .facts import NEEDS, NONSENSE, complaint

_NO_VALUE = datetime.date(2001, 1, 1)
# The keys that each driver cannot do without.
_PLATES = {
    "simulated": {},
    "apt": {"port": "no-port", "model": "K10CR1"},
    "elliptec": {"port": "no-port"},
    "epics": {"pv": "NO:PV"},
    "manual": {},
    "python": {"device": "no_module:device"},
    "smc100": {"port": "no-port"},
}
_COUNTERS = {
    "simulated": {},
    "de2": {"port": "no-port", "coincidences": ["C1"]},
    "epics": {"pv": "NO:PV", "coincidences": [2]},
    "manual": {},
    "python": {"device": "no_module:device"},
    "timetagger": {"inputs": [1]},
}


def survey_bench_keys(released):
    """For each table: its keys, their choices as KEY=WORD, and any new key that it needs."""
    facts = {}
    for subject, file_with in _tables().items():
        tried = _candidates(file_with) if released is None else released.get(subject, ())
        choices = [each for each in tried if "=" in each]
        facts[subject] = _known(file_with, [each for each in tried if each.isidentifier()])
        facts[subject] |= {each for each in choices if _takes(file_with, *each.split("="))}
        refusal = _refusal(file_with, {NONSENSE: 1})
        facts[subject] |= {NEEDS + key for key in re.findall(r"(\w+): [^;]*required", refusal)}
    if released is None:
        _require_every_driver(facts)
    return facts


def _tables():
    """For each table, a function that puts keys into it in an otherwise minimal file."""

    def file(**keys):
        return {"analyzers": [{"name": "alice"}], "simulation": {"state": "H"}} | keys

    def analyzer(**keys):
        return file(analyzers=[{"name": "alice"} | keys])

    def recorded(**keys):
        return file(simulation={"recorded": [{"angles": [0.0, 0.0], "counts": 1} | keys]})

    def plate(name, table):
        return lambda **keys: analyzer(**{name: table | keys})

    def counter(table):
        return lambda **keys: file(counter=table | keys)

    tables = {"top": file, "analyzers": analyzer, "simulation.recorded": recorded}
    tables["simulation"] = lambda **keys: file(simulation=keys)
    for driver, keys in _PLATES.items():
        for name in ("hwp", "qwp"):
            tables[f"analyzers.{name} {driver}"] = plate(name, {"driver": driver} | keys)
    for driver, keys in _COUNTERS.items():
        tables[f"counter {driver}"] = counter({"driver": driver} | keys)
    return tables


def _refusal(file_with, keys):
    (path := Path("tried.toml")).write_text(tomli_w.dumps(file_with(**keys)), encoding="utf-8")
    return complaint(load_bench, path)


def _known(file_with, keys):
    """Those keys that are refused only for their value. Each table's `driver` is in use already."""
    tried = {key: _NO_VALUE for key in keys if key != "driver"}
    refusal = _refusal(file_with, tried | {NONSENSE: 1})
    unknown = set(re.findall(r"(\w+): unknown key", refusal))
    assert NONSENSE in unknown, f"every unknown key must be named: {refusal}"
    return tried.keys() - unknown


def _takes(file_with, key, word):
    refusals = (_refusal(file_with, {key: each, NONSENSE: 1}) for each in (word, [word]))
    return any(not re.search(rf"\b{key}(\[1\])?:", each) for each in refusals)


def _candidates(file_with):
    """The fields of all our tables, and the choices that the refusal of a value lists."""
    _refusal(file_with, {NONSENSE: 1})  # This loads the table's driver.
    keys = _known(file_with, _fields(BaseModel))
    return [*keys, *(f"{key}={word}" for key in keys for word in _choices(file_with, key))]


def _fields(model):
    ours = model.model_fields if model.__module__.startswith("bluesky_tomo.") else ()
    return set(ours).union(*map(_fields, model.__subclasses__()))


def _choices(file_with, key):
    refusals = " ".join(_refusal(file_with, {key: each}) for each in (_NO_VALUE, [_NO_VALUE]))
    return {word for _, word in re.findall(r"""(['"])([\w'-]+)\1""", refusals)}


def _require_every_driver(facts):
    for table in ("analyzers.hwp", "counter"):
        refusal = _refusal(_tables()[f"{table} simulated"], {"driver": "?"})
        for driver in re.findall(r"'(\w+)'", refusal):
            assert f"{table} {driver}" in facts, f"add the driver {driver} to {__file__}"
