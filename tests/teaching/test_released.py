"""Exercises, handouts, answers and sessions that earlier releases stored. Each folder's `make.py` saved them."""

import json
from pathlib import Path

import pytest
from classroom import enter

import lapdsl
from lapdsl.teaching import grade
from lapdsl.teaching.attempt import Attempt
from lapdsl.teaching.exercise import load

RELEASED = Path(__file__).with_name("released")


def stored(name):
    """The entries of each release's file of that name, with the release's folder."""
    files = sorted(RELEASED.glob(f"*/{name}"))
    return [entry | {"folder": file.parent} for file in files for entry in json.loads(file.read_text("utf-8"))]


def short(value):
    return f"{value.parent.name}/{value.name}" if isinstance(value, Path) else f"{value['folder'].name}/{value['file']}"


ANSWERS = stored("answers.json")
EXERCISES = sorted(RELEASED.glob("*/*.exercise"))


def answers_to(exercise):
    return [entry for entry in ANSWERS if entry["folder"] / entry["exercise"] == exercise]


def marked(exercise, entries):
    return grade(exercise, {Path(entry["file"]).stem: entry["text"] for entry in entries})


def marks(rows):
    return [(row["points"], row["out_of"], row["passed"]) for row in rows]


@pytest.mark.parametrize("exercise", EXERCISES, ids=short)
def test_answers_keep_their_marks(exercise):
    entries = answers_to(exercise)
    result = marked(exercise, entries)
    assert entries and marks(result.rows) == marks(entries)
    assert not any(row["same_data"] is False or row["errors"] for row in result.rows)


@pytest.mark.parametrize("entry", [entry for entry in ANSWERS if "y" in entry], ids=short)
def test_each_student_keeps_their_data(entry):
    attempt = Attempt(load(entry["folder"] / entry["exercise"]), Path(entry["file"]).stem)
    assert attempt.interpreter.state.table.columns["y"].values.tolist() == pytest.approx(entry["y"], rel=1e-9)


@pytest.mark.parametrize("handout", sorted(RELEASED.glob("*/*.handout")), ids=short)
def test_a_handout_can_still_be_worked_on_and_handed_in(handout):
    exercise = handout.with_suffix(".exercise")
    attempt = Attempt(load(handout), "Ada Lovelace")
    for part in load(exercise).parts:
        enter(attempt, part.solution.text)
    (row,) = grade(exercise, {"Ada Lovelace": attempt.answer_text()}).rows
    assert row["passed"] and row["same_data"]


@pytest.mark.parametrize("session", stored("sessions.json"), ids=short)
def test_a_saved_session_gives_its_numbers(session, monkeypatch):
    monkeypatch.chdir(session["folder"])
    results = lapdsl.run(Path(session["file"]).read_text(encoding="utf-8"))
    assert [result.kind for result in results] == session["kinds"]
    for result, table in zip(results, session["tables"], strict=True):
        for row, before in zip(result.rows, table, strict=True):
            assert {key: row[key] for key in before} == pytest.approx(before)
