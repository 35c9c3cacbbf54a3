"""No way of writing loses a file that must be kept, and scripts can still be run twice."""

import ast
import gzip
from pathlib import Path

import pytest
from support import ROOT, error_of, last

import lapdsl
from lapdsl.cli import main
from lapdsl.files import write_text

HANDOUT = "lapdsl exercise 2\n[title: One]\n[task]\nFit it.\n[data]\ndata sim1\n"
EXERCISE = HANDOUT + "[solution]\nfit y ~ treatment\n"
DOSES = "treatment,dose\nH,10\nL,1\n"
FIT = "data sim1; noise normal; fit y ~ treatment"
SCAN = 'data h19; noise normal; scan [CpG9, CpG13] ~ parity to="{}"'
WRITERS = {
    **{f"out.{end}": ["-e", f'{FIT}; save "out.{end}"'] for end in ("csv", "json", "txt", "md", "lap")},
    "data.csv": ["-e", 'data sim1; save data "data.csv"'],
    "saved.svg": ["-e", f'{FIT}; plot; save "saved.svg"'],
    "drawn.svg": ["-e", f'{FIT}; plot to="drawn.svg"'],
    "drawn.tiff": ["-e", 'data sim1; plot y ~ treatment to="drawn.tiff" dpi=72'],
    "sites.txt": ["-e", SCAN.format("sites.txt")],
    "sites.csv.gz": ["-e", SCAN.format("sites.csv.gz")],
    "report.html": ["-e", FIT, "--report", "report.html"],
}
KEPT = {
    "an exercise with solutions": EXERCISE.encode(),
    "an exercise with solutions;": EXERCISE.replace("\n", "\r\n").encode("utf-16"),
    "an exercise,": HANDOUT.encode(),
    "a workbook": b"PK\x03\x04\x14\0\x06\0",
    "binary data": bytes(range(256)),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_no_writer_replaces_another_kind_of_file_and_each_replaces_its_own(name, capsys):
    for kind, content in KEPT.items():
        Path(name).write_bytes(content)
        assert main(WRITERS[name]) == 1
        assert kind in " ".join(capsys.readouterr().err.split())
        assert Path(name).read_bytes() == content
    Path(name).write_bytes(b"")
    assert main(WRITERS[name]) == main(WRITERS[name]) == 0 and Path(name).stat().st_size


def test_a_draft_of_an_exercise_is_not_replaced_by_its_handout():
    Path("a.exercise").write_text(draft := HANDOUT + "[lesson]\nYet to be solved.\n")
    assert main(["learn", "a.exercise", "--handout", "./a.exercise"]) == 1
    assert Path("a.exercise").read_text() == draft


def test_a_handout_replaces_only_a_handout():
    for old in (EXERCISE, DOSES):
        Path("a").write_text(old)
        with pytest.raises(lapdsl.LapError, match="choose another name"):
            write_text(Path("a"), HANDOUT)
        assert Path("a").read_text() == old
    Path("a").write_text(HANDOUT.replace("One", "Old"))
    write_text(Path("a"), HANDOUT)
    assert "One" in Path("a").read_text()


@pytest.mark.parametrize("write", [f'{FIT}; save "doses.csv"', SCAN.format("doses.csv"), 'source "write.lap"'])
@pytest.mark.parametrize(
    "read",
    ['join "doses.csv" by=treatment', 'data "./doses.csv"', 'predict "doses.csv"', 'source "sub/read.lap"',
     'scan "m.csv" ~ 1 exclude="doses.csv"', 'cells "m.csv" reference="doses.csv"',
     'score "m.csv" coefficients="doses.csv"', 'd <- read.csv(file = "doses.csv")'],
)  # fmt: skip
def test_a_result_spares_a_file_that_the_script_reads_later(write, read):
    Path("sub").mkdir()
    Path("sub/read.lap").write_text('data "../doses.csv"; source "read.lap"')
    Path("write.lap").write_text(f'{FIT}; save "doses.csv"')
    Path("doses.csv").write_text(DOSES)
    assert "this script reads that file" in error_of(f"{write}; {read}").message
    assert Path("doses.csv").read_text() == DOSES


def test_a_block_of_a_page_spares_what_a_later_block_reads():
    Path("doses.csv").write_text(DOSES)
    Path("page.md").write_text(f'```lap\n{FIT}; save "doses.csv"\n```\n\n```lap\ndata "doses.csv"\n```\n')
    assert main(["page.md"]) == 1 and Path("doses.csv").read_text() == DOSES


def test_a_session_spares_a_script_that_it_sources_later():
    Path("mine.lap").write_text("data sim1\nprint 2")
    assert "reads that file" in error_of('data sim1; save "mine.lap"; source "mine.lap"').message
    assert Path("mine.lap").read_text() == "data sim1\nprint 2"


@pytest.mark.parametrize(
    ("script", "rows"),
    [
        ('data sim1; save data "out.csv"; data "out.csv"', 40),
        (f'{FIT}; save "out.csv"; data "out.csv"', 2),
        (SCAN.format("out.csv.gz") + '; data "out.csv.gz"', 2),
    ],
)
def test_a_script_that_loads_what_it_saved_runs_twice(script, rows):
    Path("twice.lap").write_text(script)
    for again in (script, script, 'source "twice.lap"; source "twice.lap"'):
        assert last(again).info["n"] == rows


def test_such_a_script_also_runs_after_it_is_edited():
    for sites in ("CpG9", "CpG9, CpG13"):
        last(f'data h19; noise normal; scan [{sites}] ~ parity to="out.csv.gz"; data "out.csv.gz"')
    assert b"CpG13" in gzip.decompress(Path("out.csv.gz").read_bytes())
    counts = [last(f'data sim1; {edit} save data "d.csv"; data "d.csv"').info["columns"] for edit in ("", "let z=1;")]
    assert counts == [2, 3]


def test_saved_data_that_were_loaded_are_safe_from_a_result():
    assert "has read" in error_of(f'{FIT}; save data "d.csv"; data "d.csv"; save "d.csv"').message
    assert last('data "d.csv"').info["n"] == 40


def test_only_drafts_are_written():
    """A new writer must take its path from `replacing`."""
    given_a_draft = {"data/writing.py", "report/plots/picture.py"}
    in_temporary_folders = {"site/folder.py"}
    writers = set()
    for path in (ROOT / "lapdsl").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and isinstance(method := node.func, ast.Attribute):
                opens = method.attr == "open" and any(ast.unparse(mode).startswith("'w") for mode in node.args)
                if (opens or method.attr in ("write_text", "write_bytes")) and ast.unparse(method.value) != "draft":
                    writers.add(path.relative_to(ROOT / "lapdsl").as_posix())
    assert writers and writers <= given_a_draft | in_temporary_folders
