"""Marking goes by meaning."""

import numpy as np
import pytest
from classroom import exercise_of, marks_of

from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.stamp import seed_of

DATA = "data penguins; let mass = body_mass_g, bill = bill_length_mm"
YEARS = "fit mass ~ sex + factor(year); compare mass ~ sex"


def mistake(solution, answer, data=DATA):
    (mark,) = marks_of(exercise_of(data, solution), answer)
    return mark.fault and mark.fault.mistake


@pytest.mark.parametrize(
    "answer",
    [
        "fit mass ~ factor(year) + sex; compare . ~ . - factor(year)",
        "factor year ref=2009; a <- fit mass ~ sex; b <- fit mass ~ 0 + year + sex contrasts=sum; compare b, a",
        "compare mass ~ sex, mass ~ sex + poly(year, 2)",
        "fit body_mass_g ~ sex; compare ~ sex + I(year == 2008) + I(year == 2009)",
        "let m = mass / 10 * 10; noise auto; fit m ~ sex + factor(year); anova",
        "fit mass ~ factor(year) + sex; drop1",
        'where sex != "female" | sex == "female"; ' + YEARS,
        "compare mass ~ 1, mass ~ sex, mass ~ sex + factor(year)",
        f"noise normal; fit bill ~ island; anova; noise auto; {YEARS}; compare ~ 1; data sim1; fit y ~ 1",
    ],
)
def test_other_spellings_pass(answer):
    assert mistake(YEARS, answer) is None


@pytest.mark.parametrize(
    ("answer", "named"),
    [
        ("noise normal; " + YEARS, "law"),
        ("noise laplace; " + YEARS, "law"),
        ("noise laplace p=0.002; " + YEARS, "law"),
        (YEARS.replace("mass", "bill"), "response"),
        (YEARS.replace("mass", "log(mass)"), "response"),
        ("let mass = mass + bill; " + YEARS, "data"),
        ("fit mass ~ 1; simulate; " + YEARS, "data"),
        ("data sim1; fit y ~ treatment; compare ~ 1", "data"),
        ("where mass < 6000; " + YEARS, "rows"),
        ("fit mass ~ sex + factor(year) weights=bill; compare ~ sex", "weights"),
        ("fit mass ~ sex + year; compare ~ sex", "factor"),
        ("fit mass ~ sex * factor(year); compare ~ sex", "terms"),
        ("fit mass ~ factor(year); compare ~ 1", "terms"),  # though it also has more rows
        ("fit mass ~ sex + factor(year) + offset(bill); drop1", "terms"),
        ("compare mass ~ sex, mass ~ sex + factor(year), mass ~ sex + factor(year) + species", "terms"),  # another p
        ("fit mass ~ sex + factor(year); compare ~ 1", "null"),
        ("fit mass ~ factor(year) + sex; anova", "null"),
        (YEARS + " test=score", "test"),
        (YEARS + " test=none", "missing"),
        ('fit mass ~ sex + factor(year); print "P = 0.0123"; expect n == 333', "missing"),
        ("noise normal; fit bill ~ island; anova; noise auto; fit mass ~ sex + year; drop1", "factor"),
    ],
)
def test_mistakes_are_named(answer, named):
    assert mistake(YEARS, answer) == named


RANDOM = "data sim1; let pair = seq(1, 40) %% 4"
SHUFFLED = "fit y ~ treatment; compare ~ 1 test=permutation draws="
POWER = "noise laplace p=9; power means=[0, 0.1] draws=40 "
TWO = "noise normal; fit mass ~ sex + bill; "


