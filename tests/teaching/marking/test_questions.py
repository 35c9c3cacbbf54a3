"""Questions, slips that are paid for once, warnings for the author, handouts and data files."""

import pytest
from classroom import Listener, enter, exercise_of, exercise_text, marks_of, said
from respelling import TRIAL

import lapdsl
from lapdsl import LapError
from lapdsl.cli import main
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import handout, load, read
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.marking.marks import warnings

TEST = "noise normal; fit y ~ treatment; compare y ~ 1\n"  # P = 0.3798
QUESTIONS = """\
answer p p_value
answer matters p_value < 0.05
answer shift coef("treatmentL")
[hint]
Compare two models.
[mistake: law]
Normal, please.
[question: p]
What is P?
[question: matters]
Does it matter?
[choices: yes, no]
[question: shift]
How far does L lie above H?
[lesson]
It does not.
"""


def points(exercise, answer, student="ada"):
    return [mark.points for mark in marks_of(exercise, answer, student)]


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ("answer p 0.38; answer matters no; answer shift -0.012", [1, 1, 1]),
        ('answer p 3.798e-1; answer matters "No"; answer shift=coef("treatmentL")', [1, 1, 1]),
        ("answer p 0.4; answer matters yes; answer shift 0.012", [0, 0, 0]),
        ("answer p 0.38; answer p 0.37; answer matters yes; answer matters no", [0, 1, 0]),
        ("noise laplace; fit y ~ treatment; anova; anova test=rank", [0, 0, 0]),
    ],
)
def test_the_last_answer_to_each_question_counts(answer, expected):
    assert points(exercise_of("data sim1", TEST, QUESTIONS), TEST + answer) == [1, *expected]


def test_the_right_value_is_that_of_the_students_own_data():
    exercise = exercise_of(
        "noise normal sd=1; simulate n=9 means=[0]", "fit y ~ 1", "answer m mean(y)\n[question: m]\n?"
    )
    mean = Attempt(exercise, "ada").interpreter.state.table.columns["y"].values.mean()
    assert [points(exercise, f"answer m {mean:.3g}", name)[1] for name in ("ada", "ben")] == [1, 0]


def test_a_simulated_p_value_may_differ_by_chance():
    shuffled = "fit y ~ treatment; compare ~ 1 test=permutation draws=999"
    exercise = exercise_of(
        "data h19; let y = CpG13, treatment = parity", shuffled, "answer p p_value\n[question: p]\n?"
    )
    assert all(points(exercise, f"{shuffled} seed={seed}; answer p p_value") == [1, 1] for seed in range(5))
    assert points(exercise, f"{shuffled}; answer p 0.0024") == [1, 0]


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("answer q 1", "no question `q`"),
        ("answer matters maybe", "not one of the choices"),
        ("answer p", "the form"),
        ("answer p 0,00097", "decimal point"),
        ("answer p=-1,5", "decimal point"),
        ("fit height cm ~ x", "backticks"),
        ("m <- fit body mass g ~ x", "backticks"),
    ],
)
def test_an_answer_that_cannot_count_is_an_error(typed, words):
    with pytest.raises(LapError, match=words):
        enter(Attempt(exercise_of("data sim1", TEST, QUESTIONS)), typed)


def test_a_saved_answer_runs_as_a_script():
    attempt = Attempt(exercise_of("data sim1", TEST, QUESTIONS))
    enter(attempt, TEST + "answer shift -0.012")
    assert "answer shift -0.012" in attempt.answer_text()
    assert lapdsl.run(attempt.answer_text(), "sim1")[-1].rows == [{"label": "shift", "value": -0.012}]


def test_a_question_needs_its_value():
    with pytest.raises(LapError, match="no right value"):
        Attempt(exercise_of("data sim1", TEST, "[question: p]\n?"))


def test_one_slip_is_paid_for_once():
    first = "noise normal; fit body_mass_g ~ sex + factor(year); compare ~ sex\nanswer p p_value"
    more = '[solution]\nmeans sex\n[solution]\npredict sex="male" year=2008\n[question: p]\n?'
    exercise = exercise_of("data penguins", first, more)
    work = first.replace("normal", "laplace") + '\nmeans sex; predict sex="male" year=2008'
    marks = marks_of(exercise, work)
    assert [mark.points for mark in marks] == [0, 1, 1, 1] and "costs nothing more" in marks[1].feedback
    assert points(exercise, work.replace("2008", "2009") + "; answer p 0.5") == [0, 1, 0, 0]
    assert points(exercise, work.replace("laplace", "normal").replace("factor(year)", "year")) == [0, 1, 1, 1]


def test_rounding_what_the_table_has_rounded_is_right():
    exercise = exercise_of("data sim1", TEST, "answer p 0.03446\n[question: p]\n?")
    assert [points(exercise, f"answer p {p}")[1] for p in (0.034, 0.035, 0.0345, 0.036, 0.03)] == [1, 1, 1, 0, 0]


EVERYTHING = "fit stack.loss ~ Acid.Conc.; anova; fit stack.loss ~ .; anova; drop1; drop1 test=rank\n"


@pytest.mark.parametrize(
    ("head", "conclusion", "earned", "words"),
    [
        ("# lapdsl data: 1\n", "answer adds no", 2, ""),
        ("# lapdsl data: 1\n", "", 1, "also need the right answer to question `adds`"),
        ("", "answer adds yes", 1, "You answer `yes`"),
        ("", "", 1, "also need the right answer to question `adds`"),
    ],
)
def test_trying_everything_does_not_earn_points_that_a_question_shares(head, conclusion, earned, words):
    (row,) = grade(3, {"ada": head + EVERYTHING + conclusion}).rows
    assert (row["points"], row["out_of"], row["passed"]) == (earned, 2, earned == 2) and words in row["feedback"]


