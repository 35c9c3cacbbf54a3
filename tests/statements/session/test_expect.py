import pytest
from support import error_of, last

import lapdsl
from lapdsl.cli import main

PAPER = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1; "
ENGEL = "data engel; noise laplace; "
PENGUINS = "data penguins; noise normal; fit body_mass_g ~ species * sex; "


def row(script):
    result = last(script)
    assert result.kind == "expect"
    (only,) = result.rows
    return only


@pytest.mark.parametrize(
    ("condition", "passed"),
    [
        ("p_value < 0.001", True),
        ("p_value > 0.001", False),
        ("statistic ~= 18.75", True),  # it is 18.74797
        ("statistic ~= 18.74", False),
        ("statistic ~= 18.750", False),
        ("statistic ~= 18.748", True),
        ("statistic ~= 19", True),
        ("18.7 ~= statistic", True),
        ("statistic ~= 18.74 tol=0.01", True),
        ("statistic ~= 18.73 tol=0.01", False),
        ("p_value ~= 1.49e-5", True),
        ("p_value ~= 1.48e-5", False),
        ("0.125 ~= 0.13 & 0.125 ~= 0.12", True),
        ("statistic ~= 1e999 tol=1", False),
        ('coef("treatmentL") ~= -0.0286', True),
        ('coef("treatmentL") ~= 0.0286', False),
        ('coef("(Intercept)") + coef("treatmentL") ~= 0.453082', True),
        ('2 * (loglik - loglik("y~1")) ~= statistic tol=1e-8', True),
        ("-log10(p_value) > 4 & abs(df) == 1 & n == 40", True),
        ("statistic ~= 18.75 & n ~= 41", False),
        ("n == 41 | statistic ~= 18.75", True),
        ('test == "lr" & reference %in% ["chisq", "F"]', True),
        ('"wald" == test', False),
        ('!note("scale")', True),
        ('note("scale")', False),
        ('p_value("y ~ 1") < 2', False),  # missing
        ('!(p_value("y ~ 1") < 2)', False),
        ('is.na(p_value("y ~ 1"))', True),
    ],
)
def test_conditions(condition, passed):
    assert row(f"{PAPER}expect {condition}")["passed"] is passed


def test_a_failure_is_a_result_with_the_value_and_the_hint():
    failed = row(PAPER + "expect n == 40 &\n statistic < 3")
    assert failed == {
        "expression": "n == 40 & statistic < 3",
        "actual": pytest.approx(18.74797),
        "passed": False,
        "message": "n is 40, statistic is 18.747972",
    }
    hinted = last(PAPER + 'expect 3 > statistic hint="Look again"')
    assert hinted.rows[0]["message"] == "Look again" and hinted.rows[0]["actual"] == failed["actual"]
    assert "FAILED" in repr(hinted) and "18.74797" in repr(hinted) and "Hint: Look again" in repr(hinted)
    assert "Look again" not in repr(last(PAPER + 'expect n > 3 hint="Look again"'))


def test_the_script_goes_on_with_the_same_last_result_and_exits_with_3():
    results = lapdsl.run(PAPER + "expect df == 2; explain; expect df == 1")
    assert [r.rows[0]["passed"] for r in results if r.kind == "expect"] == [False, True]
    assert main(["-e", PAPER + "expect df == 2; expect df == 1"]) == 3
    assert main(["-e", PAPER + "expect df == 1"]) == 0


@pytest.mark.parametrize(
    "script",
    [
        PENGUINS + 'anova; expect df("species") == 2 & df("sex") == 1 & p_value("sex:species") == p_value',
        PENGUINS + 'means species:sex; expect estimate("Adelie", "male") ~= 4043.49',
        PENGUINS + 'means species:sex; expect estimate(sex="male", species="Adelie") ~= 4043.49',
        PENGUINS + 'expect coef("sexmale:speciesGentoo") == estimate & unique',
        ENGEL + "fit foodexp ~ income; predict income=[0, 9]; expect estimate(income=0) ~= 81.48",
        ENGEL + 'm <- fit foodexp ~ income; fit foodexp ~ 1; summary m; expect coef("income") ~= 0.56',
        ENGEL + 'fit foodexp ~ income; noise normal; expect coef("income") ~= 0.56 & law == "normal"',
        'data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity; compare ~ 1; expect note("scale")',
        'data h19; expect max("CpG9") == 1 & max(1, n) == 41',
        "noise p=53.41 q=0.0314; expect nu ~= 2862.7101",
    ],
)
def test_rows_coefficients_and_facts(script):
    assert row(script)["passed"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("expect 1 < 2", "no result yet"),
        (PAPER + "expect p_valu < 1", "did you mean `p_value`"),
        (PAPER + "expect test == lr", 'as in "lr"'),
        (PAPER + "expect p_value", "not true or false"),
        (PAPER + "expect df = 1", "`==`"),
        (PAPER + "expect df < 1 tol=1", "`tol` is for `~=`"),
        (PAPER + "expect df ~= n", "add `tol=`"),
        (PAPER + "expect df ~= 1e999999999999", "beyond"),
        (PAPER + "expect df ~= [1, 2]", "one number"),
        (PAPER + "expect test ~= 1", "is text"),
        (PAPER + 'expect !note("scael")', "did you mean `scale`"),
        (PAPER + 'expect coef("treatment") < 0', "did you mean `treatmentL`"),
        (PAPER + "expect coef() < 0", "one name"),
        (PAPER + 'expect n("y ~ 1") < 0', "whole result"),
        (PAPER + "expect df(1) < 0", "by its label"),
        (PAPER + "expect y ~ 1", "formula"),
        ('data sim1; expect coef("a") < 0', "no model"),
        (PENGUINS + 'anova; expect df("specis") == 2', "did you mean `species`"),
        (PENGUINS + 'means species:sex; expect estimate("male") > 0', "3 rows fit"),
    ],
)
def test_a_condition_that_makes_no_sense_is_an_error(script, words):
    assert words in error_of(script).message
