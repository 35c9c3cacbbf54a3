import csv
import io
import json
import re
import shutil
import subprocess
from html import unescape

import pytest
from samples import AWKWARD, Figure, awkward, comparison

import lapdsl
from lapdsl.report import export
from lapdsl.result import report


def test_json_is_one_strict_line_at_full_precision():
    result = report("x", [{"a": 0.1 + 0.2, "b": float("nan"), "c": "ν\n"}], {"B": float("inf")})
    text = export(result, "json")
    assert "\n" not in text
    rows = [{"a": 0.1 + 0.2, "b": None, "c": "ν\n"}]
    assert json.loads(text) == {"kind": "x", "line": None, "info": {"B": None}, "rows": rows, "notes": []}


def test_csv_disarms_formulas_and_keeps_numbers():
    header, *rows = csv.reader(io.StringIO(export(awkward([*AWKWARD, "-3", " =x", 'a,"b"\nc']), "csv")))
    wanted = [f"'{text}" if text[0] in "=@-" else text for text in AWKWARD] + ["-3", "' =x", 'a,"b"\nc']
    assert header[2:] == wanted
    assert [row[0] for row in rows] == wanted
    assert {row[1] for row in rows} == {"-1.5"}


def test_html_keeps_text_as_text():
    page = export(awkward(), "html")
    assert set(re.findall(r"<(\w+)", page)) == {
        "div",
        "p",
        "code",
        "strong",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    assert [unescape(cell) for cell in re.findall(r"<tr><td[^>]*>(.*?)</td>", page)] == AWKWARD


def test_html_shows_a_figure():
    assert "<figure><svg" in export(awkward(figure=Figure()), "html")


def test_markdown_keeps_text_as_text():
    text = export(awkward([*AWKWARD, "# a", "1. b", "- c"]), "markdown")
    assert "<b>" not in text
    assert not re.search(r"(?m)^(# a|1\. b|- c)", text)
    table = [re.split(r"(?<!\\)\|", line) for line in text.split("\n") if line.startswith("|")]
    assert len({len(row) for row in table}) == 1
    assert [unescape(re.sub(r"\\(.)", r"\1", row[1].strip())) for row in table[2:-3]] == AWKWARD
    assert "\\*y\\*" in text


def test_latex_escapes_and_sets_numbers_as_maths():
    text = export(awkward(), "latex") + export(comparison(), "latex")
    assert text.isascii()
    for wanted in (r"a\_b\%", r"\textless{}b\textgreater{}", r"Gr\"{o}\ss{}e $\nu$", "$-1.5$", r"4.37 \times 10^{-34}"):
        assert wanted in text
    assert r"\input" not in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    every = "".join(map(chr, [*range(1, 0x250), *range(0x370, 0x400), *range(0x2010, 0x2030), *range(0x2200, 0x2270)]))
    results = [
        comparison(0.0),
        awkward(figure=Figure()),
        awkward([every[i : i + 20] for i in range(0, len(every), 20)]),
    ]
    body = "\n".join(export(result, "latex") for result in results)
    (tmp_path / "a.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]


@pytest.mark.parametrize("output_format", ["text", "json", "markdown", "latex", "html"])
def test_notes_are_never_lost(output_format):
    assert "the residuals are wider" in export(comparison(), output_format)


def test_latex_keeps_paragraphs_apart():
    assert "one\\par\n\\medskip\ntwo\\par" in export(lapdsl.run('print """one\n\ntwo"""')[0], "latex")


@pytest.mark.parametrize("extension", ["csv", "tsv", "json", "txt", "md", "tex", "html"])
def test_awkward_names_stay_text_from_the_data_to_the_file(tmp_path, extension):
    names = ["<b>x</b>", "a_b%", "=1+1"]
    path = tmp_path / f"means.{extension}"
    lapdsl.run(f"fit y ~ `=1+1`; means `=1+1`; save '{path}'", {"y": [1, 2, 4, 7, 9, 14], "=1+1": names * 2})
    spelled = {
        "csv": ["<b>x</b>,", "a_b%,", "\n'=1+1,"],
        "tsv": ["<b>x</b>\t", "a_b%\t", "\n'=1+1\t"],
        "md": ["| &lt;b&gt;x&lt;/b&gt; ", "| a\\_b% ", "| =1+1 "],
        "tex": [r"\textless{}b\textgreater{}x", r"a\_b\% &", "=1+1 &"],
        "html": [">&lt;b&gt;x&lt;/b&gt;</td>", ">a_b%</td>", ">=1+1</td>"],
    }
    text = path.read_text(encoding="utf-8")
    assert [wanted for wanted in spelled.get(extension, names) if wanted not in text] == []
    assert extension not in ("csv", "tsv") or text.startswith("'=1+1")