def test_only_a_question_shares_points():
    with pytest.raises(LapError, match="only a question"):
        exercise_of("data sim1", TEST, "[points: shared]")


def test_forgetting_to_average_is_paid_for_once():
    work = "noise normal; fit y ~ arm; drop1\n"
    exercise = exercise_of(TRIAL, f"average y by=subject; {work}", "[solution]\nmeans arm\n[solution]\nconfint")
    assert points(exercise, work + "means arm; confint level=0.5") == [0, 1, 0]


def test_the_author_is_told_what_is_not_marked():
    exercise = exercise_of("data sim1", TEST + "plot\nexplain\nexpect n == 40", "[solution]\nanova\nwhere y > 0")
    found = " ".join(warnings(exercise, set_up(exercise, "")))
    assert all(words in found for words in ("Line 9: `plot`", "`explain`", "`where`", "Part 2 is earned"))
    assert "expect" not in found and not any(warnings(one, set_up(one, "")) for one in map(load, range(1, 7)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "week").mkdir()
    (tmp_path / "week" / "d.csv").write_text("y,treatment\n1,H\n2,H\n4,H\n5,L\n7,L\n9,L\n")
    (tmp_path / "week" / "e.exercise").write_text(exercise_text('data "d.csv"', TEST, QUESTIONS))
    return tmp_path / "week"


def test_a_handout_keeps_the_hints_and_gives_nothing_away(folder, capsys):
    assert main(["learn", "week/e.exercise", "--handout", "week/h.exercise"]) == 0
    assert "d.csv" in capsys.readouterr().out
    text = (folder / "h.exercise").read_text()
    assert not any(words in text for words in ("y ~", "p_value", "Normal, please", "It does not"))
    attempt = Attempt(load("week/h.exercise"), "Ada", Listener())
    assert "Compare two models." in said(attempt, "hint") and "answer matters yes" in said(attempt, "task")
    enter(attempt, 'data "d.csv"; ' + TEST + "answer p p_value; answer matters yes; answer shift 4.67")
    assert "no solution to mark by" in said(attempt, "submit")
    (row,) = grade("week/e.exercise", {"other": attempt.answer_text()}).rows
    assert (row["points"], row["signed"], row["same_data"], row["errors"]) == (4, "Ada", True, "")
    assert main(["learn", "week/e.exercise", "--handout", "week/d.csv"]) == 1


def test_a_handout_replaces_only_a_handout(folder, capsys):
    (folder / "f.exercise").write_text(exercise_text("data sim1", TEST))
    (folder / "raw.csv").write_text("a,b\n1,2\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["learn", "--handout", "week/e.exercise", "week/f.exercise"]) == 1  # as the shell expands week*
    assert "an exercise with solutions" in capsys.readouterr().err
    assert main(["learn", "week/f.exercise", "--handout", "week/raw.csv"]) == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    for source in ("week/e.exercise", "week/f.exercise"):
        assert main(["learn", source, "--handout", "h.exercise"]) == 0
    assert load("h.exercise").data.text.strip() == "data sim1"


def test_neither_marks_nor_an_answer_replace_an_exercise(folder):
    text = exercise_text("data sim1", TEST)
    for name in ("old.csv", "old.lap"):
        (folder / name).write_text(text)
    (folder / "ada.lap").write_text(TEST)
    assert main(["grade", "week/e.exercise", "week/ada.lap", "--to", "week/old.csv"]) == 1
    attempt = Attempt(load("week/e.exercise"))
    enter(attempt, TEST)
    with pytest.raises(LapError, match="an exercise with solutions"):
        attempt.prompt.handle('submit "week/old.lap"')
    assert (folder / "old.csv").read_text() == (folder / "old.lap").read_text() == text


def test_a_handout_has_no_comments_in_its_data():
    data = '# The true means are equal.\ndata """\ny,g\n1,#a\n2,b\n4,b\n""" # secret\n  # too\nlet z = y + # and\n 1'
    copy = read(handout(exercise_of(data, "fit y ~ g"), []), "h")
    assert copy.data.text == '\ndata """\ny,g\n1,#a\n2,b\n4,b\n"""\nlet z = y +\n 1'


def test_a_handout_reads_the_file_that_only_the_solution_names(folder):
    (folder / "doses.csv").write_text("treatment,dose\nH,10\nL,1\n")
    solution = 'join "doses.csv" by=treatment; fit y ~ dose'
    (folder / "e.exercise").write_text(exercise_text('data "d.csv"', solution))
    assert main(["learn", "week/e.exercise", "--handout", "week/doses.csv"]) == 1
    assert main(["learn", "week/e.exercise", "--handout", "week/h.exercise"]) == 0
    attempt = Attempt(load("week/h.exercise"), "Ada")
    enter(attempt, solution)
    assert grade("week/e.exercise", {"Ada": attempt.answer_text()}).rows[0]["passed"]


def test_only_the_exercises_own_files_can_be_read(folder):
    (folder / "marks.csv").write_text("y\n1\n")
    with pytest.raises(LapError, match="safe mode"):
        enter(Attempt(load("week/e.exercise")), 'data "marks.csv"')
    for name, words in (("../d.csv", "own folder"), ("absent.csv", "needs the file")):
        (folder / "e.exercise").write_text(exercise_text(f'data "{name}"', TEST))
        with pytest.raises(LapError, match=words):
            Attempt(load("week/e.exercise"))
