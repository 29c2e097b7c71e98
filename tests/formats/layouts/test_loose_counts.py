"""Counts that are neither a table nor a plain variable: offered, and read when asked for."""

import json

import pytest

from bluesky_tomo import InputError, read_counts

from support.files import assert_paper, codes, lines, read, refusal, saved, state_counts, way_on
from support.paper import COUNTS, LABELS

LIST = ", ".join(map(str, COUNTS))
BY_LABEL = dict(zip(LABELS, COUNTS, strict=True))


def rows(template, header=""):
    return lines(template, header, BY_LABEL)


def followed(text, name):
    """The counts after taking the command that each refusal ends with."""
    path, options = saved(text, name), {}
    for _ in range(3):
        try:
            return read_counts(path, **options)
        except InputError as error:
            words = way_on(str(error))[2:]
            options = {
                flag[2:].replace("-", "_"): value
                for flag, value in zip(words[::2], words[1::2], strict=True)
            }
    pytest.fail(f"still refused with {options}")


PRINTED = {"cell_type": "code", "source": ["show()"], "outputs": [{"text": rows("{label}: {n}")}]}
BOXES = ', ",", '.join(f'"{each}"' for each in COUNTS)
TEXTS = {
    "comment.py": f"import numpy\nwidths = [7, 2, 9, 3]\n# {LIST.replace(',', '')}\n",
    "decoy.m": f"pick = {[7 * each % 17 for each in range(1, 17)]};\n%n = [{LIST}];\n",
    "call.py": f"import lab\nlab.fit(3, counts=[{LIST}], seed=4)\n",
    "subtracted.py": f"import lab\nn = lab.array([{LIST}]) - 12\n",
    "array.cpp": f"int main() {{\n  double n[16] = {{{LIST}}};\n}}\n",
    "commented.py": rows("# N_{label} = {n}", "import lab"),
    "appended.py": rows("n.append({n})  # {label}", "import lab"),
    "report.tex": rows(r"$\ket{{{label}}}$ & {n} \\", "State & Counts \\\\\n\\hline"),
    "counter.log": rows("2024-01-05 12:07:11 INFO {label} gave coincidences={n}"),
    "run.yaml": rows("  {label}: {n}", "sample: BBO\ntime: 10\ncounts:"),
    "printed.ipynb": json.dumps({"cells": [PRINTED]}),
    "boxes.nb": f'Notebook[{{Cell[BoxData[RowBox[{{"n", "=", "{{", {BOXES}, "}}"}}]], "Input"]}}]',
}


@pytest.mark.parametrize("name", TEXTS)
def test_the_refusals_lead_to_the_counts(name):
    assert_paper(followed(TEXTS[name], name))


def test_a_comment_is_never_taken_unasked():
    assert "--array line3" in refusal(TEXTS["comment.py"], "a.py", scheme="james16")


def test_other_counts_in_a_comment_are_named_and_get_the_scripts_labels():
    other = [each // 7 for each in COUNTS]
    text = f"import lab\nbasis = {list(LABELS)}\n# n = {other}\nn = [{LIST}]\n"
    counts = read(text, "a.py", label_columns="basis")
    assert_paper(counts)
    assert "not line3 (16: 4964, 46, 5115, ...)" in counts.warnings[0].message
    counts = read(text, "a.py", array="line3")
    assert (counts.labels, counts.counts.ravel().tolist()) == (tuple(LABELS), other)


@pytest.mark.parametrize("fault", ["400 - 76", "400-76", "3 * 108", "-324", "dark"])
@pytest.mark.parametrize("place", [6, 16, 19])
def test_no_piece_of_a_list_is_offered(fault, place):
    numbers = list(map(str, state_counts().values()))
    numbers[place] = fault
    assert "--array" not in refusal(f"import lab\nlab.fit([{', '.join(numbers)}])\n", "a.py")


@pytest.mark.parametrize("fault", ["3*108", "3240/10", "1,324"])
def test_a_labelled_count_must_be_a_plain_number(fault):
    text = TEXTS["commented.py"].replace("= 324", f"= {fault}")
    assert "of HV in line2" in refusal(text, "a.py", array="line2")


def test_a_faulty_table_is_not_read_around():
    assert "--array" not in refusal(lines("{label},{n}", "projection,counts") + "HH,oops\n")


def test_an_order_that_the_script_lists_is_offered():
    counts = state_counts(labels=[a + b for a in "HVDL" for b in "HVDL"])
    text = f"import lab\nkets = [H, V, D, L]\nn = {list(counts.values())}\n"
    assert followed(text, "a.py").labels == tuple(counts)


def test_a_list_that_may_be_times_is_named():
    text = f"import lab\nn = [{LIST}]\ndauer = {[10] * 15 + [20]}\n"
    options = {"array": "n", "scheme": "james16"}
    assert codes(read(text, "a.py", **options)) == ["unused_column"]
    assert read(text, "a.py", time_column="dauer", **options).times[-1] == 20
