import pytest
from support import codes, last
from tables import formula_of, table_of

from lapdsl.errors import LapError
from lapdsl.formula.terms import find_term
from lapdsl.syntax.parser import parse_expression

TABLE = table_of({"y": [1, 2], "a": ["p", "q"], "b": ["u", "v"], "x": [1, 3], "t": [2, 2]})


def test_text():
    assert formula_of("log(y)~a*b", TABLE).text == "log(y) ~ a * b"
    assert formula_of("~1", TABLE, "log(y) ~ a").text == "log(y) ~ 1"
    assert (
        formula_of(".~.-a:b", TABLE, "y ~ 0 + a*b + (x > 1) + offset(t)").text == "y ~ 0 + a + b + (x > 1) + offset(t)"
    )
    assert formula_of("y ~ a", TABLE).with_terms([]).text == "y ~ 1"
    assert (formula_of("~ a", TABLE).text, formula_of("~ a", TABLE).response) == ("~ a", None)


def test_a_dot_means_the_other_columns_when_the_response_is_named():
    assert formula_of("y ~ .", TABLE, "y ~ a").columns == ("a", "b", "x", "t")


def test_columns_include_offsets_and_not_constants():
    assert formula_of("y ~ a:poly(x, 1, raw=TRUE) + offset(pi * t) + b - b", TABLE).columns == ("a", "x", "t")


def test_find_term():
    formula = formula_of("y ~ a * b + factor(x)", TABLE)
    assert find_term(formula, parse_expression("b:a")).label == "a:b"
    with pytest.raises(LapError, match=r"did you mean `factor\(x\)`"):
        find_term(formula, parse_expression("x"))
    with pytest.raises(LapError, match="one term"):
        find_term(formula, parse_expression("a + b"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ a + 1 | b", "goes in parentheses"),
        ("y ~ 2 * x", "I(2 * x)"),
        ("y ~ x^0.5", "I(x^0.5)"),
        ("y ~ x + 2", "only numbers are 0 and 1"),
        ("y ~ y + x", "is the response"),
        ("y ~ . - aa", "did you mean `a`"),
        ('y ~ "a"', "backticks"),
        (". ~ a", "name a column"),
        ("1 ~ a", "must use a column"),
        ("y ~ a:offset(t)", "interaction"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(LapError) as caught:
        formula_of(text, TABLE)
    assert message in caught.value.message


def test_too_many_terms():
    wide = table_of({f"x{i}": [1] for i in range(30)})
    with pytest.raises(LapError, match="more than 2,000 terms"):
        formula_of("x0 ~ (.)^20", wide)


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        (". ~ . + t^2", True),
        (". ~ . - x", True),  # the term is `factor(x)`
        (". ~ . - (1 | b)", True),
        ("y ~ . + x * x", True),
        (". ~ .^2", False),
        (". ~ . - factor(x)", False),
        ("log(y) ~ . - y", False),
    ],
)
def test_beside_a_dot_an_operation_that_changes_nothing_is_still_pointed_out(text, idle):
    assert bool(formula_of(text, TABLE, "y ~ factor(x)").idle) == idle


@pytest.mark.parametrize("other", ["y ~ x^2", ". ~ . - dose - x"])
def test_compare_points_it_out_too(other):
    data = {"y": [1, 4, 2, 8, 5, 7], "x": [0.1, 0.5, 0.2, 0.9, 0.3, 0.4], "dose": [1, 1, 2, 2, 3, 3]}
    assert "formula" in codes(last(f"noise normal; fit y ~ x + factor(dose); compare {other}", data))
