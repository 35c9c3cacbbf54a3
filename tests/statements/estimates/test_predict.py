import pytest
from support import codes, column, error_of, last, oracle

R = oracle("marginal")
DATA = R["data"]


@pytest.mark.parametrize("case", R["predictions"], ids=lambda case: f"{case['model']}: {case['typed']}")
def test_predictions_equal_r(case):
    result = last(
        f"noise {case['law']} trust=true; fit {case['model']}; predict {case['typed']} interval={case['interval']}",
        DATA,
    )
    for key in ("estimate", "se", "lower", "upper"):
        assert column(result, key) == pytest.approx(case[key], rel=1e-8 if case["law"] == "normal" else 1e-6), key


def test_a_file_inline_text_and_typed_values_agree(tmp_path):
    text = "a,x,other\nlow,2,p\nctl,3.5,q\n"
    (tmp_path / "new.csv").write_text(text)
    fit = "m <- fit y ~ a + b + poly(x, 2); fit y ~ 1; predict m"
    typed = last(f"{fit} a=[low, ctl] x=[2, 3.5] b=f", DATA).rows
    assert list(typed[0]) == ["a", "b", "x", "estimate", "se", "lower", "upper"]
    assert last(f'{fit}, "{tmp_path / "new.csv"}" b="f"', DATA).rows == typed
    assert last(f'{fit}, """{text}""" b="f"', DATA).rows == typed


def test_fitted_rows_are_numbered_as_in_the_data():
    assert column(last("fit y ~ x; predict", DATA), "row")[:4] == [1, 2, 3, 5]


def test_rows_without_a_prediction_are_explained():
    result = last("noise normal; fit y ~ a * gap + log(x); predict a=high gap=[f, m, f, f] x=[1, 1, 0, NA]", DATA)
    assert [estimate is None for estimate in column(result, "estimate")] == [False, True, True, True]
    assert codes(result) == {"aliased", "dropped"}


def test_a_level_that_a_term_names_need_not_be_among_the_new_rows():
    fit = "noise normal; fit y ~ {}; predict dose=5"
    named = last(fit.format('relevel(as.character(dose), "20")'), DATA)
    assert named.rows[0] == pytest.approx(last(fit.format("factor(dose)"), DATA).rows[0])


def test_a_column_named_like_an_option():
    data = {"y": [1, 3, 5, 7.5], "level": [0, 1, 2, 3]}
    row = last("noise normal; fit y ~ level; predict `level`=1.5 level=0.5", data).rows[0]
    assert (row["level"], row["estimate"]) == (1.5, pytest.approx(4.125))


def test_laplace_prediction_interval_is_the_laws_when_the_fit_is_sure():
    data = {"y": [(-1) ** i * i / 4000 for i in range(4001)]}
    row = last("noise laplace p=2; fit y ~ 1; predict interval=prediction", data).rows[0]
    assert row["upper"] - row["estimate"] == pytest.approx(1.49787, rel=1e-3)  # log(20) / 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a="lwo" x=1 dose=5', "not seen the level `lwo` of `a`; did you mean `low`"),
        ("a=low x=1 dose=7", "not seen the level `7` of `factor(dose)`"),
        ("a=low dose=5", "also needs `x`"),
        ("a=[low, ctl] x=1:3 dose=5", "2 values for 3 rows"),
        ("xx=1", "did you mean `x`"),
        ('x="big"', "is numbers"),
        ("a=low x=NA dose=5", "a value is missing"),
        ("x", "give `x` its values"),
        ("new.csv", "in quotes"),
        ("model=m", "comes first"),
        ("data.frame(x=1)", "as options"),
        ("x=mean(x)", "the numbers themselves"),
    ],
)
def test_mistakes(text, message):
    assert message in error_of(f"fit y ~ a + x + factor(dose); predict {text}", DATA).message
