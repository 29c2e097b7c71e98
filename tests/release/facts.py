"""Facts about the public interface, and how a release's facts are compared with today's."""

import ast
import inspect
from functools import cache
from pathlib import Path

import bluesky_tomo

NEEDS = "needs "
NONSENSE = "no_such_word"


def breaks(released, now):
    """What a program that was written for the release would trip over, one line each."""
    lines = []
    for subject, facts in released.items():
        if subject not in now:
            lines.append(f"{subject}: is gone")
            continue
        lost, new = set(facts) - set(now[subject]), set(now[subject]) - set(facts)
        lines += [f"{subject}: lost '{each}'" for each in lost if not each.startswith(NEEDS)]
        lines += [f"{subject}: now {each}" for each in new if each.startswith(NEEDS)]
    return sorted(lines)


def signature_facts(function):
    """Each way in which an argument can be given, and which ones must be."""
    facts = set()
    for place, each in enumerate(inspect.signature(function).parameters.values(), 1):
        if each.kind is each.VAR_POSITIONAL:
            facts.add(f"*arguments from {place}")
        elif each.kind is each.VAR_KEYWORD:
            facts.add("**keywords")
        else:
            if each.kind is not each.POSITIONAL_ONLY:
                facts.add(f"{each.name}=")
            if each.kind is not each.KEYWORD_ONLY:
                facts.add(f"{each.name} at {place}")
            if each.default is each.empty:
                facts.add(NEEDS + each.name)
    return facts


@cache
def vocabulary():
    """Every parameter and field in the source: the words to try when a record is made."""
    words = set()
    for path in Path(bluesky_tomo.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.arg):
                words.add(node.arg)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                words.add(node.target.id)
    return sorted(word for word in words if not word.startswith("_"))


def complaint(function, /, *arguments, **keywords):
    """The message of the error that a call raises, or "" if it raises none."""
    try:
        function(*arguments, **keywords)
    except Exception as error:
        return str(error)
    return ""
