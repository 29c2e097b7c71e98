"""Counts in a script, a notebook or JSON, or pasted from one. Nothing is executed."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.layouts.candidates import count_numbers
from bluesky_tomo.formats.layouts.named_values import chosen_tables
from bluesky_tomo.formats.layouts.script_labels import labels_in_comments, with_pieces_joined
from bluesky_tomo.formats.layouts.script_times import check_commented_times
from bluesky_tomo.formats.layouts.source import Source
from bluesky_tomo.formats.options import ReadOptions
from bluesky_tomo.formats.parsing import defines_other_r, listed_labels, literals_in, parse_json
from bluesky_tomo.formats.tables import Table

_NOTEBOOK, _MATHEMATICA, _JSON = "a Jupyter notebook", "a Mathematica notebook", "JSON"
_SUFFIXES = (".py", ".m", ".jl", ".r", ".js", ".wl", ".c", ".cpp", ".cs", ".java", ".f90")
_TYPED = re.compile(r'"((?:[^"\\]|\\.)*+)"?|[^"\n]++', re.DOTALL)
_BEGINS_AS_JSON = re.compile(r"\s*+[\[{]")
_IS_NOTEBOOK = re.compile(r'\s*+\{\s*+"(?:cells|metadata|nbformat\w*)"')
_IS_CODE = re.compile(r"^(?:import \w|from [\w.]++ import |def \w++\()", re.MULTILINE)
_MAY_HAVE_VALUES = re.compile(
    r"""^[^#\n='"\[{<]*+(?:['"][^'"\n]*+['"] ?:|[=\[{]|<-)""", re.MULTILINE
)
_COMMENT_OR_KEY = re.compile(r"""(?:#|%|//).*+|['"]\d++['"] ?:""")
_NUMBER = re.compile(r"(?<![\w.])(?<!\w[(\[])\d[\w.]*+")


def recognise(source: Source) -> str | None:
    """By its suffix, or because most of its numbers stand in lists and assignments."""
    text, suffix = source.text or "", source.path.suffix.lower()
    if kind := _kind(source):
        return kind
    if _IS_CODE.search(text) or (suffix in _SUFFIXES and "=" in text):
        return "source code"
    if not _MAY_HAVE_VALUES.search(text):
        return None
    if not (found := count_numbers(literals_in(text))):
        return None
    numbers = sum(1 for _ in _NUMBER.finditer(_COMMENT_OR_KEY.sub("", text)))
    return "source code" if found > numbers / 2 else None


def read(source: Source, options: ReadOptions) -> list[Table]:
    """The values that are written out in it."""
    text, kind = source.text or "", _kind(source)
    code = text = _as_typed(text) if kind == _MATHEMATICA else text
    if kind == _NOTEBOOK:
        code, text = _code_and_all(parse_json(text))
    if kind == _JSON:
        tables = chosen_tables(_json_values(text), options)
    else:
        lines: dict[str, int] = {}
        values = labels_in_comments(code) | with_pieces_joined(literals_in(code, lines))
        tables = chosen_tables(values, options, text, lines)
    if kind != _JSON and not options.given("time", "time_column"):
        check_commented_times(tables, code)
    other_r, listed = defines_other_r(text), [] if kind == _JSON else listed_labels(text)
    return [replace(each, defines_other_r=other_r, listed_labels=listed) for each in tables]


def _kind(source: Source) -> str | None:
    text = source.text or ""
    if _IS_NOTEBOOK.match(text) and '"cell_type"' in text:
        return _NOTEBOOK
    if source.path.suffix.lower() == ".nb" and "Notebook[{" in text:
        return _MATHEMATICA
    return _JSON if _BEGINS_AS_JSON.match(text) and source.path.suffix.lower() == ".json" else None


def _json_values(text: str) -> dict[str, Any]:
    try:
        return {"": parse_json(text)}
    except InputError:
        # A dictionary that Python printed is often saved as if it were JSON.
        if not isinstance(
            values := literals_in(text).get(""), dict | list
        ) or not text.rstrip().endswith(("}", "]")):
            raise
        return {"": values}


def _as_typed(notebook: str) -> str:
    """Mathematica stores each word and sign of a cell as a string, among boxes."""
    typed = _TYPED.sub(lambda piece: piece[1] or "", notebook)
    return re.sub(r"Input|Output|\\\[IndentingNewLine\]", " ", typed.replace("`", ""))


def _code_and_all(notebook: Any) -> tuple[str, str]:
    """The code, and the text of all cells with what they printed."""
    with suppress(AttributeError, KeyError, TypeError):
        code = [each["source"] for each in notebook["cells"] if each["cell_type"] == "code"]
        texts = []
        for cell in notebook["cells"]:
            texts.append(cell.get("source", ""))
            for each in cell.get("outputs", ()):
                texts.append(each.get("text") or each.get("data", {}).get("text/plain", ""))
        return "\n".join(map("".join, code)), "\n\n".join(map("".join, texts))
    raise InputError("the notebook's cells are damaged")
