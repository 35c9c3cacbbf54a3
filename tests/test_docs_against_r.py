"""The manual's claims that R gives the same numbers."""

import re
import shutil

import docx
import pytest
from pytest import approx
from support import ROOT, column, oracle

import lapdsl
from lapdsl.cli import main


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The script of the manual's whole study, in a copy of its folder."""
    shutil.copytree(ROOT / "docs" / "study", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    script = re.search(r"```lap\n(.*?)```", (ROOT / "docs" / "study.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(script.splitlines()) <= 16 and script == (tmp_path / "birds.lap").read_text(encoding="utf-8")
    return script


def test_every_table_of_the_study_has_rs_numbers(study):
    results, stored = {result.kind: result for result in lapdsl.run(study)}, oracle("study")
    for variable in ("sex", "mass"):
        rows = [row for row in results["table1"].rows if row["variable"] == variable]
        for key, theirs in stored[variable].items():
            assert [row[key] for row in rows] == approx(theirs if key != "p_value" else [theirs] * len(rows))
    for kind in ("scan", "fit", "anova", "means"):
        for key, theirs in stored[kind].items():
            assert column(results[kind], key) == approx(theirs, rel=1e-4 if key == "p_value" else 1e-5, abs=0), key


def test_the_study_makes_one_word_report(study):
    assert main(["birds.lap", "--report", "birds.docx"]) == 0
    word = docx.Document("birds.docx")
    first_columns = [[cell.text for cell in table.columns[0].cells] for table in word.tables]
    assert first_columns[0][:2] == ["Characteristic", "n"] and first_columns[1][1:] == [f"CpG{i}" for i in range(1, 6)]
    assert len(word.inline_shapes) == 1 and any("Dunnett, 1955" in paragraph.text for paragraph in word.paragraphs)


def test_the_study_asks_for_its_birds_if_they_are_forgotten(study):
    forgotten = study.replace(" + (1 | bird / visit)", "").partition("plot")[0]
    assert "grouped" in {entry["code"] for entry in lapdsl.run(forgotten)[-1].notes}