@pytest.mark.parametrize(
    ("solution", "answer", "named"),
    [
        ("noise normal; " + YEARS, f"noise normal; {YEARS} test=wald", None),
        ("fit mass ~ sex * species", "fit mass ~ species + sex", "interaction"),
        ("fit mass ~ sex * species", "fit mass ~ species:sex", None),
        ("fit mass ~ year", "fit mass ~ factor(year)", "terms"),
        (TWO + "anova type=2", TWO + "compare ~ sex; compare ~ bill", None),
        (TWO + "anova type=2", TWO + "compare ~ sex", "null"),
        (TWO + "summary", TWO, "missing"),
        (TWO + "summary se=sandwich", TWO + "summary", "result"),
        (TWO + "confint level=0.9", "noise normal; m <- fit mass ~ bill + sex; fit mass ~ 1; confint m level=.9", None),
        (TWO + "confint level=0.9", TWO + "confint", "result"),
        (TWO + "confint method=basic draws=50", TWO + "confint method=basic draws=60 seed=1 resample=pairs", None),
        (TWO + "confint method=basic draws=50", TWO + "confint method=percentile draws=50", "result"),
        (TWO + 'predict bill=40, sex="male"', TWO + 'predict sex="male" bill=[30, 40]', None),
        (TWO + 'estimate 2 * coef("bill")', TWO + 'estimate coef("bill") + coef("bill")', None),
        (TWO + "means sex pairs=true", TWO + "means sex", "result"),
        (TWO + "power ~ sex draws=40", TWO + "power . ~ . - bill draws=40", None),
        (TWO + "power ~ sex draws=40", TWO + "power draws=40", "null"),
        (POWER + "n=10", POWER + "n=[5, 10] seed=3", None),
        (TWO + "check draws=99", TWO + "check draws=199 seed=2", None),
        (TWO + "compare laws", TWO + "compare laws, ~ sex", None),
        (TWO + "compare laws", TWO + "compare laws, ~ bill", "result"),
        ("scan [mass, bill] ~ sex test=lr", "scan [bill, mass] ~ sex test=lr", None),
        ("scan [mass, bill] ~ sex test=lr", "scan [bill, mass] ~ sex test=rank", "result"),
        (POWER + "n=10", POWER + "n=11", "result"),
        (POWER + "n=10", POWER.replace("9", "8") + "n=10", "law"),
    ],
)
def test_other_kinds_of_result(solution, answer, named):
    assert mistake(solution, answer) == named


@pytest.mark.parametrize(
    ("solution", "answer", "named"),
    [("99", "199 seed=4", None), ("99", "98", "draws"), ("99 strata=pair", "99", "test")],
)
def test_random_tests_are_marked_by_what_they_are(solution, answer, named):
    assert mistake(SHUFFLED + solution, SHUFFLED + answer, RANDOM) == named


@pytest.mark.parametrize("law", ["auto", "laplace", "normal", "quantile"])
@pytest.mark.parametrize("statement", ["compare ~ b test=wald", "drop1", "confint", "means a pairs=true"])
def test_an_effect_of_exactly_zero_is_the_same_whatever_the_rounding(law, statement):
    rows = [
        f"{y + shift:.1f},{a},{b}"
        for a in "uv"
        for b, shift in (("p", 0), ("q", 0.1), ("r", 0.7))
        for y in (0.1, 0.3, 0.4)
    ]
    data = 'data """\ny,a,b\n{}\n"""'.format("\n".join(rows))
    solution, answer = (f"noise {law}; fit y ~ {terms}; {statement}" for terms in ("a + b", "b + a"))
    assert mistake(solution, answer, data) is None


def test_the_draws_of_another_test_are_no_second_mistake():
    exercise = exercise_of("data sim1", SHUFFLED + "99", "[solution]\ncompare ~ 1 test=rank")
    marks = marks_of(exercise, "fit y ~ treatment; compare ~ 1 test=exact draws=19")
    assert [mark.fault.mistake for mark in marks] == ["test", "test"]


def test_a_fit_counts_unless_it_only_leads_to_a_later_result():
    solution = "fit y ~ treatment; noise normal; fit y ~ treatment; compare ~ 1"
    assert mistake(solution, "noise normal; compare y ~ 1, y ~ treatment", "data sim1") == "missing"
    answer = "noise normal; compare y ~ 1, y ~ treatment; noise auto; fit y ~ treatment"
    assert mistake(solution, answer, "data sim1") is None


DRAWN = "noise laplace p=9; simulate n=8 means=[0, 0.1]"


def values(data, student):
    return set_up(exercise_of(data, "fit y ~ group"), student).start.table.columns["y"].values


def test_each_student_has_data_of_their_own():
    assert np.array_equal(values(DRAWN, "Zoë Ng"), values(DRAWN, "zoe\u0308_ng"))
    assert not np.array_equal(values(DRAWN, "Zoë Ng"), values(DRAWN, "Zoe Ng"))
    assert np.array_equal(values(f"seed 1; {DRAWN}", "a"), values(f"seed 1; {DRAWN}", "b"))
    assert set_up(exercise_of(f"{DRAWN}; seed 1", "fit y ~ 1"), "a").personal
    assert seed_of("Ada Lovelace") == 0x8051AF41438A  # the first 12 digits of: printf adalovelace/0 | sha256sum


def test_the_law_and_model_that_made_the_data_stay_hidden():
    start = set_up(exercise_of(f"{DRAWN}; truth <- fit y ~ group", "fit y ~ 1"), "a").start
    assert (start.law, start.current, start.models, start.last, start.history) == (None, None, {}, None, ())


def test_data_are_drawn_again_until_they_meet_the_expectations():
    students = "abcdefgh"
    assert not all(values(DRAWN, student).mean() > 0.07 for student in students)
    chosen = f"{DRAWN}; noise normal; fit y ~ 1; expect estimate > 0.07"
    assert all(values(chosen, student).mean() > 0.07 for student in students)
