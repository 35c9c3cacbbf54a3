import io
import os
import re
import sys

import pexpect
import pytest
from classroom import exercise_text

from lapdsl.cli import main
from lapdsl.teaching import grade, learn


@pytest.fixture
def typed(tmp_path, monkeypatch, capsys):
    """Whether these inputs solve an exercise, and all that is printed, on one line."""
    monkeypatch.chdir(tmp_path)

    def run(exercise, *lines, student=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
        solved = learn(exercise, student)
        return solved, " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_the_first_exercise_in_a_terminal(tmp_path):
    env = os.environ | {"TERM": "xterm", "LAPDSL_HISTORY": str(tmp_path / "history"), "PROMPT_TOOLKIT_NO_CPR": "1"}
    child = pexpect.spawn(
        sys.executable, ["-m", "lapdsl", "learn", "1"], cwd=tmp_path, env=env, dimensions=(50, 120), timeout=180
    )
    try:
        child.expect_exact("Mean or median?")
        for keys, shown in [
            ("hint", "Hint 1 of 2 for part 1"),
            ("noise normal; fit income ~ 1", "Estimate"),
            ("submit", "Your response is `income`"),
            ("fit foodexp ~ 1", "624.15"),
            ("noise laplace; fit foodexp ~ 1", "582.54"),
            ("submit", "Solved: 2 of 2."),
        ]:
            child.expect_exact("learn>")
            child.send(keys + "\r")
            child.expect_exact(shown)
        child.expect_exact("lapdsl learn 2")
        child.expect_exact("learn>")
        child.send("\x04")
        child.expect(pexpect.EOF)
    finally:
        child.close(force=True)
    assert child.exitstatus == 0


def test_the_course_is_listed(capsys):
    assert main(["learn"]) == 0
    assert "1  Mean or median?" in (out := capsys.readouterr().out) and "6  Why the H19 table has two P values" in out


def test_hints_follow_the_first_part_that_is_not_right(typed):
    _, out = typed("1", "hint", "hint", "hint", "noise normal; fit foodexp ~ 1", "hint", "solution")
    assert "Hint 2 of 2 for part 1" in out and "no more hints" in out and "Hint 1 of 1 for part 2" in out
    assert "# Part 2 (Laplace noise) noise laplace fit foodexp ~ 1" in out


def test_work_that_was_undone_or_restarted_does_not_count(typed):
    both = "noise laplace; fit foodexp ~ 1; noise normal; fit foodexp ~ 1"
    assert typed("1", both, "submit")[0]
    assert not typed("1", both + "; fit nonsense ~ 1", "submit")[0]
    assert not typed("1", both, "restart", "submit")[0]


def test_commands_are_understood_as_statements_are(typed, tmp_path):
    both = "noise laplace; fit foodexp ~ 1; noise normal; fit foodexp ~ 1"
    for submit in ("submit()", "submit;", "submit  # done", 'submit("a #1.lap")'):
        assert typed(1, both, submit)[0]
    assert os.listdir(tmp_path) == ["a #1.lap"]
    for mixed in (f"{both}; submit", "hint; noise normal"):
        out = typed(1, mixed)[1]
        assert "is typed by itself" in out and "Noise:" not in out
    assert "submit: mark your work" in typed(1, "help submit")[1]
    assert "582.5" in typed(1, "noise laplace", "hint <- fit foodexp ~ 1")[1]


def test_a_handout_is_worked_on_saved_and_marked_by_the_teacher(typed, tmp_path):
    full = exercise_text("noise laplace p=1; simulate n=9 means=[0, 1]", "fit y ~ group; compare ~ 1")
    (tmp_path / "full.exercise").write_text(full)
    (tmp_path / "handout.lap").write_text(full.split("[solution]")[0])
    lines = ["fit y ~ group", "fit z ~ 1", "drop1", 'save "a.csv"', "submit ada.txt", "submit"]
    solved, out = typed("handout.lap", *lines, 'submit "ada_l.lap"', student="Ada L")
    assert not solved and "drawn for Ada L" in out and "no solution to mark by" in out and 'submit "Ada_L.lap"' in out
    assert sorted(os.listdir()) == ["ada_l.lap", "full.exercise", "handout.lap"]
    saved = (tmp_path / "ada_l.lap").read_text()
    assert re.fullmatch(
        "# T\n# lapdsl student: Ada L\n# lapdsl data: [0-9a-f]{12}\n# lapdsl format: 3\nfit y ~ group\ndrop1\n", saved
    )
    assert grade("full.exercise", "ada_l.lap").rows[0]["passed"]
    assert "it is an exercise" in typed("handout.lap", "fit y ~ 1", "submit handout.lap", student="handout")[1]
