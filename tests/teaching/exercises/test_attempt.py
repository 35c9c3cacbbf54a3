import subprocess
import sys

import pytest
from classroom import Listener, enter, said

from lapdsl import LapError
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import load

THREE_TESTS = "fit y ~ treatment; compare ~ 1; compare ~ 1 test=permutation draws=999; compare ~ 1 test=rank"


def test_an_exercise_from_task_to_answer():
    attempt = Attempt(load(5), "Ada Lovelace", Listener(), onward="learn {}")
    assert said(attempt, "task").startswith("Three tests of a study of your own\n")
    assert said(attempt, "hint").startswith("Hint 1 of 1 for part 1")
    with pytest.raises(LapError, match="no column"):
        enter(attempt, THREE_TESTS + "; fit z ~ 1")
    assert "Not yet: 0 of 3." in said(attempt, "submit")
    assert [result.kind for result in enter(attempt, THREE_TESTS)] == ["fit", "compare", "compare", "compare"]
    assert "Not yet: 2 of 3." in said(attempt, "submit") and not attempt.solved
    enter(attempt, "answer rank p_value")
    feedback = said(attempt, "submit")
    assert "Solved: 3 of 3." in feedback and feedback.endswith("Next: learn 6.") and attempt.solved
    assert attempt.file_name == "Ada_Lovelace.lap"
    assert grade(5, {"renamed": attempt.answer_text()}).rows[0]["passed"]


def test_data_of_ones_own_need_a_name():
    attempt = Attempt(load(5))
    enter(attempt, "fit y ~ 1")
    with pytest.raises(LapError, match="needs your name"):
        attempt.answer_text()


def test_the_browser_can_import_it():
    code = "import sys, lapdsl.teaching.exercises.attempt; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "lapdsl.teaching.exercises.attempt" in loaded and not {"scipy", "prompt_toolkit"} & set(loaded)
