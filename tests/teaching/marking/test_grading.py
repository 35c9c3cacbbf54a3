"""A class is marked as a teacher would do it, mistaken answers and all."""

import csv
import io
import itertools
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from classroom import exercise_of, exercise_text

from lapdsl import LapError, watch
from lapdsl.cli import main
from lapdsl.solvers.simplex import engine
from lapdsl.teaching import grade
from lapdsl.teaching.exercises import work
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.work import run_answer
from lapdsl.teaching.marking import worker

RIGHT = "fit y ~ treatment\ncompare y ~ 1\n"


@pytest.fixture(autouse=True)
def classroom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.exercise").write_text(exercise_text("data sim1", RIGHT, "[points: 2]\n[mistake: law]\nNot so."))
    (tmp_path / "answers").mkdir()


def test_a_class_with_odd_files(tmp_path, capsys):
    files = {
        "ada": RIGHT.encode(),
        "Zoë": ("# Größe\r\n" + RIGHT).encode("utf-16"),
        "latin": ("# Größe\r" + RIGHT).encode("cp1252"),
        "=1+1": b"noise normal\n" + RIGHT.encode(),
        "empty": b"",
        "typos": b"fit y ~ (treatment\nfti y ~ 1\nfit y ~\n treatment; compare y ~ x\ncompare y ~ 1\nquit\nnonsense",
        "word": b"PK\x03\x04\x00",
        "picture": bytes(range(256)),
        "long": b"#" * 1_000_001,
    }
    for name, content in files.items():
        (tmp_path / "answers" / f"{name}.lap").write_bytes(content)
    (tmp_path / "answers" / "folder.lap").mkdir()
    assert main(["grade", "e.exercise", "answers/*.lap", "absent.lap", "answers/ada.lap"]) == 0
    out, err = capsys.readouterr()
    rows = {row["student"]: row for row in csv.DictReader(io.StringIO(out))}
    assert len(out.splitlines()) == 12 and "Not marked" in err
    assert {name: row["points"] for name, row in rows.items() if row["status"] == "marked"} == {
        "ada": "2", "Zoë": "2", "latin": "2", "typos": "2", "'=1+1": "0", "empty": "0",
    }  # fmt: skip
    for name in ("word", "picture", "long", "folder", "absent"):
        assert (rows[name]["status"], rows[name]["points"]) == ("unreadable", "") and rows[name]["errors"]
    assert rows["'=1+1"]["mistakes"] == "law" and rows["'=1+1"]["feedback"].endswith("Not so.")
    assert [error[:6] for error in rows["typos"]["errors"].split(" | ")] == ["line 1", "line 2", "line 4"]


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ('data "mine.csv"', "no files"),
        ('source "mine.lap"', "no files"),
        ('save "mine.csv"', "no files"),
        ('save "new.lap"', "no files"),
        ('predict "mine.csv"', "no files"),
        ("compare y ~ 1 test=permutation draws=1000000", "20,000 draws"),
        ("confint method=bca draws=1000000", "20,000 draws"),
        ("simulate n=100000 means=[1, 2]", "20,000 rows"),
        ("power n=100000", "20,000 rows"),
        ('data """\nx\n' + "1\n" * 20_001 + '"""', "20,000 rows"),
    ],
    ids=lambda value: value[:30],
)
def test_safe_mode_refuses_a_statement_and_the_rest_runs(statement, words, tmp_path):
    (tmp_path / "mine.csv").write_text("y\n1\n")
    (tmp_path / "mine.lap").write_text("noise normal")
    before = sorted(os.listdir())
    start = set_up(exercise_of("data sim1", RIGHT), "").recorder()
    works, (error,), _ = run_answer(f"noise laplace p=9; fit y ~ treatment\n{statement}\ncompare y ~ 1", start, 20)
    assert error.startswith("line 2: safe mode") and words in error
    assert [one.statement for one in works] == ["fit", "compare"]
    assert sorted(os.listdir()) == before and (tmp_path / "mine.csv").read_text() == "y\n1\n"


