"""Users' text stays text: one function for each medium that could take it for an instruction.

They are applied where text is shown. Stored data and JSON keep it unchanged.
"""

import html
import logging
import os
import re
import shlex

# Control codes, line separators, codes that reorder a line, and what UTF-8 or XML cannot hold.
# Joiners and unusual spaces are not among them, because ordinary writing needs those.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Where a spreadsheet may begin a cell, whichever separator it expects.
_FORMULA = re.compile(r"""(^|[;\t\n])(?=(?:[^\S\t\n]|")*+[=+@\-\uff1d\uff0b\uff20\uff0d])""")


def for_terminal(text: object, *, keep_lines: bool = False) -> str:
    r"""Text on one line, with each control code spelled out, as in `\x1b` or `\n`.

    `keep_lines` is for a whole message, whose line breaks and tabs are our own. Applying the
    function twice does no harm.
    """
    kept = "\n\t" if keep_lines else ""
    return _UNSAFE.sub(lambda code: code[0] if code[0] in kept else ascii(code[0])[1:-1], str(text))


def for_spreadsheet(text: str) -> str:
    """A cell of a CSV file, with an apostrophe before whatever would be taken for a formula."""
    return _FORMULA.sub(r"\1'", for_terminal(text, keep_lines=True))


def for_html(text: object, *, mathjax: bool = True) -> str:
    """The text of an HTML element.

    A notebook's MathJax would typeset what stands between dollar signs, unless they are in
    elements of their own. Give `mathjax=False` for a page without it, or for an attribute.
    """
    escaped = html.escape(for_terminal(text, keep_lines=True))
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escaped) if mathjax else escaped


def for_figure(text: object, width: int = 100) -> str:
    """One line for Matplotlib, never taken for mathtext, and cut in the middle if it is too long.

    LaTeX does not see it either, because our figures are drawn with `text.usetex` off.
    """
    line = for_terminal(text)
    if len(line) > width:
        end = width // 3
        line = f"{line[: width - end - 1]}\N{HORIZONTAL ELLIPSIS}{line[len(line) - end :]}"
    return line.replace("$", r"\$")


def for_shell(word: object) -> str:
    """One word of a command that the user may paste."""
    text = str(word)
    if re.fullmatch(r"[\w@%+=:,./-]+", text):
        return text
    if _UNSAFE.search(text):
        # Only this kind of quotation can spell out a control code.
        quoted = re.sub(r"[\\']", r"\\\g<0>", text)
        return f"$'{_UNSAFE.sub(_as_bytes, quoted)}'"
    # Double quotation marks suit the shells of Windows too.
    return shlex.quote(text) if re.search(r'["$`!]|\\\\|\\$', text) else f'"{text}"'


def _as_bytes(code: re.Match[str]) -> str:
    try:
        encoded = os.fsencode(code[0])
    except UnicodeEncodeError:
        encoded = code[0].encode(errors="surrogatepass")
    return "".join(f"\\x{byte:02x}" for byte in encoded)


def _make_safe(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (safe := for_terminal(message, keep_lines=True)) != message:
        record.msg, record.args = safe, ()
    return True


logger = logging.getLogger("bluesky_tomo")
"""The package's one logger. Whichever handler shows its messages, they are fit for a terminal."""
logger.addFilter(_make_safe)
