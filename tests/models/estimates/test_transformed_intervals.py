"""`estimate` transforms the interval of a monotone function of one linear combination."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit
from support import codes, last

FIT = "data stackloss; noise normal; fit stack.loss ~ .; "
A, B, C = 'coef("Air.Flow")', 'coef("Water.Temp")', 'coef("Acid.Conc.")'


def ends(expression, options=""):
    row = last(f"{FIT}estimate {expression} {options}").rows[0]
    return np.array([row["lower"], row["upper"]])


@pytest.mark.parametrize(
    ("expression", "inner", "function"),
    [
        (f"exp({C})", C, np.exp),
        (f"100 * (exp(-2 * {C}) - 1)", C, lambda v: 100 * np.expm1(-2 * v)),
        (f"plogis({A} + 3 * {C})", f"{A} + 3 * {C}", expit),
        (f"exp({A}) / exp({B})", f"{A} - {B}", np.exp),
        (f"exp({C}) / (1 + exp({C}))", C, expit),
        (f"1 / {A}", A, np.reciprocal),
    ],
)
@pytest.mark.parametrize("options", ["", "se=sandwich level=0.8"])
def test_the_ends_go_through_the_function(expression, inner, function, options):
    assert ends(expression, options) == approx(np.sort(function(ends(inner, options))))


@pytest.mark.parametrize("expression", [f"{A} / {B}", f"{A} * {C}", f"2 * {A} - {B}", f"exp({A}) - exp({B})"])
def test_other_functions_keep_the_delta_method(expression):
    result = last(f"{FIT}estimate {expression}")
    assert (result.info["method"], result.notes) == ("delta", [])
    assert ends(expression) == approx(ends(expression, "method=delta"))


@pytest.mark.parametrize("expression", [f"{C}^2", f"1 / {C}", f"log(-{C})"])
def test_a_function_that_turns_or_breaks_within_the_interval_says_so(expression):
    assert "degenerate" in codes(last(f"{FIT}estimate {expression}"))
    assert ends(expression) == approx(ends(expression, "method=delta"))


def test_the_delta_method_is_symmetric_when_asked_for():
    row = last(f"{FIT}estimate exp({C}) method=delta").rows[0]
    assert row["upper"] - row["estimate"] == approx(row["estimate"] - row["lower"])
