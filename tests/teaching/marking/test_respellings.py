"""No right answer fails and no real mistake passes, however either is typed."""

from itertools import islice

import pytest
from classroom import exercise_of, marks_of
from respelling import TASKS, TRIAL, trial

PENGUINS = "data penguins; let mass = body_mass_g, bill = bill_length_mm"
PAIRED = "fit y ~ factor(visit) + (1 | subject); compare ~ 1"
CHANGES = 'let v = paste0("v", visit); unstack y names=v by=subject; fit I(v2 - v1) ~ 1; '
AVERAGED = "average y by=subject; fit y ~ arm; drop1"
SEXES, MALES_FIRST = "fit mass ~ sex; ", 'factor sex ref="male"; '


@pytest.mark.parametrize("number", range(len(TASKS)))
def test_both_ways(number):
    outcomes = list(islice(trial(TASKS[number], respellings=8, repeats=1, seed=number), 14))
    assert [outcome for outcome in outcomes if outcome.passed != (outcome.mistake is None)] == []
    assert [outcome for outcome in outcomes if outcome.mistake is None and outcome.errors] == []
    assert {outcome.passed for outcome in outcomes} == {True, False}


def mistake(data, solution, answer):
    (mark,) = marks_of(exercise_of(data, f"noise normal; {solution}"), f"noise normal; {answer}")
    return mark.fault and mark.fault.mistake


@pytest.mark.parametrize(
    ("solution", "answer", "named"),
    [
        (PAIRED, "fit y ~ visit + subject; drop1", None),
        (PAIRED, "fit y ~ visit + Error(subject); anova", None),
        (PAIRED, CHANGES + "compare ~ 0", None),
        (PAIRED, CHANGES + "summary", None),
        (PAIRED, "fit y ~ visit; drop1", "groups"),
        ("fit y ~ visit + subject; compare ~ subject", PAIRED, None),
        ("fit y ~ visit; drop1", PAIRED, "groups"),
        ("fit y ~ arm + (1 | subject); drop1", AVERAGED, None),
        ("fit y ~ arm + (1 | subject); drop1", "fit y ~ arm + subject; anova", "groups"),
        (AVERAGED, "fit y ~ arm + (1 | subject); drop1", None),
        (AVERAGED, "fit y ~ arm; drop1", "data"),
        ("fit y ~ arm + (1 | centre / subject); drop1", "fit y ~ arm + (1 | subject) + (1 | centre); drop1", None),
        ("fit y ~ arm + (1 | subject); compare . ~ . - (1 | subject)", "fit y ~ arm + (1 | subject); drop1", "missing"),
        ("fit y ~ arm spread=arm; drop1", "fit y ~ arm spread=arm; summary", None),
        ("fit y ~ arm spread=arm; drop1", "fit y ~ arm; drop1", "spread"),  # the same t in groups of one size
        ("describe y by=visit", "factor visit ref=2; describe y, age by=visit", None),
        ("describe y by=arm", "describe age by=arm", "result"),
    ],
)
def test_groups_and_spread_are_part_of_a_test(solution, answer, named):
    assert mistake(TRIAL, solution, answer) == named


def test_leaving_out_groups_is_a_mistake_even_where_they_do_not_differ():
    data = (
        'data """\ny,g,a\n' + "".join(f"{y},g{at // 2},{at % 2}\n" for at, y in enumerate([1, 9, 5, 6, 2, 8])) + '"""'
    )
    assert mistake(data, "fit y ~ a + (1 | g); drop1", "fit y ~ a; drop1") == "groups"


