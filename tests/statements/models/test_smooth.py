"""`smooth`, against KernSmooth, R's own smoothers and brute force."""

import re

import numpy as np
import pytest
from pytest import approx
from support import codes, column, error_of, last, oracle

R = oracle("smooth")
X, Y = np.array(R["x"]), np.array(R["y"])
CURVE = {"x": X, "y": Y}


@pytest.mark.parametrize(
    ("options", "key", "tolerance"),
    [
        ("bandwidth=0.6", "linear", 1e-3),  # KernSmooth cuts its kernel off at 4 bandwidths
        ("method=constant bandwidth=0.6", "constant", 1e-3),
        ("method=lowess", "lowess", 1e-9),
        ("method=lowess span=0.2", "narrow", 1e-9),
    ],
)
def test_curves_equal_rs(options, key, tolerance):
    result = last(f"smooth y ~ x {options} at={R['at']}", CURVE)
    assert list(result.rows[0]) == ["x", "estimate", "se", "lower", "upper"]
    assert column(result, "estimate") == approx(R[key], abs=tolerance)


def test_the_density_and_its_bandwidth_equal_rs():
    data = {"z": R["z"]}
    assert column(last("smooth z bandwidth=0.4 at=[-3, -2, 0, 2]", data), "estimate") == approx(R["density"], rel=1e-3)
    assert last("smooth z", data).info["bandwidth"] == approx(R["ucv"], rel=0.02)


def test_the_bandwidth_best_predicts_each_row_from_the_others():
    def error(h):
        others = [np.arange(len(X)) != i for i in range(len(X))]
        weights = [np.exp(-0.25 * ((X[rows] - X[i]) / h) ** 2) for i, rows in enumerate(others)]
        lines = [np.polyfit(X[rows] - X[i], Y[rows], 1, w=weights[i]) for i, rows in enumerate(others)]
        return np.square(Y - np.array(lines)[:, 1]).sum()

    h = last("smooth y ~ x", CURVE).info["bandwidth"]
    assert all(error(h) < error(h * factor) for factor in (0.3, 0.95, 1.05, 3))


@pytest.mark.parametrize("bandwidth", [0.02, 0.3, 4])
def test_a_density_of_proportions_has_all_its_mass_between_0_and_1(bandwidth):
    data = {"b": np.random.default_rng(0).beta(0.6, 0.8, 200)}
    at = [round(point, 4) for point in ((np.arange(500) + 0.5) / 500).tolist()]
    density = column(last(f"smooth b bandwidth={bandwidth} at={[*at, 1.01]}", data), "estimate")
    assert np.mean(density[:-1]) == approx(1, abs=1e-5) and density[-1] == 0


def test_rounding_does_not_draw_the_bandwidth_to_zero():
    values = np.random.default_rng(1).normal(size=3000)
    exact, rounded = (last("smooth v", {"v": v}).info["bandwidth"] for v in (values, values.round(1)))
    assert 0.1 < exact < 0.3 and 0.1 < rounded < 0.3


@pytest.mark.parametrize("options", ["bandwidth=1", "method=lowess span=0.5"])
def test_intervals_cover_where_the_noise_is_narrow_and_where_it_is_wide(options):
    def covers(seed):
        y = X + np.random.default_rng(seed).normal(size=len(X)) * (1 + X / 3)
        rows = last(f"smooth y ~ x {options} at=[1, 9]", {"x": X, "y": y}).rows
        return [row["lower"] < row["x"] < row["upper"] for row in rows]

    assert np.mean([covers(seed) for seed in range(100)], axis=0) == approx([0.95, 0.95], abs=0.06)


def test_many_rows_are_pooled_without_harm():
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 6, 20_000)
    row = last("smooth y ~ x at=2", {"x": x, "y": np.sin(x) + rng.normal(size=len(x))}).rows[0]
    assert row["estimate"] == approx(np.sin(2), abs=0.07) and 0.01 < row["se"] < 0.04


def test_notes():
    assert "extrapolation" in codes(last("smooth y ~ x at=11", CURVE))
    who = np.arange(len(X)) // 5
    shifted = {"x": X, "y": Y + np.random.default_rng(3).normal(size=30)[who], "subject": who}
    assert "grouped" in codes(last("smooth y ~ x", shifted))
    assert last("smooth y ~ x; plot", CURVE).info["plot"] == "smooth"


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("smooth body_mass_g ~ species", "one numeric covariate"),
        ("smooth body_mass_g ~ year + (1 | island)", "independent rows"),
        ("smooth body_mass_g ~ year method=lowess bandwidth=2", "span=0.5"),
        ("smooth body_mass_g bounds=[0, 1]", "beyond these"),
        ("smooth body_mass_g bandwidth=1e-9", "give a `bandwidth` from"),
        ("where year == 2007; smooth year", "the same in every row"),
    ],
)
def test_refusals(statement, words):
    assert words in error_of(f"data penguins; {statement}").message


def test_one_far_x_does_not_flatten_the_curve():
    script = f"smooth y ~ x at={R['at']}"
    far = last(script, {"x": np.append(X, 1e5), "y": np.append(Y, 0.0)})
    assert column(far, "estimate") == approx(column(last(script, CURVE), "estimate"))


@pytest.mark.parametrize("side", [1, -1])
def test_a_skewed_x_does_not_flatten_the_crowded_end(side):
    rng, at = np.random.default_rng(4), np.array([0.1, 0.3, 1, 10])
    x = rng.lognormal(0, 1.5, 300)
    data = {"x": 5 + side * x, "y": np.log(x) + 0.3 * rng.normal(size=300)}
    result = last(f"smooth y ~ x at={(5 + side * at).tolist()}", data)
    assert column(result, "estimate") == approx(np.log(at), abs=0.12)
    by_hand = f"smooth y ~ {result.info['along']} bandwidth={result.info['bandwidth']} at=0"
    origin = float(re.search(r"[\d.]+", result.info["along"])[0])
    own = last(f"smooth y ~ x at={origin + side}", data)
    assert column(own, "estimate") == approx(column(last(by_hand, data), "estimate"))


def test_the_interval_takes_in_that_of_a_local_parabola():
    x = np.linspace(-3, 3, 2000)
    y = np.random.default_rng(5).normal(size=len(x)) / 10 - x * x
    row = last("smooth y ~ x bandwidth=0.3 at=0.5", {"x": x, "y": y}).rows[0]
    parabola = np.polyfit(x - 0.5, y, 2, w=np.exp(-0.25 * ((x - 0.5) / 0.3) ** 2))[-1]
    assert row["estimate"] == approx(-0.25 - 0.3**2, abs=0.02) and row["lower"] < -0.25 < row["upper"]
    assert row["upper"] - parabola == approx(1.96 * 1.3 * row["se"], rel=0.1)
