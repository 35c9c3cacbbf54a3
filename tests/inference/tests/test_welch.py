"""Welch's test beyond the one-way table, whose numbers tests/runtime/calls holds to R's."""

import numpy as np
from pytest import approx
from support import error_of, last

RNG = np.random.default_rng(4)
DOSE = np.repeat([0.0, 1, 2, 4], [5, 9, 6, 12])
DATA = {"dose": DOSE, "x": RNG.normal(size=32), "y": DOSE + (1 + DOSE) * RNG.normal(size=32)}
DATA["ave"] = np.array([DATA["y"][dose == DOSE].mean() for dose in DOSE])
START = "noise normal; fit y ~ factor(dose) spread=dose; "


def test_on_one_df_it_is_the_t_test_of_that_contrast_with_welchs_df():
    ours = last(START + "compare ~ I(dose == 2) + I(dose == 4) test=welch", DATA).rows[-1]
    wanted = last("t.test(y ~ dose, subset = dose < 2)", DATA).rows[-1]
    for key in ("statistic", "df_denominator", "p_value"):
        assert ours[key] == approx(wanted[key])


def test_it_keeps_its_level_in_power():
    (row, _) = last("noise normal; fit I(y - ave) ~ factor(dose) spread=dose; power test=welch", DATA).rows
    assert row["test"] == "welch" and 0.035 < row["power"] < 0.07


def test_other_models_are_refused():
    assert "one mean for each" in error_of(START + "fit . ~ . + x; compare ~ x test=welch", DATA).message
    assert "`spread=`" in error_of("noise normal; fit y ~ factor(dose); compare ~ 1 test=welch", DATA).message
    assert "`noise normal`" in error_of("fit y ~ factor(dose) spread=dose; compare ~ 1 test=welch", DATA).message
