"""What `plot residuals`, `qq`, `noise` and `profile` show."""

import numpy as np
import pytest
from pictures import mark, marks, picture
from scipy import stats
from support import codes, error_of, last, oracle

import lapdsl

SIM1 = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; "
H19 = "data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity; "


def test_residuals_have_the_law_the_normal_and_the_lowess_of_r():
    spread, _ = picture("data sim1; noise laplace p=40; fit y ~ treatment; plot residuals").panels
    law = mark(spread, "line", "laplace law")
    assert [*spread.legend] == ["histogram", "kernel density", "normal", "laplace law"]
    assert law.y == pytest.approx(stats.laplace.pdf(law.x, scale=1 / 40))
    spread, trend = picture("data engel; noise normal; fit foodexp ~ log(income); plot residuals").panels
    assert [*spread.legend] == ["histogram", "kernel density", "normal law"]
    assert mark(trend, "line").y[::13] == pytest.approx(oracle("plots")["residual_lowess"])


def test_what_is_out_of_sight_is_said():
    assert "stops short of 1 far out" in last(SIM1 + "plot residuals")._view.below[1]
    fitted, result = lapdsl.run(H19 + "plot residuals")[-2:]
    assert "peak, at 38.5, is off the top" in result._view.below[-1]
    assert "scale" in codes(fitted) and not result.notes


def test_the_envelope_is_seeded_and_catches_a_wrong_law():
    def edge(script):
        return mark(picture(SIM1 + script).panels[0], "band").low.tolist()

    assert edge("plot qq draws=39 seed=1") == edge("seed 7; plot qq draws=39 seed=1") != edge("plot qq draws=39 seed=2")
    assert last(H19 + "plot qq draws=39").info["outside"] >= 35


def test_the_envelope_is_that_of_refits():
    """Two rows in each group leave residuals ±(e1 - e2)/2, whose variance is half that of the errors."""
    data = {"y": np.arange(40.0) ** 2 % 7, "pair": [f"p{i // 2}" for i in range(40)]}
    band = mark(picture("noise normal sd=1; fit y ~ pair; plot qq draws=4000", data).panels[0], "band")
    greatest = stats.halfnorm.ppf(np.array([0.025, 0.5, 0.975]) ** (1 / 20), scale=0.5**0.5)
    assert [band.low[-1], band.x[-1], band.high[-1]] == pytest.approx(greatest, rel=0.03)


@pytest.mark.parametrize("law", ["laplace", "normal", "poisson"])
def test_data_from_the_law_stray_from_the_envelope_as_often_as_they_should(law):
    rng, x = np.random.default_rng(3), np.linspace(0, 1, 30)
    draw = {"laplace": rng.laplace, "normal": rng.normal, "poisson": lambda x: rng.poisson(np.exp(2 + x))}[law]
    script = f"noise {law}; fit y ~ x; plot qq level=0.8 draws=19 seed="
    outside = [last(script + str(i), {"x": x, "y": draw(x)}).info["outside"] for i in range(60)]
    assert 0.14 < np.mean(outside) / 30 < 0.25


def test_many_rows_keep_their_extremes():
    y = np.random.default_rng(0).normal(size=12_000)
    result = last("noise normal; fit y ~ 1; plot qq draws=39", {"y": y})
    drawn = np.sort(np.concatenate([one.y for one in marks(result._view.figure.panels[0], "points")]))
    assert len(drawn) <= 1_000
    assert drawn[-20:] == pytest.approx(np.sort(y - y.mean())[-20:])


def test_the_papers_law_is_drawn_without_data():
    density, *shape = picture("noise p=53.41 q=0.0314; plot noise").panels
    law, u = mark(density, "line", "hermite law"), mark(shape[0], "line").x
    size = np.abs(law.x)
    assert law.y == pytest.approx(53.41 / 1.9964750438 * np.exp(-53.41 * size) * (1 + 0.0314 * (size**3 - 3 * size)))
    curves = [mark(panel, "line").y for panel in shape]
    assert curves[0] == pytest.approx(np.log(1 + 0.0314 * (u**3 - 3 * u)))
    assert np.gradient(curves[:2], u, axis=1, edge_order=2) == pytest.approx(np.array(curves[1:]), abs=1e-5)


def test_the_normal_beside_a_law_has_its_variance():
    normal = mark(picture("noise laplace p=4; plot noise").panels[0], "line", "normal, same sd")
    assert normal.y == pytest.approx(stats.norm.pdf(normal.x, scale=2**0.5 / 4), rel=1e-3)


def test_an_estimated_scale_is_that_of_the_model():
    fit = "data sim1; noise laplace; m <- fit y ~ treatment; "
    assert last(fit + "plot noise").info["p"] == last(fit).info["p"]
    assert last(fit + "noise normal; plot noise model=m").info["p"] == last(fit).info["p"]
    assert "drawn with sd = 1" in last(fit + "noise normal; plot noise")._view.below[0]
    assert last("data sim1; fit y ~ treatment; plot noise").info["c"] == last("data sim1; fit y ~ treatment").info["c"]
    assert last("data penguins; fit sex ~ body_mass_g; plot noise").info["law"] == "binomial"
    assert "give `p`" in error_of('noise custom g="exp(2*u)" B=inf; plot noise').message


@pytest.mark.parametrize(
    ("law", "panel", "wanted"),
    [
        ("huber k=2", 0, lambda r: np.where(abs(r) < 2, r * r / 2, 2 * abs(r) - 2)),
        ("quantile tau=0.9", 0, lambda r: r * (0.9 - (r < 0))),
        ("binomial link=probit", 0, stats.norm.cdf),
        ("binomial link=cloglog", 1, lambda mean: mean * (1 - mean)),
        ("poisson", 1, lambda mean: mean),
    ],
)
def test_a_law_without_a_density_shows_what_it_has(law, panel, wanted):
    line = mark(picture(f"noise {law}; plot noise").panels[panel], "line")
    assert line.y == pytest.approx(wanted(line.x), abs=1e-9)


def test_the_profile_meets_the_cut_off_at_the_ends_of_the_interval():
    result, row = last(SIM1 + "plot profile"), last(SIM1 + "confint method=profile").rows[1]
    (panel,), ends = result._view.figure.panels, [row["lower"], row["upper"]]
    curve, cutoff = mark(panel, "line", "profile"), stats.chi2.ppf(0.95, 1)
    assert result.info["intervals"] == {"treatmentL": pytest.approx(ends)}
    assert mark(panel, "rules", "95% cut-off").y == pytest.approx([cutoff])
    assert np.interp(ends, curve.x, curve.y) == pytest.approx([cutoff, cutoff])


def test_a_profile_is_chosen_by_coefficient_or_term():
    script = 'data penguins; noise normal; fit body_mass_g ~ sex + species; plot profile term=[species, "(Intercept)"]'
    result = last(script)
    assert [*result.info["intervals"]] == ["speciesChinstrap", "speciesGentoo", "(Intercept)"]
    for panel in result._view.figure.panels:
        assert mark(panel, "line", "profile").y == pytest.approx(mark(panel, "line", "Wald").y, abs=1e-8)