def test_an_endless_answer_keeps_what_it_had_done(monkeypatch):
    start = set_up(exercise_of("data sim1", RIGHT), "").recorder()
    monkeypatch.setattr(work, "clock", SimpleNamespace(now=itertools.count().__next__))  # a second a look
    works, (error,), out_of_time = run_answer(RIGHT + "drop1\n" * 300 + "summary", start, 200)
    assert out_of_time and "used its 200 seconds" in error
    assert [one.statement for one in works[:2]] == ["fit", "compare"] and works[-1].statement == "drop1"


# A worker with more statements. Two stand for faults that safe mode cannot stop; `wait` stands for a busy machine, and
# `toil` for work that takes 15 seconds of the processor's time.
FAULTY = """
import os, sys, time
from lapdsl import watch
from lapdsl.runtime.declare import statement
from lapdsl.teaching.marking import worker
limit = worker.faulthandler.dump_traceback_later
def impatient(seconds, **options):  # only before the statement that hangs, so that a busy machine stops no other
    limit(0.1 if sys._getframe(2).f_locals.get("statement") == "hang" else seconds, **options)
worker.faulthandler.dump_traceback_later = impatient
statement("hang", topic="session", usage="", example="")(lambda call: time.sleep(600))
statement("crash", topic="session", usage="", example="")(lambda call: os._exit(1))
real, more = {"process_time": time.process_time, "monotonic": time.monotonic}, {"process_time": 0, "monotonic": 0}
time.process_time = lambda: real["process_time"]() + more["process_time"]
watch.clock.read = lambda: real["monotonic"]() + more["monotonic"]
def passing(*clocks):
    def run(call):
        for name in clocks * int(call.arguments[0].value):
            more[name] += 15
        watch.tick()
        return call.state, None
    return run
statement("wait", topic="session", usage="", example="", count=(1, 1))(passing("monotonic"))
statement("toil", topic="session", usage="", example="", count=(1, 1))(passing("monotonic", "process_time"))
worker.serve()
"""


def test_an_answer_that_hangs_or_crashes_does_not_stop_the_class(monkeypatch):
    monkeypatch.setattr(worker, "_START", FAULTY)
    rows = grade("e.exercise", {"a": "hang", "b": "crash", "c": RIGHT}, seconds=600).rows
    assert [(row["status"], row["points"]) for row in rows] == [("stopped", None), ("stopped", None), ("marked", 2)]
    assert all("the process that ran it ended" in row["errors"] for row in rows[:2])


def test_compiling_is_not_the_students_time(monkeypatch):
    compiling = pytest.importorskip("numba.core.compiler_lock").global_compiler_lock
    monkeypatch.setenv("LAPDSL_FAST", "1")
    assert engine.compiled(0)
    now, clock = [0.0], watch.Clock()
    clock.read = lambda: now[0]
    monkeypatch.setattr(engine, "clock", clock)
    with compiling:
        now[0] += 60
        assert clock.now() == 0
    now[0] += 1
    assert clock.now() == 1


def test_each_statement_has_the_processor_time_that_it_had_at_the_prompt(monkeypatch):
    monkeypatch.setattr(worker, "_START", FAULTY)
    answers = {
        "on a busy machine": "wait 99\n" + RIGHT,
        "slow at first": "toil 1\n" * 5 + RIGHT,
        "too slow after the work": RIGHT + "toil 2",
        "too slow before any": "toil 2",
        "out of time": "toil 1\n" * 7 + RIGHT,
    }
    rows = grade("e.exercise", answers, seconds=100).rows
    assert [row["points"] for row in rows] == [2, 2, 2, None, None]
    assert [bool(row["errors"]) for row in rows] == [False, False, True, True, True]
    assert [row["status"] for row in rows[2:]] == ["marked", "stopped", "stopped"]


