"""Each exercise passes its solution, and fails wrong answers with the right hint."""

import pytest
from classroom import marks_of

import lapdsl
from lapdsl.teaching.exercises.file import course, load

H19 = "noise p=75.53 q=0.4999; fit CpG13 ~ parity; compare ~ 1; "
PEOPLE = H19.replace("parity", "parity + (1 | row)")
GENTOO = 'where species == "Gentoo"; '
STUDY = "fit y ~ treatment; compare ~ 1; "

WRONG = [
    (1, "fit foodexp ~ 1; fit foodexp ~ 1", 1, "law", "needs `noise normal`"),
    (1, "noise normal; fit income ~ 1", 1, "response", "`foodexp` goes on the left"),
    (1, "noise normal; fit foodexp ~ income", 1, "terms", "needs no predictor"),
    (1, "noise normal; fit foodexp ~ 1; noise laplace", 2, "missing", "once more"),
    (2, "noise laplace; " + STUDY, 1, "law", "brings the starting one back"),
    (2, f"{STUDY}noise laplace; {STUDY}", 2, "law", "classical analysis is `noise normal`"),
    (2, f"{STUDY}noise normal; compare ~ 1", 2, "law", "fit again after `noise`"),
    (2, "noise normal; fit y ~ treatment; compare y ~ 0", 2, "null", "all samples share one value"),
    (2, "noise p=53.41 q=0.0314; fit y ~ treatment; compare ~ 1 test=wald", 3, "test", "Leave out `test=`"),
    (3, "fit stack.loss ~ .; compare ~ 1", 2, "null", "all three predictors at once"),
    (3, "noise normal; fit stack.loss ~ .; drop1", 2, "law", "outlying days"),
    (3, "fit stack.loss ~ Air.Flow + Acid.Conc.; drop1", 1, "terms", "the only predictor"),
    (3, "fit Acid.Conc. ~ stack.loss; compare ~ 1", 1, "response", "what is to be explained"),
    (4, "fit body_mass_g ~ species + sex; compare ~ species", 1, "interaction", "by construction"),
    (4, "fit body_mass_g ~ species + sex; compare ~ species", 2, "missing", "no test"),
    (4, "fit body_mass_g ~ species * sex; compare ~ 1", 1, "null", "only the gap is the same"),
    (4, GENTOO + "fit bill_length_mm ~ sex + year; compare ~ sex", 2, "factor", "Write `factor(year)`"),
    (4, "fit bill_length_mm ~ sex + factor(year); compare ~ sex", 2, "rows", "Choose the Gentoo"),
    (5, "data sim2; " + STUDY, 1, "data", "yours alone"),
    (5, "noise p=53.41 q=0.0314; " + STUDY, 1, "law", "brings it back"),
    (5, STUDY + "compare ~ 1 test=exact draws=999", 2, "test", "instead of shuffling"),
    (5, STUDY + "compare ~ 1 test=permutation draws=99", 2, "draws", "coarse"),
    (6, H19.replace("13", "9"), 1, "response", "site in question"),
    (6, H19 + "compare ~ 1 test=exact draws=999", 2, "test", "no cure here"),
    (6, H19 + "noise laplace p=75.53; fit CpG13 ~ parity; compare ~ 1", 3, "law", "Type `noise auto`"),
    (6, H19.replace("4999", "4999 trust=true"), 1, "law", "leave out `trust=true`"),
]


def test_there_are_six_with_three_wrong_answers_each():
    numbers = [case[0] for case in WRONG]
    assert len(course()) == 6 and all(numbers.count(number) >= 3 for number in range(1, 7))


@pytest.mark.parametrize("number", range(1, 7))
def test_the_solution_passes_and_doing_nothing_fails(number):
    exercise = load(str(number))
    solution = "".join(part.solution.text for part in exercise.parts)
    assert not any(one.fault for one in marks_of(exercise, "seed 9\n" + solution))
    assert all(one.fault.mistake == "missing" for one in marks_of(exercise, "data"))
    assert exercise.lesson and all(part.hints for part in exercise.parts)


@pytest.mark.parametrize("law", ["p=75.53 q=0.4999", "laplace p=75.53"])
def test_either_form_of_the_instruments_law_ends_the_h19_story(law):
    assert marks_of(load(6), PEOPLE.replace("p=75.53 q=0.4999", law))[-1].fault is None


@pytest.mark.parametrize(("typed", "points"), [("p_value", 1), ("law_p_value", 0), ("9.94e-46", 0)])
def test_the_published_test_earns_its_point_only_with_the_p_value_to_report(typed, points):
    assert marks_of(load(6), f"{H19}answer publish {typed}")[0].points == points


@pytest.mark.parametrize(("number", "answer", "part", "mistake", "hint"), WRONG)
def test_a_wrong_answer_gets_its_hint(number, answer, part, mistake, hint):
    mark = [one for one in marks_of(load(str(number)), answer) if not one.part.question][part - 1]
    assert mark.fault.mistake == mistake and hint in mark.feedback


@pytest.mark.parametrize(
    ("number", "quoted", "script"),
    [
        (1, "624.15", "data engel; noise normal; fit foodexp ~ 1; expect estimate ~= #"),
        (1, "582.54", "data engel; noise laplace; fit foodexp ~ 1; expect estimate ~= #"),
        (1, "580", "data engel; fit foodexp ~ 1; expect estimate ~= # tol=5"),
        (2, "0.38", f"data sim1; noise normal; {STUDY}expect p_value ~= #"),
        (2, "0.000015", f"data sim1; noise p=53.41 q=0.0314; {STUDY}expect p_value ~= #"),
        (3, "0.02", "data stackloss; fit stack.loss ~ Acid.Conc.; drop1; expect p_value ~= #"),
        (3, "0.18", "data stackloss; fit stack.loss ~ .; drop1; expect p_value ~= #"),
        (4, "0.0003", "data penguins; fit body_mass_g ~ species * sex; drop1; expect p_value ~= #"),
        (4, "0.0007", f"data penguins; {GENTOO}fit bill_length_mm ~ sex + factor(year); drop1; expect p_value ~= #"),
        (4, "670", 'data penguins; fit body_mass_g ~ species * sex; expect coef("sexmale") ~= # tol=10'),
        (4, "1.7", f"data penguins; {GENTOO}fit bill_length_mm ~ sex + factor(year); expect estimate ~= #"),
        (4, "0.9", f"data penguins; {GENTOO}fit bill_length_mm ~ sex + year; expect estimate ~= #"),
        (2, "0.0005", f"data sim1; {STUDY}expect p_value ~= #"),
        (6, "201.5", f"data h19; {H19}expect statistic ~= #"),
        (6, "1e-45", f"data h19; {H19}expect law_p_value ~= #"),
        (6, "0.02", f"data h19; {H19}expect p_value ~= #"),
        (6, "0.038", f"data h19; {PEOPLE}expect p_value ~= #"),
        (6, "0.29", f'data h19; {PEOPLE}groups; expect sd("row") ~= #'),
        (6, "0.018", f"data h19; {PEOPLE}groups; expect sd ~= #"),
        (6, "0.045", f"data h19; {H19}compare ~ 1 test=permutation; expect p_value ~= # tol=0.006"),
        (6, "0.03", "data h19; fit CpG13 ~ parity; drop1; expect p_value ~= #"),
    ],
)
def test_the_lessons_quote_true_numbers(number, quoted, script):
    assert quoted in load(str(number)).lesson
    assert lapdsl.run(script.replace("#", quoted))[-1].rows[0]["passed"]
