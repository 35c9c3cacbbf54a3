import random

import numpy as np
import pytest
from support import oracle
from tables import matrix_of, table_of

from lapdsl.data.convert import labels_of
from lapdsl.data.expressions.evaluate import evaluate, select_rows
from lapdsl.data.expressions.functions import FUNCTIONS
from lapdsl.data.levels import sort_levels
from lapdsl.data.table import Numeric
from lapdsl.errors import LapError
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.parser import parse_expression
from lapdsl.wording import number_label

R = oracle("formulas")
TABLE = table_of(R["data"])


@pytest.mark.parametrize("case", R["expressions"], ids=lambda case: case["text"])
def test_value_and_text_equal_r(case):
    node = parse_expression(case["text"])
    value = evaluate(node, TABLE)
    assert deparse(node) == case["deparsed"]
    if isinstance(value, Numeric):
        np.testing.assert_allclose(value.values, np.array(case["value"], dtype=float), rtol=1e-11, atol=1e-12)
    else:
        assert labels_of(value) == case["value"]


def test_levels_sort_as_in_r():
    assert sort_levels(reversed(R["sorted"])) == R["sorted"]
    assert sort_levels(["10", "9", "-1", "1e-2", "007"]) == ["-1", "1e-2", "007", "9", "10"]


def test_numbers_are_labelled_as_in_r():
    assert [number_label(x) for x in R["numbers"]] == R["labels"]
    assert number_label(0.1 + 0.2) == "0.3"


def test_rounding_to_thousands_is_exact():
    table = table_of({"x": [123456, 250000, 350000, -149999]})
    assert evaluate(parse_expression("round(x, -5)"), table).values.tolist() == [1e5, 2e5, 4e5, -1e5]


def test_select_rows():
    table = table_of({"x": [1, None, 3], "day": ["2024-01-31", "2024-02-01", "2024-10-01"], "n": ["5", "10", "20"]})

    def kept(text):
        return select_rows(parse_expression(text), table).tolist()

    assert kept("x > 0") == [0, 2]
    assert kept('day >= "2024-02-01"') == kept("n > 7") == [1, 2]
    assert select_rows(None, table).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a == "low"', "did you mean `Low`"),
        ('a %in% c("ctl", "hihg")', "did you mean `high`"),
        ("a == ctl", 'in quotes, as in "ctl"'),
        ('a > "ctl"', "no size"),
        ('x == "ctl"', "is numbers"),
        ("a + 1", "`a` is text"),
        ("x == c(1, 2)", "%in%"),
        ("dose == 0 | 10", "%in%"),
        ('a == "ctl" | "Low"', "%in%"),
        ("cut(0 * x, 3)", "does not vary"),
        ("cut(x, 2.5)", "whole number"),
        ("quantile(x, c(0.5, 2))", "from 0 to 1"),
        ("w == NA", "is.na"),
        ("w - mean(w)", "mean(w, na.rm=TRUE)"),
        ("mean(x, z)", "use `rowMeans`"),
        ("mean(x, 0.1)", "`0.1` stands where `mean` takes `na.rm`"),
        ("quantile(x, 0.25, 0.75)", "TRUE or FALSE"),
        ("rowMeans(cbind(x, w), TRUE)", "`na.rm=TRUE`"),
        ("lgo(x)", "did you mean `log`"),
        ("log(x, bas=2)", "did you mean `base`"),
        ("sqrt(x, 2)", "too many"),
        ("poly(x, 2)", "several columns"),
        ("scale(0 * x + 0.1)", "does not vary"),
        ("as.numeric(factor(dose))", "as.character"),
        ("relevel(factor(dose), 10)", 'write "10"'),
        ('factor(a, levels=c("ctl", "low", "high"))', "did you mean `Low`"),
        ("x %in% 1:1e9", "the limit"),
        ("factor(1:200000)", "200,000 levels"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(LapError) as caught:
        evaluate(parse_expression(text), TABLE)
    assert message in caught.value.message


ATOMS = "y a b x z dose ok w g x a 0 1 2 0.5 1e308 NA TRUE Inf . 'ctl' '' c(1,2) c('u',NA) 1:3".split()  # noqa: SIM905
OPERATORS = ["+", "+", "-", "*", "/", "^", ":", "%in%", "%%", "==", "<", "&", "|"]


def random_expression(rng, depth):
    roll = rng.random()
    if depth == 0 or roll < 0.25:
        return rng.choice(ATOMS)
    parts = [random_expression(rng, depth - 1) for _ in range(3)]
    if roll < 0.55:
        return f"({parts[0]} {rng.choice(OPERATORS)} {parts[1]})"
    if roll < 0.6:
        return f"({rng.choice('-!')}{parts[0]})"
    name = rng.choice([*FUNCTIONS, "offset", "cbind", "c"])
    parameters = FUNCTIONS.get(name, ("x, y?",))[0].split(", ")
    named = [f"{word[:-1]}={rng.choice(ATOMS)}" for word in parameters if word.endswith("?") and rng.random() < 0.3]
    return f"{name}({', '.join(parts[: sum(not word.endswith('?') for word in parameters)] + named)})"


def fuzz(seed, count):
    """How many random formulas gave a matrix. Any ending but that or a LapError propagates."""
    rng, built = random.Random(seed), 0
    for _ in range(count):
        left = rng.choice(["y", "y", "y", ".", random_expression(rng, 1)])
        text = f"{left} ~ {random_expression(rng, 3)} {rng.choice('+*:/-')} {random_expression(rng, 1)}"
        try:
            made = matrix_of(text, TABLE, rng.choice(["treatment", "sum", "helmert", "poly"]), "y ~ a * x")
            assert np.isfinite(made.x).all(), text
            assert made.x.shape[1] == len(made.names), text
            made.encode(TABLE)
            built += 1
        except LapError:
            pass
    return built


def test_random_formulas_end_in_a_matrix_or_an_error_of_ours():
    assert fuzz(1, 1500) > 100
