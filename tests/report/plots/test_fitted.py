"""What `plot data` shows."""

import numpy as np
import pytest
from pictures import mark, marks, picture
from support import column, last, oracle

R = oracle("plots")
PENGUINS = "data penguins; noise normal; "


def test_groups_show_every_row_beside_the_estimates_of_means():
    fit = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; "
    (panel,), means = picture(fit + "plot level=0.8").panels, last(fit + "means level=0.8")
    points, estimates = mark(panel, "points"), mark(panel, "estimates")
    assert panel.x.names == {0: "H", 1: "L"}
    assert np.bincount(points.x.round().astype(int)).tolist() == [20, 20]
    assert estimates.y == pytest.approx([0.4817, 0.453082], abs=1e-6)
    assert [*estimates.low, *estimates.high] == pytest.approx(column(means, "lower") + column(means, "upper"))


def test_a_logged_covariate_gets_a_log_axis_and_the_band_of_r():
    (panel,) = picture("data engel; noise normal; fit foodexp ~ log(income); plot level=0.9").panels
    band, ends = mark(panel, "band"), [0, -1]
    assert panel.x.log
    assert mark(panel, "line").y[ends] == pytest.approx(R["band"]["fit"])
    assert [*band.low[ends], *band.high[ends]] == pytest.approx(R["band"]["lwr"] + R["band"]["upr"])
    assert not picture("data engel; fit foodexp ~ log(income) + income; plot").panels[0].x.log


def test_many_covariates_give_the_partial_residuals_of_r_on_one_scale():
    result = last("data stackloss; noise normal; fit stack.loss ~ .; plot")
    panels = result._view.figure.panels
    for panel, (name, wanted) in zip(panels, R["partial_residuals"].items(), strict=True):
        assert (panel.x.label, panel.y.label) == (name, "stack.loss, adjusted")
        assert mark(panel, "points").y == pytest.approx(wanted)
    assert len({panel.y.limits for panel in panels}) == 1
    assert result._view.below[0].startswith("Adjusted")


def test_each_level_has_a_curve_over_its_own_range():
    fit = PENGUINS + "fit body_mass_g ~ species * poly(flipper_length_mm, 2); "
    (panel,) = picture(fit + "plot").panels
    curve = mark(panel, "line", "Gentoo")
    assert [*panel.legend] == ["Adelie", "Chinstrap", "Gentoo"]
    assert curve.x[[0, -1]].tolist() == [203, 231]
    predicted = last(fit + 'predict species="Gentoo" flipper_length_mm=[203, 231]')
    assert curve.y[[0, -1]] == pytest.approx(column(predicted, "estimate"))


@pytest.mark.parametrize(
    ("terms", "options", "views"),
    [
        ("1", "", [("", "", "")]),
        ("species * sex", "", [("species", "sex", "")]),
        ("species * sex", "x=sex", [("sex", "species", "")]),
        ("species * sex", "by=species", [("sex", "species", "")]),
        ("species + bill_depth_mm", "x=species", [("species", "", "")]),
        ("species + bill_depth_mm + sex", "", [("bill_depth_mm", "species", f"sex = {s}") for s in ("female", "male")]),
        ("bill_depth_mm * sex + year", "", [("bill_depth_mm", "sex", ""), ("sex", "", ""), ("year", "", "")]),
        ("bill_depth_mm + year + sex", "by=sex", [("bill_depth_mm", "sex", ""), ("year", "sex", "")]),
        ("factor(year)", "", [("year", "", "")]),
    ],
)
def test_the_view_suits_the_formula(terms, options, views):
    panels = picture(f"{PENGUINS} fit body_mass_g ~ {terms}; plot {options}").panels
    assert [(panel.x.label, panel.legend_title, panel.title) for panel in panels] == views


def test_single_trials_are_shown_as_shares():
    data = {"dose": [1] * 4 + [2] * 4 + [3] * 8, "dead": list("nnnynnyyyyyyyynn"), "lot": list("ab") * 8}
    (panel,) = picture("noise binomial; fit dead ~ factor(dose); plot", data).panels
    assert panel.y.label == "share with dead = y"
    assert mark(panel, "points").y.tolist() == [0.25, 0.5, 0.75]
    assert mark(panel, "estimates").y == pytest.approx([0.25, 0.5, 0.75])
    (panel,) = picture("data penguins; noise binomial; fit sex ~ body_mass_g; plot").panels
    assert len(mark(panel, "points").y) == 10
    assert 0 < mark(panel, "band").low.min() < mark(panel, "band").high.max() < 1


def test_counts_are_brought_to_one_exposure():
    data = {"k": [0, 4, 3, 20, 6, 9], "t": [1, 4, 1, 4, 1, 4], "g": list("aaabbb")}
    (panel,) = picture("noise poisson; fit k ~ g + offset(log(t)); plot", data).panels
    assert mark(panel, "points").y == pytest.approx(2 * np.divide(data["k"], data["t"]))
    assert mark(panel, "estimates").y == pytest.approx([2 * 7 / 6, 2 * 35 / 9])


def test_what_cannot_be_drawn_is_said():
    rng = np.random.default_rng(0)
    data = {f"x{j}": rng.normal(size=40) for j in range(14)} | {"y": rng.normal(size=40)}
    result = last("noise normal; fit y ~ .; plot", data)
    assert len(result.rows) == 12
    assert "no room for `x12` and `x13`" in result._view.below[-1]
    result = last("let twice = 2 * x1; fit y ~ x1 + twice; plot", data)
    assert column(result, "x") == ["fitted value"]
    assert "against the fitted values" in result._view.below[0]
    data["x1"][:3] = np.nan
    result = last("fit y ~ ifelse(is.na(x1), 0, x1); plot", data)
    assert "3 of the rows cannot be drawn" in result._view.below[0]
    assert len(marks(result._view.figure.panels[0], "points")[0].y) == 37
