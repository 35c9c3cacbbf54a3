"""Everything that the help, the README and the docs show is run."""

import gzip
import re
import runpy
import shlex
import shutil

import pytest
from scanning import Study
from support import ROOT, last

import lapdsl
from lapdsl.cli import main
from lapdsl.report.text import render
from lapdsl.statements import declarations

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]
FENCE = re.compile(r"^(`{3,})([\w-]*)\n(.*?)^\1$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:lapdsl|scripts/run) +([^#\s].*)", re.MULTILINE)


def blocks(language):
    """Each block's code, and the `text` block right after it if there is one."""
    for page in PAGES:
        if page.name == "reference.md":  # its blocks are the declarations' examples, which are run below
            continue
        text = page.read_text(encoding="utf-8")
        for block in FENCE.finditer(text):
            if block[2] == language:
                following = FENCE.match(text[block.end() :].lstrip("\n"))
                shown = following[3] if following and following[2] == "text" else None
                line = text.count("\n", 0, block.start()) + 1
                yield pytest.param(block[3], shown, id=f"{page.name}:{line}")


def assert_excerpt(shown, output):
    def trimmed(text):
        return "\n".join(line.rstrip() for line in text.strip("\n").split("\n"))

    assert shown is None or trimmed(shown) in trimmed(output), f"the output is:\n{output}"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "study", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(("code", "shown"), list(blocks("lap")))
def test_lap_block(code, shown):
    assert_excerpt(shown, "\n\n".join(map(render, lapdsl.run(code))))


@pytest.mark.parametrize(("code", "shown"), list(blocks("python")))
def test_python_block(code, shown, tmp_path, capsys):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runpy.run_path("example.py", run_name="__main__")
    assert_excerpt(shown, capsys.readouterr().out)


@pytest.fixture
def files(tmp_path):
    """The files that examples name."""
    import openpyxl

    study = Study(tmp_path)
    samples = study.samples | {"sex": ["f"] * 12 + ["m"] * 12, "smoker": study.samples["group"]}
    study.write([list(samples), *([*map(str, row)] for row in zip(*samples.values(), strict=True))], "samples.csv")
    (tmp_path / "betas.csv.gz").write_bytes(gzip.compress(study.write().read_bytes()))
    study.write(study.rows((study.values * 30).round()), "methylated.csv")
    study.write(study.rows(study.values * 0 + 30), "coverage.csv")
    study.write_text(
        "site,chr,pos\n" + "".join(f"{name},1,{100 * i + 1}\n" for i, name in enumerate(study.names)), "manifest.csv"
    )
    study.write_text("site,T,B\n" + "".join(f"cg{i},{i / 12},{1 - i / 12}\n" for i in range(12)), "blood.csv")
    study.write_text("site,coefficient\n(Intercept),20\ncg1,35\ncg2,-8\n", "clock.csv")
    study.write(study.rows(study.values + [0, 0.2] * 12), "tumours.csv")
    study.write_text("g,y\na,1\nb,2\n", "plate 3.csv")
    study.write_text("a\nb\nc\nd\ng;y\nž;0,5\nb;<0.01\n".encode("cp1250"), "export.txt")
    study.write_text("data sim1; fit y ~ treatment", "analysis.lap")
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Run 2")
    for row in (["g", "y"], ["a", 1], ["b", 2]):
        sheet.append(row)
    book.save(tmp_path / "results.xlsx")


@pytest.mark.parametrize(("code", "shown"), list(blocks("lap-fragment")))
def test_fragment_that_needs_files(code, shown, files):
    # The magic and the cluster have tests of their own, with a kernel and a scheduler.
    data = "sim1" if code.startswith("%%lap") else "samples.csv"
    assert last(re.sub(r'%%lap.*|cluster="[^"]*"', "", code), data).rows


@pytest.mark.parametrize(("code", "shown"), [b for b in blocks("sh") if COMMAND.search(b.values[0])])
def test_command_line(code, shown, files, capsys):
    for arguments in COMMAND.findall(code):
        assert main(shlex.split(arguments, comments=True)) == 0
    assert_excerpt(shown, capsys.readouterr().out)


@pytest.mark.parametrize("name", declarations())
def test_the_example_in_the_help_uses_its_statement_and_runs(name):
    example = declarations()[name].example
    assert re.search(rf"(?m)(^|; *|<- *){name}\b", example)
    for result in lapdsl.run(example):
        assert render(result)
        assert result.kind != "expect" or all(row["passed"] for row in result.rows)


def test_the_reference_is_current():
    made = runpy.run_path(str(ROOT / "scripts" / "make_reference.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["reference"](), "run: python scripts/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub("`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
