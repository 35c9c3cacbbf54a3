"""Exercises and answers of the first release, which `released/make.py` saved with it."""

import json
from pathlib import Path

import pytest

from lapdsl.teaching import grade
from lapdsl.teaching.exercise import load
from lapdsl.teaching.setup import set_up

FOLDER = Path(__file__).with_name("released")
SAVED = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))


def exercise_of(name):
    return name if name.isdigit() else FOLDER / name


@pytest.mark.parametrize("name", sorted({entry["exercise"] for entry in SAVED}))
def test_saved_answers_keep_their_marks(name, tmp_path):
    entries = [entry for entry in SAVED if entry["exercise"] == name]
    for entry in entries:
        (tmp_path / entry["file"]).write_text(entry["text"], encoding="utf-8")
    rows = grade(exercise_of(name), [tmp_path / entry["file"] for entry in entries]).rows
    keys = ("points", "out_of", "passed")
    assert [[row[key] for key in keys] for row in rows] == [[entry[key] for key in keys] for entry in entries]


@pytest.mark.parametrize("entry", [entry for entry in SAVED if "y" in entry], ids=lambda entry: entry["file"])
def test_each_student_keeps_their_data(entry):
    table = set_up(load(exercise_of(entry["exercise"])), Path(entry["file"]).stem).start.table
    assert table.columns["y"].values.tolist() == pytest.approx(entry["y"], rel=1e-9)
