"""`confint`, `estimate` and `se=`, against R, against `compare` and against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.inference.fit import Fit
from lapdsl.inference.profile import profile_curve
from lapdsl.inference.resampling.bootstrap import replicates
from lapdsl.inference.resampling.intervals import acceleration, bootstrap_intervals, ends
from lapdsl.inference.resampling.refits import empirical_influence
from lapdsl.inference.wald import linear_targets
from lapdsl.noise import families
from lapdsl.solvers.design.structure import Structure

R = oracle("intervals")
DATA = R["data"]
RATIO = 'estimate exp(coef("gb") / coef("x")) + coef("x")^2'
BOOTSTRAPS = ("normal", "basic", "percentile", "bca", "student")


def limits(result):
    return np.array([column(result, "lower"), column(result, "upper")], dtype=float).T


def messages(result):
    return " ".join(entry["message"] for entry in result.notes)


def fitted(law, x, y, **parameters):
    law = families()[law].build(**parameters)
    return Fit.of(law, law.prepare(np.asarray(x, dtype=float)), np.asarray(y, dtype=float))


@pytest.mark.parametrize("case", R["smooth"], ids=lambda case: case["script"])
def test_smooth_laws_agree_with_r(case):
    script = "confint method=wald; confint method=profile; confint; summary se=sandwich; confint se=jackknife"
    results = lapdsl.run(f"{case['script']}; {script}; {RATIO}; {RATIO} se=sandwich", DATA)
    wald, profile, default, sandwich, jackknife, delta, delta_sandwich = results[-7:]
    if "wald" in case:
        np.testing.assert_allclose(limits(wald), case["wald"], rtol=1e-6)
    if "spline" in case:  # R's confint interpolates its profile
        np.testing.assert_allclose(limits(profile), case["spline"], atol=2e-4)
    np.testing.assert_allclose(limits(profile), case["profile"], rtol=1e-6)
    np.testing.assert_allclose(limits(default), case["profile"], rtol=1e-6)
    np.testing.assert_allclose(column(sandwich, "se"), case["sandwich"], rtol=1e-6)
    np.testing.assert_allclose(column(jackknife, "se"), case["jackknife"], rtol=1e-6)
    np.testing.assert_allclose([delta.rows[0]["estimate"], delta.rows[0]["se"]], case["delta"], rtol=1e-6)
    assert delta_sandwich.rows[0]["se"] == pytest.approx(case["delta_sandwich"], rel=1e-6)


@pytest.mark.parametrize("case", R["robust"], ids=lambda case: case["script"])
def test_robust_sandwiches_agree_with_r(case):
    np.testing.assert_allclose(
        column(last(f"{case['script']}; summary se=sandwich", DATA), "se"), case["sandwich"], 1e-5
    )


def test_an_amended_law_has_the_sandwich_that_its_own_covariance_tends_to():
    law, n = families()["gauss"].build(p=1.0, q=2.0, B=np.inf), 8000
    y = law.errors(np.random.default_rng(1), 1.0, (n,))
    own, sandwich = lapdsl.run("noise gauss p=1 q=2 B=inf; fit y ~ 1; summary se=sandwich", {"y": y})[-2:]
    assert sandwich.rows[0]["se"] == pytest.approx(own.rows[0]["se"], rel=0.06)


@pytest.mark.parametrize("method", BOOTSTRAPS)
def test_ends_equal_boot_ci_on_the_same_replicates(method):
    (estimate, variance), drawn = R["boot"]["t0"], np.array(R["boot"]["t"])
    errors = (np.sqrt(variance), np.sqrt(drawn[:, 1])) if method == "student" else ()
    found, extreme = ends(
        method, 0.9, estimate, drawn[:, 0], acceleration(np.array([R["boot"]["influence"]]))[0], *errors
    )
    np.testing.assert_allclose(found, R["boot"]["ends"][method], rtol=1e-8)
    assert not extreme


def test_bca_counts_ties_as_half():
    values = np.repeat([-2.0, -1, 1e-16, 1, 2], [40, 160, 600, 160, 40])
    assert ends("bca", 0.95, 0.0, values)[0].tolist() == [-2, 2]


@pytest.mark.parametrize("law", ["normal", "poisson"])
def test_influence_is_the_slope_of_the_fit_in_a_rows_weight(law):
    x = np.column_stack([np.ones(45), DATA["x"]])
    fit, weights = fitted(law, x, DATA["count"]), 1 + 1e-4 * np.eye(45)[7]
    nudged = Fit.of(fit.law, fit.law.prepare(x, Structure.of(weights)), fit.y[0])
    np.testing.assert_allclose(fit.design.beta(empirical_influence(fit)[:, 7]), (nudged.beta - fit.beta) / 1e-4, 1e-3)


def test_resampled_medians_have_the_law_that_enumeration_gives():
    y = np.array([1.0, 2, 4, 8, 16, 32])
    exact = np.median(y[list(itertools.product(range(6), repeat=6))], axis=1)
    fit = fitted("laplace", np.ones((6, 1)), y)
    drawn = replicates(fit, linear_targets(fit.design.beta(np.eye(1))), np.random.default_rng(1), 6000).values[:, 0]
    for point in np.unique(exact) + 0.01:
        assert np.mean(drawn < point) == pytest.approx(np.mean(exact < point), abs=0.02)


@pytest.mark.parametrize("resample", ["residuals", "parametric"])
def test_the_studentized_bootstrap_finds_students_t(resample):
    script = f"noise normal; fit y ~ g + x weights=w; confint; confint method=student resample={resample} draws=9999"
    wald, student = lapdsl.run(script, DATA)[-2:]
    assert np.abs((limits(student) - limits(wald)).T / column(wald, "se")).max() < 0.15


def test_bca_covers_a_difference_of_medians():
    rng, x = np.random.default_rng(2), np.column_stack([np.ones(40), np.arange(40) % 2])
    found = [bootstrap_intervals(fitted("laplace", x, rng.laplace(size=40)), "bca", 0.8, rng, 99) for _ in range(100)]
    assert 0.72 <= np.mean([one.lower[1] <= 0 <= one.upper[1] for one in found]) <= 0.93


@pytest.mark.parametrize(
    "law", ["laplace", "laplace p=2", "hermite p=1 q=0.01 B=20", "gauss q=0.05 B=inf", "huber", "quantile tau=0.7"]
)
@pytest.mark.parametrize("weights", ["", "weights=w"])
def test_compare_just_rejects_at_the_ends_of_a_profile(law, weights):
    session = lapdsl.Session(DATA)
    rows = session.run(f"noise {law}; fit y ~ g + x {weights}; confint method=profile level=0.9")[-1].rows
    for end in ("lower", "upper"):
        found = session.run(f"compare y ~ g + offset({rows[3][end]!r} * x) test=lr")[-1]
        assert found.rows[-1]["p_value"] == pytest.approx(0.1, rel=1e-6)


def test_the_profile_curve_of_a_median_is_its_sum_of_distances():
    y = np.array(DATA["y"])
    fit = fitted("laplace", np.ones((45, 1)), y, p=2.0)
    curve = profile_curve(replace(fit, law=fit.law.trusting()), 0)
    distances = np.abs(y - curve.values[:, None]).sum(axis=1)
    np.testing.assert_allclose(curve.d_gen, 4 * (distances - distances.min()), atol=1e-9)
    assert curve.cutoff == pytest.approx(3.841459)
    assert np.interp([curve.lower, curve.upper], curve.values, curve.d_gen) == pytest.approx(curve.cutoff)


def test_a_profile_stops_at_the_bound():
    found = last("noise laplace p=0.5 B=1; fit y ~ 1; confint method=profile", {"y": [-0.9, -0.1, 0, 0.1, 0.8]})
    np.testing.assert_allclose(limits(found), [[-0.2, 0.1]], atol=1e-8)
    assert "boundary" in codes(found)


@pytest.mark.parametrize("law", ["binomial", "binomial link=probit", "binomial link=cloglog", "poisson"])
def test_a_group_without_events_has_one_infinite_end(law):
    session = lapdsl.Session({"b": [0] * 8 + [1] * 8, "y": [1, 0, 1, 1, 0, 1, 0, 1] + [0] * 8})
    found = session.run(f"noise {law}; fit y ~ b; confint")[-1]
    assert found.rows[1]["lower"] is None
    assert "no lower limit to `b`" in messages(found)
    held = session.run(f"compare y ~ offset({found.rows[1]['upper']!r} * b)")[-1]
    assert held.rows[-1]["p_value"] == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("method", ["wald", "profile", *BOOTSTRAPS])
def test_aliased_columns_and_units_change_nothing(method):
    how = f"confint method={method}" + (" draws=99 seed=1" if method in BOOTSTRAPS else "")
    plain = limits(last(f"fit y ~ x + w; {how}", DATA))
    moved = last(f"let far = 1e6 * x + 1e9; fit y ~ far + I(2 * far) + w; {how}", DATA)
    np.testing.assert_allclose(limits(moved)[[1, 3]] * [[1e6], [1]], plain[1:], rtol=1e-6)
    assert np.isnan(limits(moved)[2]).all()
    assert "aliased" in codes(moved)


@pytest.mark.parametrize("law", ["laplace", "p=0.5 q=0.0001 B=30", "huber", "quantile tau=0.4", "poisson"])
@pytest.mark.parametrize("options", ["bca", "student se=sandwich", "basic resample=parametric"])
def test_every_law_can_be_resampled(law, options):
    response = "count" if law == "poisson" else "y"
    how = f"method={options} draws=59 level=0.8 seed=3"
    own, same = lapdsl.run(f'noise {law}; fit {response} ~ x; confint {how}; estimate coef("x") {how}', DATA)[-2:]
    assert own.rows[1]["lower"] < own.rows[1]["estimate"] < own.rows[1]["upper"]
    np.testing.assert_allclose(limits(same)[0], limits(own)[1])


def test_the_quantile_laws_own_standard_errors_are_served():
    script = "noise quantile trust=true; fit y ~ x; summary se=iid; confint se=nid; summary se=boot draws=299"
    model, iid, nid, boot = (column(result, "se") for result in lapdsl.run(script, DATA)[-4:])
    assert iid == model != nid
    np.testing.assert_allclose(boot, nid, rtol=0.5)


def test_resamples_that_lose_a_group_are_counted():
    data = {"g": ["a"] * 18 + ["b"] * 2, "y": DATA["y"][:20]}
    found = last("noise normal; fit y ~ g; confint method=percentile", data)
    assert found.info["failed"] / 1999 == pytest.approx(0.9**20, abs=0.025)
    assert f"{found.info['failed']} missed every row" in messages(found)
    assert last("noise normal; fit y ~ g; confint method=percentile resample=residuals", data).info["failed"] == 0
    data["g"] = list("aaaaaaaaaaaaaabcdefg")
    assert "`resample=residuals`" in error_of("noise normal; fit y ~ g; summary se=boot", data).message
    assert "group of one" in error_of("noise normal; fit y ~ g; summary se=jackknife", data).message
    assert "small-sample" in codes(last("noise normal; fit y ~ g; summary se=sandwich", data))


def test_what_weakens_a_bootstrap_is_noted():
    start = "noise normal; fit y ~ g + x"
    assert "has no value in" in messages(last(f'{start}; estimate log(coef("x") - 0.2) method=percentile', DATA))
    assert "raise `draws`" in messages(last(f"{start}; confint method=percentile draws=19", DATA))
    tied = {"y": [3.0] * 38 + [1, 7], "g": ["a", "b"] * 20}
    assert "`(Intercept)` and `gb`" in messages(last("noise laplace; fit y ~ g; confint method=bca draws=199", tied))
    rare = {"b": [0] * 8 + [1] * 8, "y": [1, 0, 1, 1, 0, 1, 0, 1, 1] + [0] * 7}
    assert "separation" in codes(last("noise binomial; fit y ~ b; confint method=percentile draws=199", rare))


@pytest.mark.parametrize(
    ("statement", "leans"),
    [
        ("confint", True),
        ("confint method=profile", True),
        ("confint method=basic resample=parametric draws=99", True),
        ('estimate coef("parityp")', True),
        ("confint method=bca draws=99", False),
        ("confint method=bca resample=residuals draws=99", False),
        ("summary se=sandwich", False),
    ],
)
def test_the_scale_note_follows_methods_that_lean_on_the_law(statement, leans):
    assert ("scale" in codes(last(f"data h19; noise p=75.53; fit CpG13 ~ parity; {statement}"))) == leans


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("noise laplace; fit y ~ g; summary se=jackknife", "behave like medians"),
        ("summary se=nid", "has no `nid`"),
        ("summary draws=99", "add `se=boot`"),
        ("confint resample=pairs", "does nothing"),
        ("confint method=profile se=sandwich", "uses no standard error"),
        ("confint method=student se=boot", "every resample"),
        ("confint level=95", "below 1"),
        ('estimate coef("gB")', "did you mean `gb`"),
        ("estimate x", 'coef("x")'),
        ('estimate coef("gb") / x', 'coef("x")'),
        ('estimate coef("gb", "x")', "one coefficient"),
        ('estimate log(-coef("x"))', "no finite value"),
        ('estimate coef("x") > 0', "not smooth"),
        ('fit y ~ x + I(2 * x); estimate coef("I(2 * x)")', "aliased"),
        ("noise poisson; fit count ~ x; confint method=bca resample=residuals", "makes no count"),
    ],
)
def test_refusals(statement, words):
    assert words in error_of(f"fit y ~ g + x; {statement}", DATA).message


def test_the_least_squares_jackknife_equals_refitting_without_each_row():
    rng = np.random.default_rng(8)
    data = {"x": rng.normal(size=15), "w": rng.uniform(0.5, 3, 15), "y": rng.normal(size=15)}
    beta = np.array(
        [np.polyfit(*(np.delete(data[c], i) for c in "xy"), 1, w=np.delete(data["w"], i) ** 0.5) for i in range(15)]
    )
    found = last("noise normal; fit y ~ x weights=w; summary se=jackknife", data)
    assert [row["se"] for row in found.rows] == pytest.approx(np.sqrt(14 * beta.var(axis=0))[::-1])
