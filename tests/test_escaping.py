"""Each medium's function, against that medium's own reader."""

import os
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from bluesky_tomo import InputError
from bluesky_tomo.escaping import (
    for_figure,
    for_html,
    for_shell,
    for_spreadsheet,
    for_terminal,
    logger,
)

ORDINARY = ["BBO 2", "試料 Ø\xa05 µm", "می\u200cشود", r"C:\data\new", "a-b=c", "it's"]
MARKUP = ["$x^$", r"\$5 or $6", r"\(a\)", "<b>&amp;</b>", "`id` $(id) !!", '"', "a\\", r"\\host\a"]


def test_no_control_code_reaches_a_terminal():
    shown = for_terminal("".join(map(chr, range(0x10000))))
    assert not {unicodedata.category(each) for each in shown} & {"Cc", "Cs", "Zl", "Zp"}
    assert not {unicodedata.bidirectional(each) for each in shown} & {"RLO", "LRO", "RLE", "RLI"}
    assert for_terminal(shown) == shown
    ElementTree.fromstring(f"<p>{for_html(shown)}</p>")


def test_a_control_code_is_spelled_out():
    assert for_terminal("a\x1b[2J\r\nb") == r"a\x1b[2J\r\nb"
    assert for_terminal("a\x9b\r\n\tb", keep_lines=True) == "a\\x9b\\r\n\tb"


@pytest.mark.parametrize("text", ORDINARY)
def test_ordinary_text_is_left_alone(text):
    assert for_terminal(text) == for_spreadsheet(text) == for_figure(text) == text


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;-2+3", "a;'-2+3"),
        ("\t+1", "\t'+1"),
        ('a\n"=1', "a\n'\"=1"),
        ("\r=1", r"\r=1"),
    ],
)
def test_no_cell_is_a_formula(text, cell):
    assert for_spreadsheet(text) == cell


@pytest.mark.parametrize("text", ORDINARY + MARKUP)
def test_html_shows_the_text_and_gives_mathjax_no_delimiters(text):
    pieces = []
    parser = HTMLParser()
    parser.handle_data = pieces.append
    parser.feed(f"<p>{for_html(text)}</p>")
    assert "".join(pieces) == text
    assert all(len(each) == 1 for each in pieces if "$" in each or "\\" in each)


def test_a_long_line_keeps_both_ends_in_a_figure():
    assert for_figure("start" + "-" * 99 + "end", 12) == "start--…-end"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_each_word_back():
    words = [*ORDINARY, *MARKUP, "", "~", "*", "a\x1b[0m'\\\n1", "\u202eb", "caf\udce9"]
    line = " ".join(map(for_shell, words))
    assert for_terminal(line) == line
    printed = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {line}"])
    assert list(map(os.fsdecode, printed.split(b"\0")[:-1])) == words


def test_errors_are_fit_for_a_terminal():
    assert str(InputError("a\x1b[2J\nb")) == "a\\x1b[2J\nb"


def test_log_messages_are_fit_for_a_terminal(caplog):
    logger.warning("Cannot read %s.", "100%\x1b[2J")
    assert caplog.messages == [r"Cannot read 100%\x1b[2J."]
