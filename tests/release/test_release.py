"""A program that was written for a release keeps working. See this package's docstring."""

import json

import pytest

from .facts import breaks, signature_facts
from .surveys import RECORDS, SURVEYS


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("release")


@pytest.mark.parametrize("part", SURVEYS)
def test_what_was_released_is_still_there(part, shared_folder, monkeypatch):
    monkeypatch.chdir(shared_folder)
    for variable in ("BLUESKY_TOMO_BENCH", "BLUESKY_TOMO_CATALOG"):
        monkeypatch.delenv(variable, raising=False)
    records = {path.stem: json.loads(path.read_bytes())[part] for path in RECORDS.glob("*.json")}
    wanted = {}
    for record in records.values():
        for subject, facts in record.items():
            wanted.setdefault(subject, set()).update(facts)
    assert wanted
    now = SURVEYS[part](wanted)
    broken = [f"{name}: {line}" for name, each in records.items() for line in breaks(each, now)]
    assert not broken, "\n".join(["This breaks a release:", *broken])


def _released(a, b=1, *, c=2): ...


@pytest.mark.parametrize(
    ("today", "found"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, *, e=4, **more: 0, []),
        (lambda a, b=1, *, d=2: 0, ["f: lost 'c='"]),
        (lambda a, b=1, *, c=2, d: 0, ["f: now needs d"]),
        (lambda a, b, *, c=2: 0, ["f: now needs b"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["f: lost 'b at 2'"]),
        (lambda a, *, b=1, c=2: 0, ["f: lost 'b at 2'"]),
        (lambda a, /, b=1, *, c=2: 0, ["f: lost 'a='"]),
    ],
)
def test_only_a_change_that_breaks_a_call_is_a_break(today, found):
    assert breaks({"f": signature_facts(_released)}, {"f": signature_facts(today)}) == found


def test_a_lost_subject_is_a_break_and_a_new_one_is_not():
    assert breaks({"old": []}, {"new": ["needs x"]}) == ["old: is gone"]
