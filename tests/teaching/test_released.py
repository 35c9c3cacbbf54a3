"""Exercises, handouts, answers and sessions that earlier releases stored. Each folder's `make.py` saved them."""

import json
import re
from pathlib import Path

import pytest
from classroom import enter, exercise_text

import lapdsl
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import load, read
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.marking.marks import warnings

RELEASED = Path(__file__).with_name("released")


def stored(name):
    """The entries of each release's file of that name, with the release's folder."""
    files = sorted(RELEASED.glob(f"*/{name}"))
    assert len(files) == len(list(RELEASED.glob("format-*"))) >= 2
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


@pytest.mark.parametrize("exercise", sorted(RELEASED.glob("format-2/[1-6]*.exercise")), ids=short)
def test_answers_to_an_earlier_course_keep_their_marks_under_its_numbers(exercise):
    entries = answers_to(exercise)
    result = marked(exercise.name[0], entries)
    assert entries and marks(result.rows) == marks(entries)
    assert all("earlier edition" in row["corrected"] for row in result.rows)


def test_a_title_alone_does_not_make_an_answer_an_earlier_releases():
    exercise = load(6)
    typed = re.sub(r"(?m)^expect .*", "", "\n".join(part.solution.text for part in exercise.parts))
    old = answers_to(RELEASED / "format-2" / "6-h19.exercise")[0]["text"]
    answers = {"today": f"# {exercise.title}\n{typed}", "then": re.sub(r"# lapdsl .*\n", "", old)}
    rows = grade(6, answers).rows
    assert [(row["passed"], bool(row["corrected"])) for row in rows] == [(True, False), (True, True)]


def test_a_number_that_was_corrected_is_named_to_the_teacher():
    exercise = RELEASED / "format-2" / "doses.exercise"
    ada, _, wrong = answers_to(exercise)
    today = ada | {"file": "today", "text": ada["text"].replace("\nfit", "\n# lapdsl format: 3\nfit", 1)}
    result = marked(exercise, [ada, wrong, today])
    assert "question p, " in result.rows[0]["corrected"] and "question se" in result.rows[0]["corrected"]
    assert [row["passed"] for row in result.rows] == [True, False, False] and not result.rows[2]["corrected"]
    (named,) = (note["message"] for note in result.notes if note["code"] == "corrected")
    assert "Ada_Lovelace (question" in named and "trust=true" in named and "today" not in named


def test_an_old_expect_that_fails_is_a_warning():
    solution = 'noise poisson; fit count ~ 1\nexpect gone > 0\nexpect n == 0 & !note("gone")'
    text = exercise_text('data """\ncount\n1\n5\n"""', solution).replace("exercise 3", "exercise 2")
    exercise = read(text, "t")
    assert [warning[:8] for warning in warnings(exercise, set_up(exercise, ""))] == ["Line 13:", "Line 14:"]


def test_a_fingerprint_finds_the_data_where_an_old_expect_judges_otherwise():
    text = exercise_text("noise laplace p=1; simulate n=5 means=[0]; fit y ~ 1; expect estimate > 0.8", "fit y ~ 1")
    then, now = (read(text.replace("exercise 3", "exercise 2").replace("0.8", least), "t") for least in ("0.8", "-9"))
    signed = set_up(then, "ada").fingerprint
    assert set_up(now, "ada").fingerprint != signed == set_up(now, "ada", signed).fingerprint


@pytest.mark.parametrize("entry", [entry for entry in ANSWERS if "y" in entry], ids=short)
def test_each_student_keeps_their_data(entry):
    attempt = Attempt(load(entry["folder"] / entry["exercise"]), Path(entry["file"]).stem)
    assert attempt.interpreter.state.table.columns["y"].values.tolist() == pytest.approx(entry["y"], rel=1e-9)


@pytest.mark.parametrize("handout", sorted(RELEASED.glob("*/*.handout")), ids=short)
def test_a_handout_can_still_be_worked_on_and_handed_in(handout):
    exercise = handout.with_suffix(".exercise")
    attempt = Attempt(load(handout), "Ada Lovelace")
    for part in load(exercise).parts:
        enter(attempt, re.sub(r"(?m)^expect .*", "", part.solution.text))
    (row,) = grade(exercise, {"Ada Lovelace": attempt.answer_text()}).rows
    assert row["passed"] and row["same_data"]


@pytest.mark.parametrize("session", stored("sessions.json"), ids=short)
def test_a_saved_session_runs_and_its_upgrade_step_gives_its_numbers(session, monkeypatch):
    monkeypatch.chdir(session["folder"])
    script = Path(session["file"]).read_text(encoding="utf-8")
    typed = slice(-len(session["kinds"]), None)  # a line that names the starting law may stand above these
    results = lapdsl.run(script)[typed]
    assert [result.kind for result in results] == session["kinds"]
    if session["folder"].name in ("format-1", "format-2"):
        results = lapdsl.run(re.sub(r"(?m)^noise .*", r"\g<0> trust=true", "noise laplace\n" + script))[typed]
    assert any(before for table in session["tables"] for before in table)
    for result, table in zip(results, session["tables"], strict=True):
        for row, before in zip(result.rows, table, strict=True):
            assert {key: row[key] for key in before} == pytest.approx(before)