@pytest.mark.parametrize(
    ("solution", "answer", "named"),
    [
        (SEXES + "compare ~ 1", SEXES + "means sex pairs=true", None),
        (SEXES + "summary", SEXES + "anova", None),
        (SEXES + "means sex", SEXES + 'predict sex=["male", "female"]', None),
        (SEXES + "drop1; compare ~ 1 alternative=doubled", SEXES + "drop1", None),
        (SEXES + "compare ~ 1 alternative=greater", MALES_FIRST + SEXES + "compare ~ 1 alternative=less", None),
        (SEXES + "compare ~ 1 alternative=less", MALES_FIRST + SEXES + "compare ~ 1 alternative=less", "alternative"),
        ("fit mass ~ species; confint", 'factor species ref="Gentoo"; fit mass ~ species; confint', None),
        ('factor species ref="Gentoo"; fit mass ~ species; confint', "fit mass ~ species; confint", "result"),
        ("fit log(mass) ~ species; means pairs=true", "fit log10(mass) ~ species; means pairs=true", None),
        ("fit mass ~ log(bill); confint", "fit mass ~ log10(bill); confint", None),
        ("fit mass ~ bill; predict bill=40", "fit mass ~ bill_length_mm; predict bill_length_mm=40", None),
        ("fit mass ~ bill; drop1", "fit bill ~ mass; drop1", "response"),
        ("fit mass ~ bill; confint", "let kg = mass / 1000; fit kg ~ bill; confint", None),
        ("fit log(mass) ~ sex; means pairs=true", "fit log(mass / 1000) ~ sex; means pairs=true", None),
        ("fit mass ~ 1", "fit mass - 4000 ~ 1", "response"),
        ("fit mass ~ sex; means sex", "fit mass - 4000 ~ sex; means sex", "result"),
        ("fit mass - bill ~ sex; means sex", "fit bill - mass ~ sex; means sex", None),
        ("noise quantile tau=0.9; fit mass - bill ~ 1", "noise quantile tau=0.9; fit bill - mass ~ 1", "response"),
        ("noise laplace p=1; fit mass ~ bill", "noise laplace p=1; fit mass / 1000 ~ bill", "response"),
        ("fit mass ~ bill + sex; compare ~ bill", "fit mass - 99 * bill ~ bill + sex; compare ~ bill", None),
        ("fit mass ~ bill + sex; compare ~ sex", "fit mass - 99 * bill ~ bill + sex; compare ~ sex", "response"),
        ("fit mass ~ log(bill); confint", "let b = log10(bill); fit mass ~ b; confint", None),
        (SEXES + 'estimate coef("sexmale")', SEXES + "means sex pairs=true", None),
        (SEXES + 'estimate coef("sexmale")', SEXES + "confint", None),
        (SEXES + 'predict sex="male"', SEXES + "predict", "result"),
        (SEXES + "means sex", SEXES + "predict", "missing"),
        (SEXES + "confint", "noise normal trust=true; " + SEXES + "confint", None),
        ("noise laplace; " + SEXES + "confint", "noise laplace trust=true; " + SEXES + "confint", "law"),
        ("noise binomial; fit sex ~ bill; confint", "noise auto; fit sex ~ bill; confint", None),
        ("noise auto; fit sex ~ bill; drop1", "noise binomial; fit sex ~ bill; compare ~ 1", None),
        ("noise auto; " + SEXES + "drop1", "noise auto; " + SEXES + "compare ~ 1 test=lr", None),
        ("noise auto; fit mass - bill ~ sex; drop1", "noise auto; fit mass ~ sex + offset(bill); drop1", None),
        (SEXES + "predict", SEXES + "predict", None),
        ("fit mass - bill ~ sex; drop1", "fit mass ~ sex + offset(bill); drop1", None),
        ("fit mass - bill ~ 1; compare ~ 0", "fit mass ~ offset(bill); compare ~ 0 + offset(bill)", None),
        ("let d = bill - mass; fit d ~ 1; confint", "fit mass ~ offset(bill); confint", None),
        ("fit mass ~ offset(bill)", "fit mass - bill ~ 1", None),
        ("fit mass - bill ~ sex; drop1", "fit mass ~ sex + offset(2 * bill); drop1", "response"),
        ("fit mass - bill ~ sex; drop1", "fit mass ~ offset(bill); compare ~ 0 + offset(bill)", "terms"),
        (SEXES + 'estimate coef("sexmale") null=500', SEXES + "confint", "missing"),
        ("noise binomial; fit sex ~ bill; confint", MALES_FIRST + "noise binomial; fit sex ~ bill; confint", None),
    ],
)
def test_a_result_is_judged_by_what_it_estimates_or_tests(solution, answer, named):
    assert mistake(PENGUINS, solution, answer) == named
