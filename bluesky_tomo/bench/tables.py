"""TOML files, checked so that every mistake is reported with its key."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bluesky_tomo.drivers.tables import Table
from bluesky_tomo.errors import InputError
from bluesky_tomo.formats.parsing import read_text

_NAME_RULE = "should be a letter and then letters, digits or _, in ASCII, as it names data fields"
_SYNTAX_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"= *[-+]?\d+,\d": "use a decimal point",
    r"= *[A-Za-z/]": "put text in quotes, and write true and false in lower case",
    r"= *[-+\d.e]+ *[A-Za-z\u00b5\u00b0]+$": "give no unit: times are seconds, angles degrees",
}


_Table = TypeVar("_Table", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's contents."""
    # Text that is pasted from a web page or a word processor has spaces that TOML does not know.
    text = re.sub(r"[^\S\n\t]", " ", read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}{_offending_line(text, str(error))}") from None


def _offending_line(text: str, message: str) -> str:
    if not (found := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(found[1]) - 1].partition(" #")[0].strip()
    hints = (hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line))
    return f": {line[:80]}{next((f' ({hint})' for hint in hints), '')}"


def validate(table: type[_Table], data: Any, others: Iterable[type[Table]] = ()) -> _Table:
    """Check data against a table. A misspelt key is also looked for in `others`."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        problems: dict[str, str] = {}
        known = _all_keys(table).union(*(each.model_fields for each in others))
        for each in error.errors():
            problems.setdefault(*_explained(each, known, data))
        raise InputError("; ".join(f"{key}: {text}" for key, text in problems.items())) from None


def _explained(error: ErrorDetails, known: set[str], data: Any) -> tuple[str, str]:
    """The key as the user wrote it, with entries counted from 1, and what is wrong there."""
    key = ""
    for place, step in enumerate(error["loc"], 1):
        missing = error["type"] == "missing" and place == len(error["loc"])
        if isinstance(data, list) and isinstance(step, int):
            key, data = f"{key}[{step + 1}]", data[step]
        elif isinstance(data, dict) and (step in data or missing):
            key, data = f"{key}.{step}".lstrip("."), data.get(step)
    if error["type"] == "missing":
        return key, "this key is required"
    if error["type"] == "driver":
        return f"{key}.driver", error["msg"]
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(error["loc"][-1]), known, n=2)
        if error["loc"][-1] in close:
            return key, "unknown key here: it belongs to another table, or another driver"
        return key, "unknown key" + (f" (did you mean {close[0]}?)" if close else "")
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if error["type"] == "string_pattern_mismatch":
        message = "should be HOST or HOST:PORT" if "addresses" in key else message
        message = _NAME_RULE if key.endswith("name") else message
    elif error["type"] in ("float_type", "int_type") and isinstance(data, str):
        message += " without quotes"
    return key, message if isinstance(data, dict) else f"{message}, not {data!r}"


def _all_keys(table: type[Table]) -> set[str]:
    schema = table.model_json_schema()
    tables = [schema, *schema.get("$defs", {}).values()]
    return {key for each in tables for key in each.get("properties", {})}
