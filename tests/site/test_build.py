"""What `lapdsl site` writes. Nothing here is fetched."""

import base64
import json
import re
import zipfile
from pathlib import Path

import pytest

from lapdsl.cli import main
from lapdsl.site import runtime
from lapdsl.site.output import paragraphs

EXERCISE = """\
lapdsl exercise 1
[title: <b>x</b> </script>]
[task]
Is <i>y</i> `<u>` zero?
[data]
data "mine.csv"
[solution]
fit y ~ 1  # the secret
[hint]
Fit it.
[lesson]
A secret lesson.
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "_PURE", {})  # which halves the time of a build
    Path("mine.csv").write_text("y\n1\n2\n6\n9\n")
    Path("week 1.exercise").write_text(EXERCISE)


def built(*arguments, page="index.html"):
    assert main(["site", *arguments, "--to", "out"]) == 0
    return Path("out", page).read_text("utf-8")


def settings_of(page):
    return json.loads(re.search('id="settings">(.*?)</script>', page)[1])


def published():
    """Every text in the site, unpacked."""
    for path in filter(Path.is_file, Path("out").rglob("*")):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                yield from map(archive.read, archive.namelist())
        else:
            yield path.read_bytes()
        if path.suffix == ".html":
            yield from map(base64.b64decode, settings_of(path.read_text("utf-8"))["files"].values())


def test_by_default_python_comes_from_pyodides_cdn_and_nothing_else_does():
    front = built()
    cdn = f"https://cdn.jsdelivr.net/pyodide/v{runtime.PYODIDE}/full/"
    python = settings_of(front)["python"]
    assert (python["runtime"], python["extension"]) == (cdn, "mjs")
    assert set(re.findall(r"https?://[^\s\";]+", front)) == {cdn}
    assert Path("out/assets", python["program"]).exists() and not Path("out/assets/runtime").exists()
    pages = list(Path("out").glob("*.html"))
    assert len(pages) == 8
    for page in pages:
        assert page.name == "index.html" or f'href="{page.name}"' in front
        for target in re.findall(r'(?:href|src)="(?!https:)([^"#]+)', page.read_text("utf-8")):
            assert Path("out", target).exists()


def test_a_teachers_solutions_are_published_only_for_practice(capsys):
    assert ">Submit</button>" in built("week 1.exercise", "--practice", page="week 1.html")
    assert "can see the solutions of `week 1.exercise`" in (said := capsys.readouterr().out) and "mine.csv" in said
    assert any(b"the secret" in text for text in published())
    assert ">Submit</button>" not in built("week 1.exercise", "1", page="week 1.html")
    assert "--practice" in capsys.readouterr().out
    everything = b"".join(published())
    assert b"Fit it." in everything and b"1\n2\n6" in everything and b"[solution: normal noise" in everything
    assert not re.search(rb"the secret|secret lesson", everything)


def test_a_handout_has_no_solution_of_the_course_and_keeps_its_numbers():
    front = built("1", "5", "week 1.exercise", "--handout")
    assert re.findall('data-number="(.*?)"', front) == ["1", "5"] * 2
    assert not re.search(rb"the secret|\[solution: normal noise", b"".join(published()))


def test_the_tutorial_ends_with_what_a_browser_has():
    closing = built(page="tutorial.html").partition('id="at-next"')[2]
    assert 'href="index.html"' in closing and not re.search("lapdsl learn|--report|A whole study", closing)


def test_an_authors_text_stays_text():
    page = built("week 1.exercise", "--title", "<i>A & B</i>", page="week 1.html")
    assert not re.search("<b>x|<i>|<u>", page) and page.count("</script>") == 2
    assert "&lt;i&gt;A &amp; B" in page and 'href="week%201.html"' in page


def test_a_task_keeps_its_lists_and_its_indented_lines():
    expected = '<p>a</p><ol start="2"><li>b</li><li><code>c</code></li></ol><pre>  d\n  e</pre><ul><li>f</li></ul>'
    assert paragraphs("a\n\n 2.  b\n 3.  `c`\n  d\n  e\n -  f") == expected


def test_a_markdown_page_brings_its_pictures_and_data_but_not_its_comments(capsys):
    Path("a b.png").write_bytes(b"picture")
    Path("old.csv").write_text("private")
    Path("notes.md").write_text(
        "---\ntitle: Week 1\n---\n## Stop\n\n![a](a%20b.png) [task](<week 1.exercise>) [gone](other.md) [up](#stop)\n\n"
        '<!--\n```lap\nthe answer\n```\n-->\n\n1. Load:\n\n   ```lap\n   data "mine.csv" # </textarea>\n'
        '   save data "old.csv"\n   ```\n2. Look at <b>x</b>.\n\n```r\nlm(y ~ 1)\n```\n'
    )
    page = built("notes.md", "week 1.exercise", page="notes.html")
    assert "<h1>Week 1</h1>" in page and page.count("<ol>") == 1 and page.count("</textarea>") == 1
    assert 'src="files/notes/a%20b.png"' in page and Path("out/files/notes/a b.png").read_bytes() == b"picture"
    assert '<a href="week%201.html">task</a> gone <a href="#at-stop">up</a>' in page and 'id="at-stop"' in page
    assert "<b>" not in page and "the answer" not in page and list(settings_of(page)["files"]) == ["mine.csv"]
    assert '"other.md", which is not part of the site' in capsys.readouterr().err


def test_a_page_brings_the_script_that_it_sources_and_the_data_of_that():
    Path("load.lap").write_text('data "mine.csv"')
    Path("notes.md").write_text('```lap\nfit y ~ ("\n```\n\n```lap\nsource "load.lap"\n```\n')
    assert list(settings_of(built("notes.md", page="notes.html"))["files"]) == ["load.lap", "mine.csv"]


@pytest.mark.parametrize("opening", ["{lap}\n#| echo: false", "{lap}\n#| include: false", "{lap, echo=FALSE}"])
def test_a_block_that_quarto_hides_is_never_published(opening, capsys):
    shown = "```lap\ndata sim1\n```\n\n"
    Path("notes.qmd").write_text(f"{shown}```{opening}\nprint 424242\n```\n")
    assert main(["site", "notes.qmd", "--to", "out"]) == 1 and not Path("out").exists()
    assert "hides the block at line 5" in capsys.readouterr().err
    for unused in (f"{opening}\n#| eval: false", opening.replace("lap", "r")):
        Path("notes.qmd").write_text(f"{shown}```{unused}\nprint 424242\n```\n")
        page = built("notes.qmd", page="notes.html")
        assert "data sim1" in page and "424242" not in page


def test_html_does_not_swallow_the_block_below_it():
    Path("notes.md").write_text("<details>\n```lap\ndata sim1\n```\n</details>\n")
    page = built("notes.md", page="notes.html")
    assert "&lt;details&gt;" in page and page.count('<form class="block">') == 1


def test_a_second_build_renews_its_copy_of_a_word_file():
    Path("notes.md").write_text("[The task](task.docx)")
    for content in (b"PK\x03\x04first", b"PK\x03\x04second"):
        Path("task.docx").write_bytes(content)
        built("notes.md")
        assert Path("out/files/notes/task.docx").read_bytes() == content


def test_a_second_build_drops_old_pages_and_keeps_other_files():
    built("week 1.exercise")
    Path("out/CNAME").write_text("mine")
    record = Path("out/assets/written.json")
    record.write_text(json.dumps([*json.loads(record.read_text()), "../mine.csv"]))
    built("1")
    assert not Path("out/week 1.html").exists() and Path("out/CNAME").exists() and Path("mine.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("1 --to taken", "would be replaced"),
        ("1 --to mine.csv", "is a file"),
        ("taken/up.md --to .", "would go online with the site"),
        ("taken/up.md --to taken/../taken", "would go online with the site"),
        ("1 --to mine.csv/below", "cannot write"),
        ("1 1 --to out", "which is another page"),
        ("index.md --to out", "which is the prompt"),
        ("none.md --to out", 'no page "none.md"'),
        ("mine.csv --to out", "is no .md or .exercise file"),
        ("taken --to out", "is a folder"),
        ("taken/up.md --to out", "outside its folder"),
        ("1 --to out --offline", "npm, which is not installed"),
    ],
)
def test_what_is_refused_writes_nothing(arguments, said, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    Path("taken").mkdir()
    Path("taken/index.html").write_text("mine")
    Path("taken/up.md").write_text('```lap\ndata "../mine.csv"\n```')
    Path("index.md").write_text("# A")
    before = sorted(Path().rglob("*"))
    assert main(["site", *arguments.split()]) == 1
    assert said in capsys.readouterr().err and sorted(Path().rglob("*")) == before


@pytest.mark.parametrize(
    ("script", "said"),
    [("echo no route >&2; exit 1", "It said: no route"), ("echo x > a.tgz", "not the published")],
)
def test_a_runtime_that_is_missing_or_altered_is_refused(script, said, tmp_path, monkeypatch, capsys):
    Path("npm").write_text(f"#!/bin/sh\n{script}\n")
    Path("npm").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["site", "1", "--to", "out", "--offline"]) == 1
    assert said in capsys.readouterr().err and not Path("out").exists()
