"""A model keeps its law, and whatever takes the current model after `noise` says so."""

import pytest
from support import codes, last

FIT = "data sim1; m <- fit y ~ treatment; "


@pytest.mark.parametrize(
    "statement",
    ["compare y ~ 1", "compare y ~ 1, y ~ treatment", "anova", "drop1", "summary", "confint", "means", "predict",
     'estimate coef("treatmentL")', "check draws=99", "plot", "simulate", "power draws=5"],
)  # fmt: skip
def test_a_later_law_is_noted(statement):
    assert "stale" in codes(last(f"{FIT}noise normal; {statement}"))
    assert "stale" not in codes(last(f"{FIT}noise auto; {statement}"))
    assert "stale" not in codes(last(f"{FIT}noise normal; fit . ~ .; {statement}"))


def test_a_named_model_is_taken_as_meant():
    assert "stale" not in codes(last(f"{FIT}noise normal; summary m"))
