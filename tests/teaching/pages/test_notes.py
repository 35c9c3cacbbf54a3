"""`lapdsl notes.md`."""

import json

import pytest

from lapdsl.cli import main

NOTES = """\
# Week 3 <b>x</b>

It's the *law* that [decides][law]. <script>alert(1)</script> <!-- a remark in a line -->

<!-- a remark
```lap
data nothing
```
-->

```lap
data "d.csv"  # beside the page
fit y ~ g
```

![A sketch](sketch.svg) ![Elsewhere](https://example.org/a.png)

```r
lm(y ~ g)
```

```{lap}
compare y ~ 1
```

The end.

[law]: https://example.org/law
"""


@pytest.fixture
def notes(tmp_path):
    (tmp_path / "d.csv").write_text("y,g\n1,a\n2,a\n4,a\n5,b\n7,b\n9,b\n")
    (tmp_path / "sketch.svg").write_text("<svg/>")
    (tmp_path / "notes.md").write_text(NOTES)
    return tmp_path / "notes.md"


def report_of(notes, *flags, status=0):
    assert main([str(notes), "--report", str(notes.with_suffix(".html")), *flags]) == status
    return notes.with_suffix(".html").read_text(encoding="utf-8")


def test_blocks_share_a_session_and_cite_the_pages_lines(notes, capsys):
    assert main([str(notes), "--format", "json"]) == 0
    results = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(result["kind"], result["line"]) for result in results][-2:] == [("fit", 13), ("compare", 23)]


def test_the_report_has_prose_and_results_in_order(notes):
    page = report_of(notes)
    marks = ["<h1>Week 3 &lt;b&gt;x&lt;/b&gt;", "<em>law</em>", 'href="https://example.org/law"', "# beside the page"]
    marks += [
        "(Intercept)",
        'src="data:image/svg+xml;base64,PHN2Zy8+"',
        ">Elsewhere</a>",
        "lm(y ~ g)",
        "D_gen",
        "The end",
    ]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places) and page.count("<h1>") == 1
    assert "<script" not in page and "a remark" not in page


def test_front_matter_gives_the_title(notes):
    notes.write_text('---\ntitle: "Doses"\njupyter: lapdsl\n---\n# One\n```lap\ndata sim1\nexpect n == 1\n```\n')
    page = report_of(notes, status=3)
    assert "<title>Doses</title>" in page and "<h1>One</h1>" in page and "jupyter" not in page


def test_an_error_has_its_place_and_ends_the_page(notes, capsys):
    notes.write_text(NOTES.replace("compare y ~ 1", "compare y ~ h"))
    page = report_of(notes, status=1)
    assert "notes.md:23:13: no column `h`" in capsys.readouterr().err
    assert "(Intercept)" in page and 'class="error"' in page and "The end" not in page


def test_safe_mode_reads_no_picture(notes):
    notes.write_text(NOTES.replace('"d.csv"', "sim1").replace("y ~ g", "y ~ treatment"))
    assert "base64,PHN2Zy8+" not in report_of(notes, "--safe")


def test_a_page_without_blocks_says_so(notes, capsys):
    notes.write_text("```r\nlm(y ~ g)\n```\n")
    assert main([str(notes)]) == 1 and "```lap" in capsys.readouterr().err
