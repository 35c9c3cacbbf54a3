import numpy as np
import pytest
from support import codes, column, error_of, last

import lapdsl


def estimates(script, data=None):
    return column(last(script, data), "estimate")


def test_new_data_have_the_means_and_the_law():
    result = last("noise p=53.41 q=0.0314; simulate n=5000 means=[0.48, 0.45]; noise laplace; fit y ~ 0 + group")
    assert column(result, "term") == ["groupg1", "groupg2"]
    assert column(result, "estimate") == pytest.approx([0.48, 0.45], abs=1e-3)
    assert (result.info["n"], result.info["p"]) == (10_000, pytest.approx(53.5, rel=0.03))


@pytest.mark.parametrize(
    ("law", "means", "expected"),
    [
        ("binomial", [0.2, 0.5], [-1.386, 0]),
        ("binomial link=probit", [0.2, 0.5], [-0.842, 0]),
        ("poisson", [1, 9], [0, 2.197]),
    ],
)
def test_means_are_on_the_scale_of_the_response(law, means, expected):
    found = estimates(f"noise {law}; simulate n=[4000, 6000] means={means}; fit y ~ 0 + group")
    assert found == pytest.approx(expected, abs=0.1)


def test_seeds():
    def drawn(before, option=""):
        return estimates(f"noise normal sd=1; {before}; simulate n=3 means=0 {option}; fit y ~ 1")

    assert drawn("seed 1") == drawn("seed 1") != drawn("seed 2")
    assert drawn("seed 1", "seed=7") == drawn("seed 2", "seed=7")
    assert drawn("simulate n=3 means=0") != drawn("noise")


@pytest.mark.parametrize("law", ["laplace", "normal", "huber", "quantile tau=0.75"])
@pytest.mark.parametrize("response", ["foodexp", "log(foodexp)", "I(1 - sqrt(foodexp / 10))", "log2(foodexp + 1)"])
def test_draws_scatter_about_the_model(law, response):
    _, _, before, _, after = lapdsl.run(f"data engel; noise {law}; fit {response} ~ income; simulate; fit . ~ .")
    assert 0 < abs(after.rows[1]["estimate"] - before.rows[1]["estimate"]) < 5 * after.rows[1]["se"]


@pytest.mark.parametrize("response", ["cbind(s, f)", "cbind(s, total - s)", "kind", "big"])
def test_binomial_responses(response):
    rng, x = np.random.default_rng(0), np.linspace(-2, 2, 400)
    chance, total = 1 / (1 + np.exp(-x)), rng.integers(1, 9, 400)
    s = rng.binomial(total, chance)
    data = {"x": x, "s": s, "f": total - s, "total": total, "kind": np.where(rng.random(400) < chance, "yes", "no")}
    results = lapdsl.run(f'let big = kind == "yes"; noise binomial; fit {response} ~ x; simulate; fit . ~ .', data)
    before, after = results[-3].rows[1], results[-1].rows[1]
    assert 0 < abs(after["estimate"] - before["estimate"]) < 4 * before["se"]


def test_real_and_drawn_values_are_never_mixed():
    script = 'data sim1; where treatment == "H"; fit y ~ 1; simulate'
    assert codes(last(script)) == {"dropped"}
    assert last(f"{script}; where; fit y ~ 1").info["n"] == 20


def test_the_model_stays_and_later_columns_too():
    script = "data sim1; fit y ~ treatment; let z = 1; simulate; simulate"
    assert estimates(f"{script}; summary") == estimates("data sim1; fit y ~ treatment")
    assert "z" in column(last(f"{script}; data"), "column")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("simulate n=5 means=[1, 2]", "`noise laplace p=2`"),
        ("noise huber; simulate n=5 means=[1, 2]", "fit a model"),
        ("noise p=5; simulate n=5", "both `n` and `means`"),
        ("noise p=5; simulate n=[5, 6] means=[1, 2, 3]", "each of the 3 means"),
        ("noise p=5; simulate n=10000000 means=[1, 2]", "limit"),
        ("noise binomial; simulate n=5 means=[0.5, 1.2]", "between 0 and 1"),
        ("noise poisson; simulate n=5 means=-1", "above 0"),
        ("simulate", "no model yet"),
        ("data sim1; fit y ~ 1; data sim2; simulate", "other data"),
        ("data engel; fit foodexp / income ~ 1; simulate", "`let z = foodexp/income`"),
        ("data engel; fit sqrt(foodexp - 242) ~ 1; seed 1; simulate; simulate; simulate", "cannot be turned back"),
        ('data penguins; noise binomial; fit island == "Dream" ~ sex; simulate', "cannot be turned back"),
    ],
)
def test_refusals(script, words):
    assert words in error_of(script).message


def test_safe_mode_limits_the_rows():
    with pytest.raises(lapdsl.LapError, match="safe mode"):
        lapdsl.run("noise p=5; simulate n=20000 means=[1, 2]", safe=True)
