"""The exercise file, and what a teacher is told about a faulty one."""

import pytest
from classroom import exercise_of, exercise_text

from lapdsl import LapError
from lapdsl.report.html import prose
from lapdsl.teaching.exercises.file import load, read
from lapdsl.teaching.exercises.setup import set_up

GOOD = exercise_text("data sim1", "fit y ~ 1")  # its solution is line 8


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("fit y ~ 1", 1, "not an exercise"),
        ("", 1, "not an exercise"),
        (GOOD.replace("exercise 3", "exercise 4"), 1, "format 4"),
        (GOOD.replace("[title: T]", "# a comment\nwords\n[title: T]"), 3, "in no section"),
        (GOOD.replace("[title: T]", "[title]\nT"), 2, "[title: Mean or median?]"),
        (GOOD.replace("[task]\n", ""), 3, "in no section"),
        (GOOD.replace("[task]\nDo it.\n", ""), 1, "no `[task]`"),
        (GOOD + "[hnt]\nx", 9, "did you mean `hint`"),
        (GOOD + "[hint: x]", 9, "stands alone"),
        (GOOD + "[hint]\n\n", 9, "empty"),
        (GOOD + "[mistake law]\nx", 9, "[mistake: law]"),
        (GOOD + "[mistake: nul]\nx", 9, "did you mean `null`"),
        (GOOD + "[mistake: law]\nx\n[mistake: law]\ny", 11, "twice"),
        (GOOD + "[task]\nx", 9, "twice"),
        (GOOD + "[points: -1]", 9, "positive"),
        (GOOD.replace("[task]", "[points: 2]\n[task]"), 3, "after one"),
        (GOOD + "compare y ~ tretment", 9, "did you mean `treatment`"),
        (GOOD + "compare y ~ (", 9, ""),
        (GOOD + 'expect n == 41 hint="one more"', 9, "one more"),
        (GOOD + "compare y ~ 1", 7, "with itself"),
        (GOOD + "[solution]\nnoise normal", 9, "no result to mark"),
        (GOOD.replace("data sim1", "noise normal"), 5, "loads no data"),
        (GOOD.replace("data sim1", 'data "mine.csv"'), 6, "no files"),
        (GOOD.replace("data sim1", "noise normal sd=1; simulate n=3 means=[1]\nexpect n == 4"), 7, "50 drawings"),
    ],
)
def test_a_fault_is_reported_by_its_line(text, line, words):
    with pytest.raises(LapError) as caught:
        set_up(read(text, "t.exercise"), "")
    assert (caught.value.file, caught.value.line) == ("t.exercise", line) and words in caught.value.message


def test_parts_take_the_sections_that_follow_them():
    general = "[hint]\nfirst\n[mistake: law]\nany\n[mistake: null]\nboth\n[solution]"
    more = "[points: 1.5]\n[hint]\nOne\nline.\n\n  [kept]\n- a\n- b\nc\n[Solution: Two]\nsummary\n[mistake: law]\nown"
    exercise = read(exercise_text("data sim1", "fit y ~ 1", more).replace("[solution]", general), "t")
    first, second = exercise.parts
    assert exercise.hints == ["first"] and first.hints == ["One line.\n\n  [kept]\n -  a\n -  b c"]
    assert (first.advice, second.advice) == ({"law": "any", "null": "both"}, {"law": "own", "null": "both"})
    assert (second.label, exercise.points) == ("Two", 2.5)


def test_a_list_item_may_wrap_onto_indented_lines():
    task = "Do this:\n\n1. Fit the\n   model, and\n   test it.\n   - now\n2. Stop.\n\n    fit y ~ x"
    shown = read(GOOD.replace("Do it.", task), "t").task
    assert shown == "Do this:\n\n 1.  Fit the model, and test it.\n   - now\n 2.  Stop.\n\n    fit y ~ x"


@pytest.mark.parametrize(
    ("hint", "shown"),
    [
        ("Type ``fit `height cm` ~ x`` or `anova`.", "Type [fit `height cm` ~ x] or [anova]."),
        ("Type `fit `height cm` ~ log(`a b`)`, or `anova`.", "Type [fit `height cm` ~ log(`a b`)], or [anova]."),
        ("`` `a b` `` is a name", "[`a b`] is a name"),
        ("``a b` ~ x` and ``a b` ~ `c d``", "[`a b` ~ x] and [`a b` ~ `c d`]"),
        ("`a`, `+` and `(`b; `", "[a], [+] and [(]b; `"),
    ],
)
def test_code_in_a_hint_may_hold_backticks(hint, shown):
    assert prose([hint]).replace("<code>", "[").replace("</code>", "]") == shown


def test_inline_data_in_a_file_saved_by_notepad(tmp_path):
    text = exercise_of('data """\nGröße\n1\n2\n7\n"""', "noise laplace; fit Größe ~ 1").source.text
    (tmp_path / "e.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert set_up(load(tmp_path / "e.txt"), "").solutions[0][0].result.rows[0]["estimate"] == pytest.approx(2)


def test_the_course_by_number_or_name():
    assert load("6").title == load("h19").title == load("6-h19").title
    with pytest.raises(LapError, match="did you mean `null-model`"):
        load("nul-model")


def test_the_words_of_the_first_format_stay():
    mistakes = "data response rows law weights factor interaction terms null test draws result missing"
    text = (
        "lapdsl exercise 1\n# a comment\n[title: T]\n[task]\nDo it.\n[data]\ndata sim1\n[solution: one]\nfit y ~ 1\n"
        "[points: 0.5]\n[hint]\nH\n[lesson]\nL\n" + "".join(f"[mistake: {name}]\nM\n" for name in mistakes.split())
    )
    exercise = read(text, "e")
    (part,) = exercise.parts
    assert (exercise.title, exercise.task, exercise.lesson) == ("T", "Do it.", "L")
    assert (part.label, part.points, part.hints, " ".join(part.advice)) == ("one", 0.5, ["H"], mistakes)