def test_a_script_without_a_main_guard(tmp_path):
    script = f"import lapdsl.teaching as t\nprint(t.grade('e.exercise', {{'a': {RIGHT!r}}}).info['passed'])"
    (tmp_path / "answers" / "mark.py").write_text(script)
    (tmp_path / "numpy.py").write_text("raise SystemExit")  # a student's file in the working folder
    done = subprocess.run([sys.executable, "answers/mark.py"], capture_output=True, text=True, check=True)
    assert done.stdout == "1\n"


def test_answers_are_marked_on_the_data_that_their_names_give(tmp_path, capsys):
    text = exercise_text("noise laplace p=1; simulate n=20 means=[0, 1]", "where y < max(y); fit y ~ group")
    (tmp_path / "own.exercise").write_text(text)
    top = set_up(exercise_of("noise laplace p=1; simulate n=20 means=[0, 1]", "fit y ~ 1"), "Ada L").start.table
    for name in ("ada_l", "copier", "Ada-L"):
        answer = f"where y != {top.columns['y'].values.max().item()!r}; fit y ~ group"
        (tmp_path / "answers" / f"{name}.lap").write_text(answer)
    assert main(["grade", "own.exercise", "--to", "marks.csv", "answers"]) == 0
    rows = csv.DictReader(io.StringIO((tmp_path / "marks.csv").read_text(encoding="utf-8-sig")))
    assert {row["student"]: row["mistakes"] for row in rows} == {"Ada-L": "", "ada_l": "", "copier": "rows"}
    out = capsys.readouterr().out
    assert "2 of 3 answers" in out and "same student's name" in out


@pytest.mark.parametrize(
    ("argv", "status", "words"),
    [
        (["e.exercise", "a.csv", "--to", "a.csv"], 1, "one of the files to be read"),
        (["e.exercise", "--to", "a.lap", "a.csv"], 1, "must end in .csv"),
        (["e.exercise", "a.lap", "--to", "no/m.csv"], 1, "no folder"),
        (["e.exercise", "answers/*.lap"], 1, "no file matches"),
        (["e.exercise", "answers"], 1, "no answers in"),
        (["a.lap", "a.lap"], 1, "not an exercise"),
        (["7", "a.lap"], 1, 'no exercise "7"'),
        (["e.exercise", "a.lap", "--seconds", "nan"], 2, "--seconds"),
        (["e.exercise"], 2, "answers"),
    ],
)
def test_a_mistaken_command(argv, status, words, tmp_path, capsys):
    for name in ("a.csv", "a.lap"):
        (tmp_path / name).write_text(RIGHT)
    assert main(["grade", *argv]) == status and words in capsys.readouterr().err
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "a.lap").read_text() == RIGHT


def test_a_handout_cannot_mark(tmp_path):
    (tmp_path / "h.exercise").write_text((tmp_path / "e.exercise").read_text().split("[solution]")[0])
    with pytest.raises(LapError, match="nothing to mark by"):
        grade("h.exercise", {"a": RIGHT})


def test_what_a_folder_holds_besides_lap_files_is_named(tmp_path):
    (tmp_path / "answers" / "late").mkdir()
    for name in ("ada.lap", "ben.lap.txt", "late/cho.lap", "marks.csv", ".DS_Store"):
        (tmp_path / "answers" / name).write_text(RIGHT)
    marks = grade("e.exercise", "answers")
    assert [row["student"] for row in marks.rows] == ["ada"]
    (told,) = marks.notes
    assert (
        f"no row for `{os.path.join('answers', 'ben.lap.txt')}` and `{os.path.join('answers', 'late')}`."
        in told["message"]
    )
    everything = grade("e.exercise", ["answers", "answers/late", "answers/ben.lap.txt"])
    assert (everything.info["passed"], everything.notes) == (3, [])
