import subprocess
import sys

import pytest
from classroom import enter

from lapdsl import LapError
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import load

THREE_TESTS = "fit y ~ treatment; compare ~ 1; compare ~ 1 test=permutation draws=999; compare ~ 1 test=rank"


def test_an_exercise_from_task_to_answer():
    attempt = Attempt(load(5), "Ada Lovelace")
    assert attempt.task()[0] == ("Three tests of a study of your own", "title")
    assert attempt.hint()[0].text.startswith("Hint 1 of 1 for part 1")
    with pytest.raises(LapError, match="no column"):
        enter(attempt, THREE_TESTS + "; fit z ~ 1")
    assert attempt.submit().points == 0
    assert [result.kind for result in enter(attempt, THREE_TESTS)] == ["fit", "compare", "compare", "compare"]
    assert attempt.submit().points == 2
    enter(attempt, "answer rank p_value")
    feedback = attempt.submit()
    assert (feedback.points, feedback.out_of, feedback.solved) == (3, 3, True)
    assert attempt.file_name == "Ada_Lovelace.lap"
    assert grade(5, {"renamed": attempt.answer_text()}).rows[0]["passed"]


def test_data_of_ones_own_need_a_name():
    attempt = Attempt(load(5))
    enter(attempt, "fit y ~ 1")
    with pytest.raises(LapError, match="needs your name"):
        attempt.answer_text()


def test_the_browser_can_import_it():
    code = "import sys, lapdsl.teaching.exercises.attempt, lapdsl.teaching.pages.blocks; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "lapdsl.teaching.exercises.attempt" in loaded and not {"scipy", "prompt_toolkit"} & set(loaded)
