"""Everything that the help, the README and the docs show is run."""

import re
import runpy

import pytest
from support import ROOT

import lapdsl
from lapdsl.report.text import render
from lapdsl.statements import declarations

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]
FENCE = re.compile(r"^(`{3,})([\w-]*)\n(.*?)^\1$", re.MULTILINE | re.DOTALL)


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


@pytest.mark.parametrize(("code", "shown"), list(blocks("lap")))
def test_lap_block(code, shown):
    assert_excerpt(shown, "\n\n".join(map(render, lapdsl.run(code))))


@pytest.mark.parametrize(("code", "shown"), list(blocks("python")))
def test_python_block(code, shown, tmp_path, capsys):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runpy.run_path("example.py", run_name="__main__")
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
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
